"""The ends of distortions that the convex order does not settle. One ladder and its premiums serve them all."""

import math
from functools import cached_property

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.brackets import tiers
from gfgm_sim.bounds.brackets.large_books import Attained
from gfgm_sim.bounds.brackets.polish import polish
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.branching import Branching
from gfgm_sim.bounds.distorted.climbing import Climber, tangent
from gfgm_sim.bounds.distorted.ladder import Ladder
from gfgm_sim.bounds.distorted.outside import Outside
from gfgm_sim.bounds.distorted.premiums import Premiums
from gfgm_sim.bounds.distorted.sf_ranges import SfRanges
from gfgm_sim.bounds.distorted.shapes import comonotone_side, steepest_tail
from gfgm_sim.bounds.distorted.vertices import vertices
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.side import Side
from gfgm_sim.bounds.space import Space
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.types import FloatArray

_TIME_FOR_PREMIUMS = 0.6
_MOST_CLIMBS = 25
_PROGRAMS_FOR_A_CLIMB = 8
"""A search may climb once for this many of its programs."""
_PROGRAMS_FOR_A_CUT = 2
_MOST_CONTENDERS = 4
"""Vertices that are evaluated exactly, because the ladder cannot tell them from the best."""
_GAP_IN_RTOL = 1 / 4
_WIDE_IN_GAPS = 20
_TIER_TRIALS = 5


class DistortedEnds:
    def __init__(self, space: Space, evaluator: Evaluator, budget: Budget) -> None:
        self._space, self._evaluator = space, evaluator
        self._ladder = ladder = Ladder(space)
        self._outside = Outside(ladder)
        self._premiums = Premiums(ladder, self._outside, budget.part(_TIME_FOR_PREMIUMS))
        self._vertices = self._all_vertices()
        laws = [ladder.calm, *([space.worst] if space.worst_is_allowed else []), *self._premiums.laws]
        self._sfs = {law: ladder.sf(law) for law in laws} | self._vertices

    def _all_vertices(self) -> dict[Law, FloatArray]:
        cells = self._space.cells
        if cells is None or self._space.has_demands or not (solutions := vertices(cells)):
            return {}
        return {law: self._ladder.sf(law) for law in map(cells.law, solutions)}

    @cached_property
    def _ranges(self) -> SfRanges:
        return SfRanges(self._ladder, self._premiums)

    def end(self, distortion: Distortion, side: Side, budget: Budget) -> Attained:
        shape = comonotone_side(distortion)
        if self._space.cells:  # Among equally good laws, the one found must not depend on earlier searches.
            self._space.cells.forget_last_solution()
        if shape is side.opposite and self._vertices:
            return self._best_vertex(distortion, side)

        climber = Climber(self._ladder, distortion, side, self._sfs)
        gap = _GAP_IN_RTOL * self._space.rtol * max(abs(climber.value), self._space.risks.spread)
        if self._space.cells is None:
            self._try_tiers(climber, distortion, side, budget.part(1 / 2))
            limit = -side.sign * math.inf
        else:
            limit = self._climb(climber, distortion, side, gap, budget.part(1 / 2))
        if shape is None or (shape is Side.LOWER and not self._space.risks.has_moment(1)):
            programs = self._ladder.programs // _PROGRAMS_FOR_A_CUT
            branching = Branching(self._ladder, self._ranges, distortion, side, climber)
            limit = side.inner(limit, branching.limit(gap, programs, budget))
        if math.isfinite(limit):
            limit = side.outward(limit, by=self._ladder.error(distortion, climber.law)) + self._rest(distortion, side)
        limit = side.inner(limit, self._by_convex_order(distortion, side))
        is_wide = side.distance(inner=climber.value, outer=limit) > _WIDE_IN_GAPS * gap
        evaluate = self._evaluator.rough_figure if is_wide else self._evaluator.figure
        return Attained(
            climber.law, evaluate(climber.law, distortion), self._with_margin_error(limit, distortion, side)
        )

    def _with_margin_error(self, limit: float, distortion: Distortion, side: Side) -> float:
        return side.outward(limit, by=MarginErrors(self._space.risks).distorted(distortion))

    def _rest(self, distortion: Distortion, side: Side) -> float:
        """A limit for what lies outside the ladder."""
        return self._outside.limit(distortion, side, float(self._ranges.high[-1]) if side is Side.UPPER else 0.0)

    def _by_convex_order(self, distortion: Distortion, side: Side) -> float:
        shape = comonotone_side(distortion)
        if shape is side:
            figure = self._evaluator.figure(self._space.worst, distortion)
            return side.outward(figure.value, by=figure.error)
        if shape is None or not self._premiums.is_finite:
            return -side.sign * math.inf
        of_least_total = self._premiums.of_least_total(distortion)
        return of_least_total - self._outside.most_below(distortion) if side is Side.LOWER else of_least_total

    def _best_vertex(self, distortion: Distortion, side: Side) -> Attained:
        """Those with the weakest limits are evaluated, until no other could be better."""
        ladder, rest = self._ladder, self._rest(distortion, side)
        limits = {
            law: ladder.value(distortion, (sf - side.sign * ladder.noise).clip(0, 1)) + rest
            for law, sf in self._vertices.items()
        }
        contenders = sorted(limits, key=lambda law: side.sign * ladder.value(distortion, self._vertices[law]))
        error = max(ladder.error(distortion, law) for law in contenders[:_MOST_CONTENDERS])
        limits = {law: side.outward(limit, by=error) for law, limit in limits.items()}
        figures = {}
        for law in contenders[:_MOST_CONTENDERS]:
            figures[law] = figure = self._evaluator.figure(law, distortion)
            limits[law] = side.outward(figure.value, by=figure.error)
            best = min(figures, key=lambda each: side.sign * figures[each].value)
            limit = side.pick(lower=min, upper=max)(limits.values())
            if self._space.is_sharp(figures[best].value, limit):
                break
        limit = side.inner(limit, self._by_convex_order(distortion, side))
        return Attained(best, figures[best], self._with_margin_error(limit, distortion, side))

    def _climb(self, climber: Climber, distortion: Distortion, side: Side, gap: float, budget: Budget) -> float:
        """Where ``g`` bends away from this side, each tangent also proves a limit on the ladder's value."""
        ladder, shape, limit = self._ladder, comonotone_side(distortion), -side.sign * math.inf
        climbs = _MOST_CLIMBS if shape is side else min(ladder.programs // _PROGRAMS_FOR_A_CLIMB, _MOST_CLIMBS)
        if shape is side.opposite and climbs <= 1:  # The premiums' programs have found laws that are about as good.
            return limit
        for _ in range(climbs):
            if budget.spent:
                break
            slopes, intercepts = tangent(distortion, climber.sf, side)
            least = ladder.least_integral(side.sign * slopes, budget)
            if shape is side:
                priced = slice(ladder.priced_layers)
                by_tangent = ladder.edges[0] + ladder.widths[priced] @ intercepts[priced] + side.sign * least.bound
                limit = side.inner(limit, by_tangent + self._unpriced(distortion, side))
            is_settled = side.distance(inner=climber.value, outer=limit) <= gap
            if is_settled or not climber.offer(least.law, mix=shape is not side.opposite):
                break
        return limit

    def _unpriced(self, distortion: Distortion, side: Side) -> float:
        """A limit for the layers that the programs leave out."""
        if self._ladder.priced_layers == len(self._ladder.widths):
            return 0.0
        ranges = self._ranges
        layers = np.diff(self._ladder.edges[ranges.edges]) * distortion.g(side.pick(ranges.low[1:], ranges.high[:-1]))
        return float(layers[ranges.edges[:-1] >= self._ladder.priced_layers].sum())

    def _try_tiers(self, climber: Climber, distortion: Distortion, side: Side, budget: Budget) -> None:
        """Laws with a top tier about as likely as the tail that the distortion weighs; then polish the best."""
        ladder, level = self._ladder, 1 - steepest_tail(distortion)

        def cost(closeness: float) -> float:
            if budget.spent:
                return side.sign * climber.value
            law = tiers.tiered(ladder.risks, ladder.gaps, tiers.top_tier(level, side, closeness))
            climber.offer(law)
            return side.sign * ladder.value(distortion, ladder.sf(law))

        if comonotone_side(distortion) is None:
            tiers.search_closeness(cost, trials=_TIER_TRIALS)
        rung = ladder.rungs[0]
        slopes = tangent(distortion, climber.sf, side).slopes[: len(rung.widths)]
        weights = side.sign * rung.weights(slopes) / max(climber.value - ladder.edges[0], ladder.risks.spread)
        if not budget.spent:
            climber.offer(polish(rung.scheme, climber.law, weights, budget))
