"""The ends of distortion measures that the convex order does not settle.

The measure is the integral of ``g(P(S > t))``, and ``P(S > t)`` is linear in the law. So the shape of ``g`` decides:

- a minimum of a concave function lies at a vertex, and the vertices of a small class are listed;
- a maximum of a concave function is found and proven by the method of Frank and Wolfe (1956);
- any other ``g`` takes branch and bound, in ``branching.py``.

A convex ``g`` is the mirror image of a concave one. The limits of the stop-loss premiums give one more proof.
"""

import math
from functools import cached_property

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.attained.local_search import improved_by_flips
from gfgm_sim.bounds.bracket import Attained, Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.branching import Branching
from gfgm_sim.bounds.distorted.frank_wolfe import BestMixture, tangent
from gfgm_sim.bounds.distorted.layers import layers_of
from gfgm_sim.bounds.distorted.outside import Outside
from gfgm_sim.bounds.distorted.premiums import Premiums, premium_limits
from gfgm_sim.bounds.distorted.sf_limits import SfLimits, sf_limits_from
from gfgm_sim.bounds.distorted.shapes import comonotone_end, steepest_tail
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.linear.vertices import vertices
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.types import FloatArray

_TIME_FOR_PREMIUMS = 0.6
_MOST_STEPS = 25
_PROGRAMS_FOR_A_STEP = 8
"""A search may take one Frank-Wolfe step for this many of its programs."""
_PROGRAMS_FOR_A_CUT = 2
_MOST_CONTENDERS = 4
"""Vertices that are evaluated exactly, because the layers cannot tell them from the best."""
_GAP_IN_RTOL = 1 / 4
"""The rest of ``rtol`` is left to the errors of rounding."""
_WIDE_IN_GAPS = 20
"""The value of a wider bracket is evaluated only roughly."""
_TIER_TRIALS = 5


def distortion_search(frechet: FrechetClass, evaluator: Evaluator, budget: Budget) -> "DistortionSearch":
    """Compute what all distortions of a run share."""
    layers, program = layers_of(frechet), frechet.program
    premiums = premium_limits(layers, budget.part(_TIME_FOR_PREMIUMS))
    vertex_sfs = {}
    if program and not frechet.is_constrained:
        vertex_sfs = {law: layers.sf(law) for law in map(program.law, vertices(program) or [])}
    laws = [layers.balanced, *([frechet.comonotone] if frechet.has_comonotone else []), *premiums.laws]
    return DistortionSearch(evaluator, premiums, vertex_sfs, sfs={law: layers.sf(law) for law in laws} | vertex_sfs)


class DistortionSearch:
    """``sfs`` holds the sf of each law from which a search may start, and ``vertex_sfs`` that of every vertex."""

    def __init__(
        self, evaluator: Evaluator, premiums: Premiums, vertex_sfs: dict[Law, FloatArray], sfs: dict[Law, FloatArray]
    ) -> None:
        self._evaluator, self._premiums, self._vertices, self._sfs = evaluator, premiums, vertex_sfs, sfs
        self._layers, self._frechet = premiums.layers, premiums.layers.frechet
        self._outside = Outside(self._layers)

    @cached_property
    def _sf_limits(self) -> SfLimits:
        return sf_limits_from(self._premiums)

    def attained(self, distortion: Distortion, end: End, budget: Budget) -> Attained:
        shape = comonotone_end(distortion)
        if self._frechet.program:  # Among equally good laws, the one found must not depend on earlier searches.
            self._frechet.program.forget_last_solution()
        if shape is end.opposite and self._vertices:
            return self._best_vertex(distortion, end)

        best = BestMixture(self._layers, distortion, end, self._sfs)
        gap = _GAP_IN_RTOL * self._frechet.rtol * max(abs(best.value), self._frechet.risks.spread)
        if self._frechet.program is None:
            self._try_tiers(best, distortion, end, budget.part(1 / 2))
            limit = end.no_limit
        else:
            limit = self._frank_wolfe(best, distortion, end, gap, budget.part(1 / 2))
        if shape is None or (shape is End.LOWER and not self._frechet.risks.has_moment(1)):
            programs = self._layers.programs // _PROGRAMS_FOR_A_CUT
            branching = Branching(self._layers, self._sf_limits, distortion, end, best)
            limit = end.inner(limit, branching.limit(gap, programs, budget))
        if math.isfinite(limit):
            limit = end.outward(limit, by=self._layers.error(distortion, best.law)) + self._rest(distortion, end)
        limit = end.inner(limit, self._by_convex_order(distortion, end))
        is_wide = end.distance(inner=best.value, outer=limit) > _WIDE_IN_GAPS * gap
        evaluate = self._evaluator.rough_figure if is_wide else self._evaluator.figure
        return Attained(best.law, evaluate(best.law, distortion), self._with_margin_error(limit, distortion, end))

    def _with_margin_error(self, limit: float, distortion: Distortion, end: End) -> float:
        return end.outward(limit, by=MarginErrors(self._frechet.risks).distorted(distortion))

    def _rest(self, distortion: Distortion, end: End) -> float:
        """A limit for what lies outside the layers."""
        return self._outside.limit(distortion, end, float(self._sf_limits.high[-1]) if end is End.UPPER else 0.0)

    def _by_convex_order(self, distortion: Distortion, end: End) -> float:
        shape = comonotone_end(distortion)
        if shape is end:
            figure = self._evaluator.figure(self._frechet.comonotone, distortion)
            return end.outward(figure.value, by=figure.error)
        if shape is None or not self._premiums.is_finite:
            return end.no_limit
        of_least_total = self._premiums.of_least_total(distortion, self._outside)
        return of_least_total - self._outside.most_below(distortion) if end is End.LOWER else of_least_total

    def _best_vertex(self, distortion: Distortion, end: End) -> Attained:
        """Those with the weakest limits are evaluated, until no other could be better."""
        layers, rest = self._layers, self._rest(distortion, end)
        limits = {
            law: layers.value(distortion, (sf - end.sign * layers.noise).clip(0, 1)) + rest
            for law, sf in self._vertices.items()
        }
        contenders = sorted(limits, key=lambda law: end.sign * layers.value(distortion, self._vertices[law]))
        error = max(layers.error(distortion, law) for law in contenders[:_MOST_CONTENDERS])
        limits = {law: end.outward(limit, by=error) for law, limit in limits.items()}
        figures = {}
        for law in contenders[:_MOST_CONTENDERS]:
            figures[law] = figure = self._evaluator.figure(law, distortion)
            limits[law] = end.outward(figure.value, by=figure.error)
            best = min(figures, key=lambda each: end.sign * figures[each].value)
            limit = end.pick(lower=min, upper=max)(limits.values())
            if self._frechet.is_sharp(figures[best].value, limit):
                break
        limit = end.inner(limit, self._by_convex_order(distortion, end))
        return Attained(best, figures[best], self._with_margin_error(limit, distortion, end))

    def _frank_wolfe(self, best: BestMixture, distortion: Distortion, end: End, gap: float, budget: Budget) -> float:
        """Where ``g`` bends away from this end, each tangent also proves a limit on the measure within the layers."""
        layers, shape, limit = self._layers, comonotone_end(distortion), end.no_limit
        steps = _MOST_STEPS if shape is end else min(layers.programs // _PROGRAMS_FOR_A_STEP, _MOST_STEPS)
        if shape is end.opposite and steps <= 1:  # The premiums' programs have found laws that are about as good.
            return limit
        for _ in range(steps):
            if budget.spent:
                break
            slopes, intercepts = tangent(distortion, best.sf, end)
            least = layers.least_integral(end.sign * slopes, budget)
            if shape is end:
                priced = slice(layers.priced_layers)
                by_tangent = layers.edges[0] + layers.widths[priced] @ intercepts[priced] + end.sign * least.bound
                limit = end.inner(limit, by_tangent + self._unpriced(distortion, end))
            is_settled = end.distance(inner=best.value, outer=limit) <= gap
            if is_settled or not best.offer(least.law, mix=shape is not end.opposite):
                break
        return limit

    def _unpriced(self, distortion: Distortion, end: End) -> float:
        """A limit for the layers that the programs leave out."""
        if self._layers.priced_layers == len(self._layers.widths):
            return 0.0
        sf_limits = self._sf_limits
        by_block = np.diff(self._layers.edges[sf_limits.edges]) * distortion.g(
            end.pick(sf_limits.low[1:], sf_limits.high[:-1])
        )
        return float(by_block[sf_limits.edges[:-1] >= self._layers.priced_layers].sum())

    def _try_tiers(self, best: BestMixture, distortion: Distortion, end: End, budget: Budget) -> None:
        """Laws with a top tier about as likely as the tail that the distortion weighs; then a local search."""
        layers, level = self._layers, 1 - steepest_tail(distortion)

        if comonotone_end(distortion) is None:
            tiered = Bracket(end, lambda law: layers.value(distortion, layers.sf(law)), best.law)
            tiers.offer_top_tiers(tiered, layers.risks, layers.gaps, level, budget, _TIER_TRIALS)
            best.offer(tiered.law)
        range_ = layers.ranges[0]
        slopes = tangent(distortion, best.sf, end).slopes[: len(range_.widths)]
        weights = end.sign * range_.weights(slopes) / max(best.value - layers.edges[0], layers.risks.spread)
        if not budget.spent:
            best.offer(improved_by_flips(range_.scheme, best.law, weights, budget))
