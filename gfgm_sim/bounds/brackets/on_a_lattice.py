"""Brackets for VaR and the least ES of a book that fits on a lattice, but not in a linear program.

Laws come from tiers, which are then parted and polished. Limits come from the relaxation, from Jensen's inequality
and, for loans, from policies.
"""

from collections.abc import Callable
from functools import cached_property

from gfgm_sim.bounds.brackets import jensen, tiers
from gfgm_sim.bounds.brackets.parting import Parting
from gfgm_sim.bounds.brackets.polish import polish
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.ends.end import End
from gfgm_sim.bounds.policies.limits import PolicyLimits
from gfgm_sim.bounds.relaxation.relaxation import Relaxation
from gfgm_sim.bounds.relaxation.scores import Scores
from gfgm_sim.bounds.relaxation.searches import RelaxedSearch
from gfgm_sim.bounds.space import Space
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

    def __init__(self, space: Space, lattice: Lattice, level: float, slopes: FloatArray) -> None:
        self._space, self._risks = space, space.risks
        self._lattice, self._level, self._slopes = lattice, level, slopes

    def narrow_quantile(self, end: End, gap: float, budget: Budget) -> None:
        def across_the_value() -> FloatArray:
            """To lower these weights' mean moves probability outward across a point just past the value."""
            return end.side.sign * self._lattice.beyond(end.side.outward(end.value, by=gap)) / (1 - self._level)

        top = self._best_top_tier(end, budget.part(_TIME_FOR_FINDING_LAWS))
        self._part(end, top, across_the_value, budget.part(_TIME_FOR_FINDING_LAWS))
        self._polish(end, _POLISHINGS, across_the_value, budget.part(_TIME_FOR_FINDING_LAWS))
        if end.gap > gap and not budget.spent and self._policies:
            end.prove(self._policies.quantile(end.side, end.value, end.limit, budget.part(_TIME_FOR_POLICIES)))
        if end.gap > gap and not budget.spent:
            self._search(end, gap, budget).quantile()

    def narrow_shortfall(self, end: End, least_quantile: float, gap: float, budget: Budget) -> None:
        lattice, level = self._lattice, self._level

        def above_the_quantile() -> FloatArray:
            """To lower the stop-loss premium at the law's own VaR lowers its ES."""
            tail_start, _ = lattice.tail(lattice.masses(end.law), level)
            return lattice.above(tail_start) / ((1 - level) * max(end.value - tail_start, gap))

        self._part(end, 0.0, above_the_quantile, budget.part(_TIME_FOR_FINDING_LAWS))
        self._polish(end, 1, above_the_quantile, budget.part(_TIME_FOR_FINDING_LAWS))
        risks, first_gap = self._risks, end.gap
        loans = risks.listed if self._space.lumpy else None
        if loans and not budget.spent:  # The relaxation soon sees if it cannot beat these two.
            end.prove(jensen.unrounded_limit(jensen.averaged_risks(risks, loans), level, self._space.bracket_rtol))
        if end.gap > gap and not budget.spent and self._policies:
            end.prove(self._policies.least_shortfall(end.value, end.limit, budget.part(_TIME_FOR_POLICIES)))
        if end.gap > gap and not budget.spent:
            self._search(end, gap, budget).least_shortfall(least_quantile)
        if not loans and end.gap > max(gap, _POOR * first_gap) and not budget.spent:
            end.prove(jensen.rounded_limit(risks, lattice, level))

    @cached_property
    def _scores(self) -> Scores:
        return Scores(self._lattice, self._risks.p)

    @cached_property
    def _policies(self) -> PolicyLimits | None:
        return PolicyLimits.of(self._risks, self._level)

    def _best_top_tier(self, end: End, budget: Budget) -> float:
        """Offer the end laws with top tiers of several probabilities. Returns the best of those, or 0."""
        best = 0.0

        def cost(closeness: float) -> float:
            nonlocal best
            if budget.spent:
                return end.side.sign * end.value
            top = tiers.top_tier(self._level, end.side, closeness)
            law = tiers.tiered(self._risks, self._slopes, top)
            if end.offer(law):
                best = top
            return end.side.sign * end.measure(law)

        tiers.search_closeness(cost)
        return best

    def _part(self, end: End, top: float, weights: Callable[[], FloatArray], budget: Budget) -> None:
        risks = self._risks
        if risks.d > tiers.MOST_BALANCED:
            return
        parts: list[tiers.Tier] | None = tiers.two_tiers(risks.p, top, risks.high_state)
        for _ in range(_PARTINGS):
            if not parts or budget.spent:
                return
            parts = Parting(self._scores, weights()).of_the_largest(parts, budget)
            if parts and not end.offer(tiers.law_of(parts, self._slopes, risks.p, risks.high_state)):
                return

    def _polish(self, end: End, turns: int, weights: Callable[[], FloatArray], budget: Budget) -> None:
        for _ in range(turns):
            if budget.spent or not end.offer(polish(self._lattice, end.law, weights(), budget)):
                return

    def _search(self, end: End, gap: float, budget: Budget) -> RelaxedSearch:
        """Each end has boxes of its own, since it needs them fine in other places."""
        return RelaxedSearch(self._lattice, Relaxation(self._scores), self._level, end, gap, budget)
