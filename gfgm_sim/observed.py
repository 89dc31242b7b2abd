"""What joint observations say themselves, beside what the class of copulas allows."""

from collections.abc import Sequence

from scipy.special import logsumexp

from gfgm_sim.bounds.risk_bounds import Bounds
from gfgm_sim.errors import warn
from gfgm_sim.inputs import Array
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.measures import Measure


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
    return [measure._on(observed) for measure in measures]


def warn_if_outside(observed: Sequence[float], bounds: Sequence[Bounds]) -> None:
    for value, each in zip(observed, bounds, strict=False):
        slack = 1e-9 * abs(value)
        if value > each.upper.limit + slack:
            warn(
                f"the observed {each.measure} of the total, {value:.4g}, lies above the upper bound of "
                f"{each.upper.limit:.4g}: the data is more dependent than any GFGM copula with this p allows, and "
                f"the model understates this risk. Try a p nearer to {0 if each.survival else 1}; under any "
                f"copula the limit is {each.envelope.upper:.4g}"
            )
        elif value < each.lower.limit - slack:
            warn(
                f"the observed {each.measure} of the total, {value:.4g}, lies below the lower bound of "
                f"{each.lower.limit:.4g}: no GFGM copula with this p reproduces the data's dependence"
            )
