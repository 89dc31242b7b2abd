"""Brackets for books with too many unlike risks to share a lattice, such as thousands of loans.

Every value is an exact figure of one law, so only a few laws can be tried. Every limit but a policy's is an exact
figure too, of a total that lies beyond the class in a stochastic order.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.attained.normal_approximation import finite_variances, normal_quantile
from gfgm_sim.bounds.bracket import Attained, Bracket, Proof
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.shapes import comonotone_end, hull, steepest_tail
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.proven.orders import all_in_one_state, limit_from
from gfgm_sim.bounds.proven.policies.limits import PolicyLimits
from gfgm_sim.errors import LimitError
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.measures import ES, Distortion, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray

_MOST_SEARCHED_KINDS = 1000
"""A search transforms every kind on each of its lattices."""
_MOST_SEARCHED_LOANS = 100
"""Few-valued risks on no modest lattice leave the total rough, so that lattices are long and their spectra full."""
_TIER_TRIALS = 7
_TIER_TOLERANCE = 1e-5
"""So fine that the number of trials alone ends the search."""
_CLOSENESS = 0.7
"""Of a top tier to the tail that a distortion weighs: about half of it below, and twice it above."""
_WORTH_PROVING = 0.02
"""A further limit is computed only if it promises to close this share of the bracket."""


def too_large_to_search(frechet: FrechetClass) -> bool:
    risks = frechet.risks
    if frechet.cells or len(risks.kinds) <= _MOST_SEARCHED_LOANS or not risks.has_moment(1):
        return False
    return len(risks.kinds) > _MOST_SEARCHED_KINDS or frechet.is_loan_book


class _ExactBracket(Bracket):
    """Evaluates each law that it is offered on lattices of that law's own."""

    def __init__(self, end: End, evaluate: Callable[[Law], MeasureEstimate], law: Law, limit: float) -> None:
        self._evaluate = cache(evaluate)
        super().__init__(end, lambda each: self._evaluate(each).value, law, limit)

    def attained(self) -> Attained:
        return Attained(self.law, self._evaluate(self.law), self.limit)


class LargeBookEnds:
    """Each end takes one exact evaluation. Better laws and further limits are tried while the budget lasts."""

    def __init__(self, frechet: FrechetClass, evaluator: Evaluator, budget: Budget) -> None:
        self._frechet, self._risks, self._evaluator, self._budget = frechet, frechet.risks, evaluator, budget

    def quantile(self, level: float, end: End) -> Attained:
        """VaR lies between the comonotone law's means below and above its quantile."""
        risks, comonotone, budget = self._risks, self._frechet.comonotone, self._budget
        evaluate = partial(self._evaluator.rough_figure, measure=VaR(level))
        approximate = partial(normal_quantile, risks, self._variances, level)
        _, greatest_shortfall = self._evaluator.figures(comonotone, [VaR(level), ES(level)])
        mean_above = greatest_shortfall.value + greatest_shortfall.error
        mean_below = (self._least_mean - (1 - level) * mean_above) / level
        bracket = _ExactBracket(end, evaluate, comonotone, limit=end.pick(mean_below, mean_above))

        by_approximation = Bracket(end, approximate, comonotone)
        by_approximation.offer(self._balanced)
        tiers.offer_top_tiers(by_approximation, risks, self._slopes, level, budget, _TIER_TRIALS, _TIER_TOLERANCE)
        if end is End.LOWER or not budget.spent:  # The comonotone law would say nothing of the lower end.
            with suppress(LimitError):
                bracket.offer(by_approximation.law)

        def by_one_state() -> float:
            law = all_in_one_state(risks, end)
            if end.distance(inner=approximate(law), outer=bracket.limit) <= _WORTH_PROVING * bracket.width:
                return end.no_limit
            figure = evaluate(law)
            return end.outward(figure.value, by=figure.error)

        def by_policies_or_jensen() -> float:
            if policies := PolicyLimits.of(risks, level):
                return policies.quantile(end, bracket.value, bracket.limit, budget)
            if end is End.LOWER and self._averaged:
                return jensen.quantile_limit(self._averaged, level, mean_above, self._frechet.bracket_rtol)
            return end.no_limit

        bracket.narrow(budget, proofs=[by_one_state, by_policies_or_jensen])
        return bracket.attained()

    def least_shortfall(self, level: float) -> Attained:
        """ES is at least the mean. Risks with few values have better limits."""
        evaluate = partial(self._evaluator.rough_figure, measure=ES(level))
        bracket = _ExactBracket(End.LOWER, evaluate, self._balanced, limit=self._least_mean)

        def by_jensen() -> float:
            rtol = self._frechet.bracket_rtol
            return jensen.unrounded_limit(self._averaged, level, rtol) if self._averaged else -math.inf

        def by_policies() -> float:
            policies = PolicyLimits.of(self._risks, level)
            return policies.least_shortfall(bracket.value, bracket.limit, self._budget) if policies else -math.inf

        bracket.narrow(self._budget, proofs=[by_jensen, by_policies])
        return bracket.attained()

    def distorted(self, distortion: Distortion, end: End) -> Attained:
        """Also serves a smaller book whose shared lattices are out of reach."""
        frechet, risks, shape = self._frechet, self._risks, comonotone_end(distortion)
        evaluate = partial(self._evaluator.figure, measure=distortion)
        bracket = _ExactBracket(end, evaluate, self._balanced, limit=end.no_limit)
        if shape is None and frechet.has_comonotone:
            with suppress(LimitError):
                bracket.offer(frechet.comonotone)

        def from_tiers() -> None:
            if shape is None and not frechet.is_constrained:
                top = tiers.top_tier(1 - steepest_tail(distortion), end, _CLOSENESS)
                bracket.offer(tiers.tiered(risks, self._slopes, top))

        def by_total(of: TwoStateRisks, under: Law, measure: Distortion) -> Proof:
            return partial(limit_from, of, under, measure, end, frechet.bracket_rtol)

        if shape is end.opposite and self._averaged:
            proofs = [by_total(self._averaged, Product(self._averaged.p), distortion)]
        else:
            by_convex_order = by_total(risks, frechet.comonotone, hull(distortion, end))
            proofs = [by_convex_order, by_total(risks, all_in_one_state(risks, end), distortion)]
        bracket.narrow(self._budget, heuristics=[from_tiers], proofs=proofs)
        return bracket.attained()

    @cached_property
    def _slopes(self) -> FloatArray:
        return np.abs(self._risks.gaps.value) if self._risks.has_moment(1) else np.ones(self._risks.d)

    @cached_property
    def _balanced(self) -> Law:
        return self._frechet.balanced(self._slopes)

    @cached_property
    def _variances(self) -> FloatArray:
        return finite_variances(self._risks)

    @cached_property
    def _least_mean(self) -> float:
        risks = self._risks
        return math.fsum(risks.averaged(risks.means.value)) - math.fsum(risks.averaged(risks.means.error))

    @cached_property
    def _averaged(self) -> TwoStateRisks | None:
        listed = self._risks.listed
        return jensen.averaged_risks(self._risks, listed) if listed else None
