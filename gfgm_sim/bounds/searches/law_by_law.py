"""The route for books with too many unlike risks to share a lattice, such as thousands of loans.

Every value is a figure of the exact engine under one law, so only a few laws can be tried. Every limit but a policy's
comes from such figures too, of totals that lie beyond the class in a stochastic order, and is moved outward by their
estimated errors.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.attained.normal_approximation import finite_variances, normal_quantile
from gfgm_sim.bounds.bracket import Attained, Bracket, Proof
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.shapes import comonotone_end, hull, steepest_tail
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.proven.orders import by_stochastic_order, limit_from, var_by_convex_order
from gfgm_sim.bounds.proven.policies.limits import PolicyLimits
from gfgm_sim.errors import LimitError
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.measures import ES, Distortion, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray

_TIER_TRIALS = 7
_TIER_TOLERANCE = 1e-5
"""So fine that the number of trials alone ends the search."""
_CLOSENESS = 0.7
"""Sets the probability of the one top tier that a distortion tries. As ``exp(-0.7)`` is about 1/2, that is half of the
tail that the distortion weighs at the lower end, and up to twice that tail at the upper one.
"""
_WORTH_PROVING = 0.02
"""A further limit is computed only if it promises to close this share of the bracket."""


class _ExactBracket(Bracket):
    """Evaluates each law that it is offered on lattices of that law's own."""

    def __init__(self, end: End, evaluate: Callable[[Law], MeasureEstimate], law: Law, limit: float) -> None:
        self._evaluate = cache(evaluate)
        super().__init__(end, lambda each: self._evaluate(each).value, law, limit)

    def attained(self) -> Attained:
        return Attained(self.law, self._evaluate(self.law), self.limit)


class LawByLaw:
    """Each end takes one exact evaluation. Better laws and further limits are tried while the budget lasts.

    The three searches come first, then the heuristics that find their laws, and then the proofs of their limits.
    """

    def __init__(self, frechet: FrechetClass, evaluator: Evaluator, budget: Budget) -> None:
        self._frechet, self._risks, self._evaluator, self._budget = frechet, frechet.risks, evaluator, budget

    def quantile(self, level: float, end: End) -> Attained:
        evaluate = partial(self._evaluator.rough_figure, measure=VaR(level))
        first_limit = var_by_convex_order(end, level, self._least_mean, self._greatest_shortfall(level))
        bracket = _ExactBracket(end, evaluate, self._frechet.comonotone, first_limit)

        law = self._best_if_normal(level, end)
        if end is End.LOWER or not self._budget.spent:  # The comonotone law would say nothing of the lower end.
            with suppress(LimitError):
                bracket.offer(law)

        proofs: list[Proof] = [partial(self._var_by_stochastic_order, level, bracket)]
        if policies := PolicyLimits.of(self._risks, level):
            proofs.append(partial(self._var_by_policies, policies, bracket))
        elif end is End.LOWER:
            proofs.append(partial(self._var_by_jensen, level))
        bracket.narrow(self._budget, proofs=proofs)
        return bracket.attained()

    def least_shortfall(self, level: float) -> Attained:
        """ES is at least the mean. Risks with few values have better limits."""
        evaluate = partial(self._evaluator.rough_figure, measure=ES(level))
        bracket = _ExactBracket(End.LOWER, evaluate, self._balanced, limit=self._least_mean)
        proofs = [partial(self._es_by_jensen, level), partial(self._es_by_policies, level, bracket)]
        bracket.narrow(self._budget, proofs=proofs)
        return bracket.attained()

    def distorted(self, distortion: Distortion, end: End) -> Attained:
        """Also serves a book of another route whose shared lattices are out of reach."""
        frechet, shape = self._frechet, comonotone_end(distortion)
        evaluate = partial(self._evaluator.figure, measure=distortion)
        bracket = _ExactBracket(end, evaluate, self._balanced, limit=end.no_limit)

        if shape is None and frechet.has_comonotone:
            with suppress(LimitError):
                bracket.offer(frechet.comonotone)
        if shape is None and not frechet.is_constrained:
            bracket.narrow(self._budget, heuristics=[partial(self._offer_a_top_tier, distortion, bracket)])

        proofs: list[Proof]
        if shape is end.opposite and self._y_risks:
            proofs = [partial(jensen.limit_by_jensen, self._y_risks, distortion, end, frechet.bracket_rtol)]
        else:
            proofs = [partial(self._by_hull, distortion, end), partial(self._by_stochastic_order, distortion, end)]
        bracket.narrow(self._budget, proofs=proofs)
        return bracket.attained()

    # Heuristics

    def _best_if_normal(self, level: float, end: End) -> Law:
        """Of the comonotone, the balanced and some tiered laws, the best under the normal approximation."""
        candidates = Bracket(end, partial(self._normal_var, level), self._frechet.comonotone)
        candidates.offer(self._balanced)
        tiers.offer_top_tiers(candidates, self._risks, self._slopes, level, self._budget, _TIER_TRIALS, _TIER_TOLERANCE)
        return candidates.law

    def _normal_var(self, level: float, law: Law) -> float:
        return normal_quantile(self._risks, self._variances, level, law)

    def _offer_a_top_tier(self, distortion: Distortion, bracket: Bracket) -> None:
        top = tiers.top_tier(1 - steepest_tail(distortion), bracket.end, _CLOSENESS)
        bracket.offer(tiers.tiered(self._risks, self._slopes, top))

    # Proofs

    def _var_by_stochastic_order(self, level: float, bracket: Bracket) -> float:
        """The evaluation is dear, so the normal approximation first says whether it is worth making."""
        end = bracket.end

        def outer_var(law: Law) -> float:
            figure = self._evaluator.rough_figure(law, VaR(level))
            return end.outward(figure.value, by=figure.error)

        promised = by_stochastic_order(self._risks, end, partial(self._normal_var, level))
        if end.distance(inner=promised, outer=bracket.limit) <= _WORTH_PROVING * bracket.width:
            return end.no_limit
        return by_stochastic_order(self._risks, end, outer_var)

    def _var_by_policies(self, policies: PolicyLimits, bracket: Bracket) -> float:
        return policies.quantile(bracket.end, bracket.value, bracket.limit, self._budget)

    def _var_by_jensen(self, level: float) -> float:
        if not self._y_risks:
            return -math.inf
        return jensen.var_by_jensen(self._y_risks, level, self._greatest_shortfall(level), self._frechet.bracket_rtol)

    def _es_by_jensen(self, level: float) -> float:
        return jensen.es_by_jensen(self._y_risks, level, self._frechet.bracket_rtol) if self._y_risks else -math.inf

    def _es_by_policies(self, level: float, bracket: Bracket) -> float:
        policies = PolicyLimits.of(self._risks, level)
        return policies.least_shortfall(bracket.value, bracket.limit, self._budget) if policies else -math.inf

    def _by_hull(self, distortion: Distortion, end: End) -> float:
        """The concave hull of ``g`` has its greatest measure under the comonotone law, and the convex one its least."""
        frechet = self._frechet
        return limit_from(self._risks, frechet.comonotone, hull(distortion, end), end, frechet.bracket_rtol)

    def _by_stochastic_order(self, distortion: Distortion, end: End) -> float:
        outer_measure = partial(limit_from, self._risks, measure=distortion, end=end, rtol=self._frechet.bracket_rtol)
        return by_stochastic_order(self._risks, end, outer_measure)

    # What they share

    def _greatest_shortfall(self, level: float) -> float:
        """The comonotone ES, rounded up by its error. Its VaR comes from the same lattices, and both are kept."""
        _, shortfall = self._evaluator.figures(self._frechet.comonotone, [VaR(level), ES(level)])
        return shortfall.value + shortfall.error

    @cached_property
    def _least_mean(self) -> float:
        """The total's mean, rounded down by its error."""
        risks = self._risks
        return math.fsum(risks.averaged(risks.means.value)) - math.fsum(risks.averaged(risks.means.error))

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
    def _y_risks(self) -> TwoStateRisks | None:
        """The ``Y`` of Jensen's inequality, if every risk has few values."""
        listed = self._risks.listed
        return jensen.averaged_risks(self._risks, listed) if listed else None
