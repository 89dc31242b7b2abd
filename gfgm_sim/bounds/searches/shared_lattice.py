"""The route of a shared lattice, for VaR and the least ES: all laws and all proofs use the same one."""

from collections.abc import Callable
from functools import cached_property, partial

from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.attained.local_search import improved_by_flips
from gfgm_sim.bounds.attained.tier_split import TierSplit
from gfgm_sim.bounds.bracket import Bracket, Proof
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.proven.policies.limits import PolicyLimits
from gfgm_sim.bounds.proven.relaxation.relaxation import Relaxation
from gfgm_sim.bounds.proven.relaxation.relaxed_search import RelaxedSearch
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.numerics.types import FloatArray

_TIME_FOR_A_HEURISTIC = 0.2
"""The share of the time left that each may take; proving a limit needs the rest."""
_TIME_FOR_POLICIES = 0.5
"""The relaxation follows them, and does better where few-valued risks still have a smooth total."""
_SPLITS = 2
"""Each adds up to ``d`` atoms, and a third gains next to nothing."""
_LOCAL_SEARCHES_FOR_VAR = 3
"""A local search aims just past a law's VaR, which then moves, so it is worth repeating."""
_POOR = 0.02
"""Jensen's limit is tried only where the relaxation leaves this share of the first bracket."""

Weights = Callable[[], FloatArray]
"""The ``w`` for which a lower ``E[w(S)]`` would improve on a bracket's present law."""


class LatticeBrackets:
    """Each method narrows a bracket, until its width is within ``gap``. ``slopes`` balance the tiers."""

    def __init__(self, frechet: FrechetClass, lattice: Lattice, level: float, slopes: FloatArray) -> None:
        self._frechet, self._risks = frechet, frechet.risks
        self._lattice, self._level, self._slopes = lattice, level, slopes

    def narrow_quantile(self, bracket: Bracket, gap: float, budget: Budget) -> None:
        end, level = bracket.end, self._level

        def across_the_value() -> FloatArray:
            """To lower these weights' mean moves probability outward across a point just past the value."""
            return end.sign * self._lattice.beyond(end.outward(bracket.value, by=gap)) / (1 - level)

        def from_tiers() -> None:
            top = tiers.offer_top_tiers(bracket, self._risks, self._slopes, level, budget.part(_TIME_FOR_A_HEURISTIC))
            self._split_tiers(bracket, top, across_the_value, budget)

        def by_policies() -> float:
            if not self._policies:
                return end.no_limit
            return self._policies.quantile(end, bracket.value, bracket.limit, budget.part(_TIME_FOR_POLICIES))

        def by_relaxation() -> float:
            return self._relaxed(bracket, gap, budget).quantile()

        from_flips = partial(self._search_locally, bracket, _LOCAL_SEARCHES_FOR_VAR, across_the_value, budget)
        bracket.narrow(budget, heuristics=[from_tiers, from_flips], proofs=[by_policies, by_relaxation], gap=gap)

    def narrow_shortfall(self, bracket: Bracket, least_quantile: float, gap: float, budget: Budget) -> None:
        risks, lattice, level = self._risks, self._lattice, self._level

        def above_the_quantile() -> FloatArray:
            """To lower the stop-loss premium at the law's own VaR lowers its ES."""
            tail_start, _ = lattice.tail(lattice.masses(bracket.law), level)
            return lattice.above(tail_start) / ((1 - level) * max(bracket.value - tail_start, gap))

        def by_policies() -> float:
            if not self._policies:
                return bracket.end.no_limit
            return self._policies.least_shortfall(bracket.value, bracket.limit, budget.part(_TIME_FOR_POLICIES))

        def by_relaxation() -> float:
            return self._relaxed(bracket, gap, budget).least_shortfall(least_quantile)

        from_tiers = partial(self._split_tiers, bracket, 0.0, above_the_quantile, budget)
        from_flips = partial(self._search_locally, bracket, 1, above_the_quantile, budget)
        bracket.narrow(budget, heuristics=[from_tiers, from_flips])

        by_jensen: Proof
        if self._frechet.is_loan_book and risks.listed:  # The relaxation soon sees if it cannot beat the other two.
            y_risks = jensen.averaged_risks(risks, risks.listed)
            by_jensen = partial(jensen.es_by_jensen, y_risks, level, self._frechet.bracket_rtol)
            bracket.narrow(budget, proofs=[by_jensen, by_policies, by_relaxation], gap=gap)
        else:
            poor = max(gap, _POOR * bracket.width)
            by_jensen = partial(jensen.es_by_jensen_on_lattice, risks, lattice, level)
            bracket.narrow(budget, proofs=[by_policies, by_relaxation], gap=gap)
            bracket.narrow(budget, proofs=[by_jensen], gap=poor)

    def _split_tiers(self, bracket: Bracket, top: float, weights: Weights, budget: Budget) -> None:
        risks, budget = self._risks, budget.part(_TIME_FOR_A_HEURISTIC)
        if risks.d > tiers.MOST_BALANCED:
            return
        parts: list[tiers.Tier] | None = tiers.two_tiers(risks.p, top, risks.high_state)
        for _ in range(_SPLITS):
            if not parts or budget.spent:
                return
            parts = TierSplit(self._scores, weights()).of_the_largest(parts, budget)
            if parts and not bracket.offer(tiers.law_of(parts, self._slopes, risks.p, risks.high_state)):
                return

    def _search_locally(self, bracket: Bracket, times: int, weights: Weights, budget: Budget) -> None:
        budget = budget.part(_TIME_FOR_A_HEURISTIC)
        for _ in range(times):
            if budget.spent or not bracket.offer(improved_by_flips(self._lattice, bracket.law, weights(), budget)):
                return

    def _relaxed(self, bracket: Bracket, gap: float, budget: Budget) -> RelaxedSearch:
        """Each end has boxes of its own, since it needs them fine in other places."""
        return RelaxedSearch(self._lattice, Relaxation(self._scores), self._level, bracket, gap, budget)

    @cached_property
    def _scores(self) -> Scores:
        return Scores(self._lattice, self._risks.p)

    @cached_property
    def _policies(self) -> PolicyLimits | None:
        return PolicyLimits.of(self._risks, self._level)
