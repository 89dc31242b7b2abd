"""What joint observations say themselves, beside what the class of copulas allows."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.bounds.risk_bounds import Bounds
from gfgm_sim.errors import warn
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import Distortion, Measure, levels_of
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.formats import figure

_SHUFFLES = 40
"""They give a standard deviation to about a tenth."""
_SHUFFLED_CELLS, _LEAST_SHUFFLED_ROWS = 200_000, 100
"""Larger data is thinned for the shuffles, and their scatter is scaled to its full size."""
_BY_CHANCE = 3
"""So many standard deviations."""
_TIE = 1e-9
"""Relative. A level that leaves exactly one row, or a measure that no pairing changes, must not fail by round-off."""


class _Observed:
    """The calculator of measures of the rows' own totals."""

    def __init__(self, totals: FloatArray) -> None:
        self._totals, self._law = totals, Empirical(totals)

    def value_at_risk(self, level: float) -> float:
        return float(self._law.ppf(level))

    def shortfall(self, level: float) -> float:
        start = self.value_at_risk(level)
        return start + float((self._totals - start).clip(min=0).mean()) / (1 - level)

    def entropic(self, gamma: float) -> float:
        return float(logsumexp(gamma * self._totals, b=1 / len(self._totals))) / gamma

    def std(self) -> float:
        return float(self._totals.std())

    def mean(self) -> float:
        return float(self._totals.mean())

    def distorted(self, distortion: Distortion) -> float:
        totals = np.sort(self._totals)
        beyond = np.arange(len(totals) - 1, 0, -1) / len(totals)
        return float(totals[0] + np.diff(totals) @ distortion.g(beyond))

    def less_mean(self, measure: Measure) -> float:
        return measure.computed_by(self) - self.mean()


def observed_values(losses: FloatArray, measures: Sequence[Measure]) -> list[float]:
    observed = _Observed(losses.sum(axis=1))
    return [measure.computed_by(observed) for measure in measures]


def warn_if_outside(losses: FloatArray, measures: Sequence[Measure], bounds: Sequence[Bounds]) -> None:
    """Warn of each observed value that lies beyond its bounds by more than chance would put it."""
    for value, measure, own in zip(observed_values(losses, measures), measures, bounds, strict=False):
        is_above = value > own.upper.limit
        if not (is_above or value < own.lower.limit):
            continue
        if any(min(level, 1 - level) * len(losses) < 1 - _TIE for level in levels_of([measure])):
            continue  # The rows do not reach that level, and their last one is read in its place.
        end = own.upper if is_above else own.lower
        if abs(value - end.limit) <= by_chance(losses, [measure], GFGM(end.law, own.survival)).item():
            continue
        start, limit = (
            f"the observed {measure} of the total, {figure(value, digits=4)}, lies",
            figure(end.limit, digits=4),
        )
        if is_above:
            warn(
                f"{start} above the upper bound of {limit}: the data is more dependent than any GFGM "
                f"copula with this p allows, and the model understates this risk. A p nearer to "
                f"{0 if own.survival else 1} makes large losses come together; under any copula the limit is "
                f"{figure(own.envelope.upper, digits=4)}"
            )
        else:
            warn(f"{start} below the lower bound of {limit}: no GFGM copula with this p reproduces it")


def by_chance(losses: FloatArray, measures: Sequence[Measure], copula: GFGM | DrawsOnlyCopula) -> FloatArray:
    """How far each measure strays when the same losses are paired anew by the copula."""
    n, d = losses.shape
    most_rows = max(_LEAST_SHUFFLED_ROWS, _SHUFFLED_CELLS // d)
    columns = np.sort(losses[:: math.ceil(n / most_rows)], axis=0)
    values = []
    for seed in range(_SHUFFLES):
        ranks = copula.sample(len(columns), rng=seed).argsort(axis=0).argsort(axis=0)
        values.append(observed_values(np.take_along_axis(columns, ranks, axis=0), measures))
    scatter = np.std(values, axis=0, ddof=1) * np.sqrt(len(columns) / n)
    return _BY_CHANCE * scatter + _TIE * np.abs(values).max(axis=0)
