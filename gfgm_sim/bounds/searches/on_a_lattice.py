"""Brackets for VaR and the least ES of a book that fits on a lattice, but not in a linear program.

Laws come from tiers, which are then parted and polished. Limits come from the relaxation, from Jensen's inequality
and, for loans, from policies.
"""

from collections.abc import Callable
from functools import cached_property

from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.attained.local_search import improved_by_flips
from gfgm_sim.bounds.attained.tier_split import TierSplit
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.proven.policies.limits import PolicyLimits
from gfgm_sim.bounds.proven.relaxation.relaxation import Relaxation
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.bounds.proven.relaxation.tail_measures import RelaxedSearch
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.numerics.types import FloatArray

_TIME_FOR_FINDING_LAWS = 0.2
"""The share of the time left that each heuristic may take; proving a limit needs the rest."""
_TIME_FOR_POLICIES = 0.5
"""The relaxation follows them, and does better where few-valued risks still have a smooth total."""
_PARTINGS = 2
"""Each adds up to ``d`` atoms, and a third gains next to nothing."""
_POLISHINGS = 3
"""Polishing aims just past a law's VaR, which then moves, so it is worth a few turns."""
_POOR = 0.02
"""Jensen's limit is tried only where the relaxation leaves this share of the first bracket."""


class Brackets:
    """Each method narrows one end, until its limit is within ``gap`` of its value. ``slopes`` balance the tiers."""

    def __init__(self, frechet: FrechetClass, lattice: Lattice, level: float, slopes: FloatArray) -> None:
        self._frechet, self._risks = frechet, frechet.risks
        self._lattice, self._level, self._slopes = lattice, level, slopes

    def narrow_quantile(self, bracket: Bracket, gap: float, budget: Budget) -> None:
        def across_the_value() -> FloatArray:
            """To lower these weights' mean moves probability outward across a point just past the value."""
            return (
                bracket.end.sign * self._lattice.beyond(bracket.end.outward(bracket.value, by=gap)) / (1 - self._level)
            )

        top = self._best_top_tier(bracket, budget.part(_TIME_FOR_FINDING_LAWS))
        self._part(bracket, top, across_the_value, budget.part(_TIME_FOR_FINDING_LAWS))
        self._polish(bracket, _POLISHINGS, across_the_value, budget.part(_TIME_FOR_FINDING_LAWS))
        if bracket.gap > gap and not budget.spent and self._policies:
            bracket.prove(
                self._policies.quantile(bracket.end, bracket.value, bracket.limit, budget.part(_TIME_FOR_POLICIES))
            )
        if bracket.gap > gap and not budget.spent:
            self._search(bracket, gap, budget).quantile()

    def narrow_shortfall(self, bracket: Bracket, least_quantile: float, gap: float, budget: Budget) -> None:
        lattice, level = self._lattice, self._level

        def above_the_quantile() -> FloatArray:
            """To lower the stop-loss premium at the law's own VaR lowers its ES."""
            tail_start, _ = lattice.tail(lattice.masses(bracket.law), level)
            return lattice.above(tail_start) / ((1 - level) * max(bracket.value - tail_start, gap))

        self._part(bracket, 0.0, above_the_quantile, budget.part(_TIME_FOR_FINDING_LAWS))
        self._polish(bracket, 1, above_the_quantile, budget.part(_TIME_FOR_FINDING_LAWS))
        risks, first_gap = self._risks, bracket.gap
        loans = risks.listed if self._frechet.is_loan_book else None
        if loans and not budget.spent:  # The relaxation soon sees if it cannot beat these two.
            bracket.prove(
                jensen.unrounded_limit(jensen.averaged_risks(risks, loans), level, self._frechet.bracket_rtol)
            )
        if bracket.gap > gap and not budget.spent and self._policies:
            bracket.prove(self._policies.least_shortfall(bracket.value, bracket.limit, budget.part(_TIME_FOR_POLICIES)))
        if bracket.gap > gap and not budget.spent:
            self._search(bracket, gap, budget).least_shortfall(least_quantile)
        if not loans and bracket.gap > max(gap, _POOR * first_gap) and not budget.spent:
            bracket.prove(jensen.rounded_limit(risks, lattice, level))

    @cached_property
    def _scores(self) -> Scores:
        return Scores(self._lattice, self._risks.p)

    @cached_property
    def _policies(self) -> PolicyLimits | None:
        return PolicyLimits.of(self._risks, self._level)

    def _best_top_tier(self, bracket: Bracket, budget: Budget) -> float:
        """Offer the end laws with top tiers of several probabilities. Returns the best of those, or 0."""
        best = 0.0

        def cost(closeness: float) -> float:
            nonlocal best
            if budget.spent:
                return bracket.end.sign * bracket.value
            top = tiers.top_tier(self._level, bracket.end, closeness)
            law = tiers.tiered(self._risks, self._slopes, top)
            if bracket.offer(law):
                best = top
            return bracket.end.sign * bracket.measure(law)

        tiers.search_closeness(cost)
        return best

    def _part(self, bracket: Bracket, top: float, weights: Callable[[], FloatArray], budget: Budget) -> None:
        risks = self._risks
        if risks.d > tiers.MOST_BALANCED:
            return
        parts: list[tiers.Tier] | None = tiers.two_tiers(risks.p, top, risks.high_state)
        for _ in range(_PARTINGS):
            if not parts or budget.spent:
                return
            parts = TierSplit(self._scores, weights()).of_the_largest(parts, budget)
            if parts and not bracket.offer(tiers.law_of(parts, self._slopes, risks.p, risks.high_state)):
                return

    def _polish(self, bracket: Bracket, turns: int, weights: Callable[[], FloatArray], budget: Budget) -> None:
        for _ in range(turns):
            if budget.spent or not bracket.offer(improved_by_flips(self._lattice, bracket.law, weights(), budget)):
                return

    def _search(self, bracket: Bracket, gap: float, budget: Budget) -> RelaxedSearch:
        """Each end has boxes of its own, since it needs them fine in other places."""
        return RelaxedSearch(self._lattice, Relaxation(self._scores), self._level, bracket, gap, budget)
