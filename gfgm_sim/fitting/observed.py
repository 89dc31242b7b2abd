"""What joint observations say themselves, beside what the class of copulas allows."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.bounds.risk_bounds import Bounds
from gfgm_sim.errors import warn
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import Measure
from gfgm_sim.support.inputs import Array

_SHUFFLES = 40
_SHUFFLED_CELLS = 200_000


class _Observed:
    """The calculator of measures of the rows' own totals."""

    def __init__(self, totals: Array) -> None:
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


def observed_values(losses: Array, measures: Sequence[Measure]) -> list[float]:
    observed = _Observed(losses.sum(axis=1))
    return [measure.computed_by(observed) for measure in measures]


def warn_if_outside(losses: Array, measures: Sequence[Measure], bounds: Sequence[Bounds]) -> None:
    """Warn of each observed value that lies beyond its bounds by more than chance would put it."""
    for value, measure, each in zip(observed_values(losses, measures), measures, bounds, strict=False):
        end = each.upper if value > each.upper.limit else each.lower if value < each.lower.limit else None
        if end is None or abs(value - end.limit) <= _chance(losses, measure, GFGM(end.law, each.survival)):
            continue
        start = f"the observed {measure} of the total, {value:.4g}, lies"
        if end is each.upper:
            warn(
                f"{start} above the upper bound of {end.limit:.4g}: the data is more dependent than any GFGM "
                f"copula with this p allows, and the model understates this risk. A p nearer to "
                f"{0 if each.survival else 1} makes large losses come together; under any copula the limit is "
                f"{each.envelope.upper:.4g}"
            )
        else:
            warn(f"{start} below the lower bound of {end.limit:.4g}: no GFGM copula with this p reproduces it")


def _chance(losses: Array, measure: Measure, copula: GFGM) -> float:
    """Three standard deviations of the measure when the same losses are paired anew by the copula."""
    rows = max(100, _SHUFFLED_CELLS // losses.shape[1])
    columns = np.sort(losses[:: -(-len(losses) // rows)], axis=0)
    values = []
    for seed in range(_SHUFFLES):
        ranks = copula.sample(len(columns), rng=seed).argsort(axis=0).argsort(axis=0)
        values += observed_values(np.take_along_axis(columns, ranks, axis=0), [measure])
    return 3 * np.std(values, ddof=1) * np.sqrt(len(columns) / len(losses)) + 1e-9 * np.abs(values).max()
