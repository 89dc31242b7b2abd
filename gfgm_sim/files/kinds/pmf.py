"""A table of values and their probabilities."""

from gfgm_sim.errors import located, warn
from gfgm_sim.files.settings import Section
from gfgm_sim.files.tables.source import Reading, Source, TableRisk
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.support import inputs

_ROUNDED_MASS = 1e-4
"""Probabilities that a spreadsheet has rounded may miss a sum of 1 by this much."""


class Keys(Section):
    probability_column: str = "probability"


def read(source: Source, keys: Keys) -> Reading:
    value, probability = source.column or "value", keys.probability_column
    table = source.read([value, probability])
    values, weights = table.numbers(value, probability, shares=[probability])
    table.refuse_rows(probability, (weights < 0) | (weights > 1), "a probability between 0 and 1")
    if inputs.MASS_TOLERANCE < abs(weights.sum() - 1) <= _ROUNDED_MASS:
        warn(f"{table.name}: the probabilities sum to {weights.sum():.8g}, and were scaled to sum to 1")
        weights = weights / weights.sum()
    with located(table.name):
        return Reading([TableRisk(Discrete(values, weights))])
