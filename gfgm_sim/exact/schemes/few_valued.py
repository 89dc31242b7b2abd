"""Risks with a handful of values each, such as loans, whose transforms have a closed form."""

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import ComplexArray, FloatArray

_MOST_VALUES = 16
"""With more, a transform in closed form costs more than one by FFT."""
_MANY_KINDS = 40
"""From this many unlike few-valued risks on, their low frequencies alone are the cheaper route."""
_PHASOR_BLOCK = 32
"""A complex product costs far less than an exponential, so only one phasor in this many is an exponential."""


def few_valued(risks: Risks) -> Listed:
    """The table of those kinds of a book that have few values. It may be empty."""

    def make() -> Listed:
        positions = np.flatnonzero([_has_few_values(margin) for margin in risks.kind_margins])
        whole_book = risks.listed if len(positions) == len(risks.kinds) else None
        return whole_book or Listed.among(risks.kinds, positions)

    return risks.cache.recall("few-valued", make)


def has_many_few_valued_kinds(risks: Risks) -> bool:
    return len(risks.kinds) >= _MANY_KINDS and len(few_valued(risks).kinds) >= _MANY_KINDS


def _has_few_values(margin: Margin) -> bool:
    return margin.is_discrete and len(margin.atoms) <= _MOST_VALUES and margin.support.high < np.inf


def closed_form_transforms(few: Listed, frequencies: slice, period: float, by_size: bool) -> ComplexArray:
    """The transforms of the heights at these multiples of ``2 pi / period``, by kind, row and frequency.

    There is a row for each state and, if ``by_size``, another for each with the masses weighted by their values.
    """
    masses = few.masses
    if by_size:
        masses = np.concatenate([masses, masses * few.values[:, None]], axis=1)
    at_the_floor = masses[:, :, :1].astype(complex)
    result = np.repeat(at_the_floor, frequencies.stop - frequencies.start, axis=2)
    heights = few.heights
    for column in range(1, heights.shape[1]):
        rows = np.flatnonzero(few.chances[:, column])
        phasors = _phasors(heights[rows, column] / period, frequencies)
        chosen = rows if len(rows) < len(result) else slice(None)  # A slice adds in place, without a copy.
        result[chosen] += masses[rows, :, column, None] * phasors[:, None]
    return result


def _phasors(turns: FloatArray, frequencies: slice) -> ComplexArray:
    """``exp(-2 pi i k turns)`` for successive ``k``, as products from two short tables."""
    block_starts = np.arange(frequencies.start, frequencies.stop, _PHASOR_BLOCK)
    to_block = np.exp(-2j * np.pi * np.outer(turns, block_starts))
    within_block = np.exp(-2j * np.pi * np.outer(turns, np.arange(_PHASOR_BLOCK)))
    products = to_block[:, :, None] * within_block[:, None]
    return products.reshape(len(turns), -1)[:, : frequencies.stop - frequencies.start]
