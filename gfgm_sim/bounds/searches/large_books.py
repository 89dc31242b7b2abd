"""The ends of VaR and ES for books with too many unlike risks to search on a lattice.

Candidate laws are compared by a normal approximation, which proves nothing and is never reported. Every value is an
exact figure of one law. So is every limit but a policy's, once it is moved outward by its error.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.frechet_class import FrechetClass, all_in_one_state
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.proven.policies.limits import PolicyLimits
from gfgm_sim.errors import LimitError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.model.measures import ES, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray

_MOST_SEARCHED_KINDS = 1000
"""A search transforms every kind on each of its lattices."""
_MOST_SEARCHED_LOANS = 100
"""Few-valued risks on no modest lattice leave the total rough, so that lattices are long and their spectra full."""
_TIER_TRIALS = 7
_TIER_TOLERANCE = 1e-5
"""So fine that the number of trials alone ends the search."""
_WORTH_PROVING = 0.02
"""A further limit is computed only if it promises to close this share of the bracket."""
_NORMAL_REACH = 10
"""The standard deviations within which a normal law has every quantile that can be asked for."""
_LEAST_RELATIVE_SD = 1e-9
"""Given to a normal law without spread, so that its cdf is continuous."""


class Attained(NamedTuple):
    law: Law
    figure: MeasureEstimate
    limit: float


class _Normals(NamedTuple):
    """A mixture of normal laws."""

    weights: FloatArray
    means: FloatArray
    variances: FloatArray

    def quantile(self, level: float) -> float:
        sds = np.maximum(np.sqrt(self.variances), _LEAST_RELATIVE_SD * np.abs(self.means).max() + 1e-300)

        def surplus_in_tail(total: float) -> float:
            return float(self.weights @ special.ndtr((self.means - total) / sds)) - (1 - level)

        low = (self.means - _NORMAL_REACH * sds).min()
        high = (self.means + _NORMAL_REACH * sds).max()
        return float(optimize.brentq(surplus_in_tail, low, high) if surplus_in_tail(low) > 0 else low)


def too_large_to_search(frechet: FrechetClass) -> bool:
    risks = frechet.risks
    if frechet.cells or len(risks.kinds) <= _MOST_SEARCHED_LOANS or not risks.has_moment(1):
        return False
    return len(risks.kinds) > _MOST_SEARCHED_KINDS or frechet.is_loan_book


class LargeBookEnds:
    """Each end takes one exact evaluation. Better laws and further limits are tried while the budget lasts."""

    def __init__(self, frechet: FrechetClass, evaluator: Evaluator, level: float, budget: Budget) -> None:
        risks = frechet.risks
        self._frechet, self._risks = frechet, risks
        self._evaluator = evaluator
        self._level = level
        self._budget = budget
        self._slopes = np.abs(risks.gaps.value)
        self._mean = math.fsum(risks.averaged(risks.means.value))
        self._least_mean = self._mean - math.fsum(risks.averaged(risks.means.error))

    def quantile(self, end: End) -> Attained:
        """VaR lies between the comonotone law's means below and above its quantile."""
        level, comonotone = self._level, self._frechet.comonotone
        worst_quantile, worst_shortfall = self._evaluator.figures(comonotone, [VaR(level), ES(level)])
        mean_above = worst_shortfall.value + worst_shortfall.error
        mean_below = (self._least_mean - (1 - level) * mean_above) / level
        found = Attained(comonotone, worst_quantile, limit=end.pick(mean_below, mean_above))

        promising = self._most_promising(end)
        # The comonotone law is near the upper end, but would say nothing of the lower one.
        if promising is not comonotone and (end is End.LOWER or not self._budget.spent):
            figure = self._optional_quantile(promising)
            if figure and end.passes(figure.value, worst_quantile.value):
                found = Attained(promising, figure, found.limit)
        found = self._limited_by_one_state(end, found)
        return found._replace(limit=self._quantile_limit_for_loans(end, found, mean_above))

    def least_shortfall(self) -> Attained:
        """ES is at least the mean. Risks with few values have better limits."""
        limit = self._least_mean
        figure = self._evaluator.rough_figure(self._balanced, ES(self._level))
        if not self._budget.spent and self._averaged:
            limit = max(limit, jensen.unrounded_limit(self._averaged, self._level, self._frechet.bracket_rtol))
        if not self._budget.spent and self._policies:
            limit = self._policies.least_shortfall(figure.value, limit, self._budget)
        return Attained(self._balanced, figure, limit)

    @cached_property
    def _averaged(self) -> Risks | None:
        listed = self._risks.listed
        return jensen.averaged_risks(self._risks, listed) if listed else None

    @cached_property
    def _policies(self) -> PolicyLimits | None:
        return PolicyLimits.of(self._risks, self._level)

    @cached_property
    def _balanced(self) -> Law:
        return self._frechet.balanced(self._slopes)

    @cached_property
    def _variances(self) -> FloatArray:
        """By risk and state."""
        risks = self._risks
        if risks.has_moment(2):
            return risks.variances.value
        return np.array([_finite_variances(kind) for kind in risks.kinds])[risks.kind_of]

    def _limited_by_one_state(self, end: End, found: Attained) -> Attained:
        """The total lies stochastically between those with all risks in their low and in their high state."""
        one_state = all_in_one_state(self._risks, end)
        promised_gain = end.distance(inner=self._rough_quantile(one_state), outer=found.limit)
        if self._budget.spent or promised_gain <= _WORTH_PROVING * abs(found.figure.value - found.limit):
            return found
        figure = self._optional_quantile(one_state)
        if figure is None:
            return found
        limit = end.inner(found.limit, end.outward(figure.value, by=figure.error))
        return Attained(found.law, found.figure, limit)

    def _quantile_limit_for_loans(self, end: End, found: Attained, greatest_shortfall: float) -> float:
        """The end's limit, or a better one if every risk has few values."""
        if self._budget.spent:
            return found.limit
        if self._policies:
            return self._policies.quantile(end, found.figure.value, found.limit, self._budget)
        if end is End.LOWER and self._averaged:
            rtol = self._frechet.bracket_rtol
            return max(found.limit, jensen.quantile_limit(self._averaged, self._level, greatest_shortfall, rtol))
        return found.limit

    def _most_promising(self, end: End) -> Law:
        """Of the comonotone law, the balanced one and some tiered ones, that whose rough VaR is furthest out."""
        costs = {law: end.sign * self._rough_quantile(law) for law in (self._frechet.comonotone, self._balanced)}

        def cost(closeness: float) -> float:
            if self._budget.spent:
                return min(costs.values())
            law = tiers.tiered(self._risks, self._slopes, tiers.top_tier(self._level, end, closeness))
            costs[law] = end.sign * self._rough_quantile(law)
            return costs[law]

        tiers.search_closeness(cost, trials=_TIER_TRIALS, tolerance=_TIER_TOLERANCE)
        return min(costs, key=lambda law: costs[law])

    def _rough_quantile(self, law: Law) -> float:
        """The VaR if the total were normal given the indicators."""
        risks = self._risks
        if isinstance(law, Atomic):
            weights, means = law.scores(risks.means.value)
            _, variances = law.scores(self._variances)
            return _Normals(weights, means, variances).quantile(self._level)
        # The only other candidate is the independent law, under which the total is about normal as a whole.
        variance = risks.averaged(self._variances).sum() + self._slopes**2 @ (law.p * (1 - law.p))
        return _Normals(np.ones(1), np.array([self._mean]), np.array([variance])).quantile(self._level)

    def _optional_quantile(self, law: Law) -> MeasureEstimate | None:
        """A figure that would only narrow the bracket, and so may be out of reach."""
        try:
            return self._evaluator.rough_figure(law, VaR(self._level))
        except LimitError:
            return None


def _finite_variances(kind: States) -> FloatArray:
    """Of each state. Where they are infinite, the risk's scale stands in for them."""
    if kind.margin.has_moment(2):
        return kind.variances().value
    return np.full(2, kind.margin.profile.spread**2)
