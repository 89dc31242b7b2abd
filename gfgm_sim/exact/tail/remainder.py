"""What lies beyond the last stretch: between 0 and a bound, or along the asymptote of a heavy tail."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.asymptote import OneLargeLoss, Point
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import EPS, TINY
from gfgm_sim.numerics.types import FloatArray

_TAILS = np.exp(-np.arange(0.0, 660.0))
"""The tail probabilities at which the bound is known. The last is about 1e-287."""
_FURTHEST = 1e150
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANEL_EDGES = np.concatenate([[0], 2.0 ** np.arange(-9, 1, 0.5), np.arange(2.0, 346, 2)])
"""In the logarithm of the distance, from the last stretch's end."""
_FAR_TAIL = 1e-30
"""Here it shows which tail is the heaviest, and from which state its losses come."""
_DIED_OUT = 1e-3
"""A sum whose last term is this far below its largest has converged."""
_DOUBT_OF_A_DRIFT = 100
"""A rate of decay that still drifts from panel to panel may go on drifting for this many."""
_AROUND = np.array([0.995, 1.005])
_LARGE_BOUNDED_RISKS = 3
"""The asymptote knows of one large loss. It starts only past what this many bounded risks can do together."""


class Remainder(NamedTuple):
    value: float
    error: float
    parts: FloatArray | None = None
    """By kind, what one risk has of ``value``, where the asymptote tells."""
    chances: FloatArray | None = None
    """By kind, the chance that one risk is the large one at the last point."""
    rest: float = 0.0
    """The total, less the large loss's distance from its median."""


class _LargeLosses(NamedTuple):
    """The risks' tails from one distance on, in the logarithm of its multiples."""

    edges: FloatArray
    sfs_at_edges: FloatArray
    """By unbounded kind."""
    nodes: FloatArray
    sf_at_nodes: FloatArray
    """Of all kinds together."""
    chances: FloatArray


def asymptote_of(risks: Risks, median: float) -> OneLargeLoss | None:
    """Of a total with this median, if some risk has a heavy tail."""
    if not any(margin.right_tail.rate == 0 for margin in risks.kind_margins):
        return None
    unbounded = _unbounded_kinds(risks)
    heights = (risks.each(lambda margin: margin.support.high) - risks.medians)[risks.kind_of]
    return OneLargeLoss(
        margins=[risks.kind_margins[kind] for kind in unbounded],
        counts=risks.sizes[unbounded].astype(float),
        centres=risks.medians[unbounded],
        median=median,
        least_rest=min(median, float(risks.sizes @ risks.medians)),
        start=median + float(np.sort(heights[np.isfinite(heights)])[-_LARGE_BOUNDED_RISKS:].sum()),
    )


def _unbounded_kinds(risks: Risks) -> list[int]:
    return [kind for kind, margin in enumerate(risks.kind_margins) if math.isinf(margin.support.high)]


class Enclosure:
    """Limits on the integral of ``g(P(S > t))`` beyond a point, under any law."""

    def __init__(self, risks: Risks) -> None:
        self._risks = risks

    def enclosed(self, distortion: Distortion, last: Point) -> Remainder:
        """No quantile of the total passes the sum of the risks' own, with the tail shared out among them."""
        sf = min(last.sf + last.sf_error, 1.0)
        weights = -np.diff(distortion.g(np.append(np.minimum(_TAILS, sf), 0)))
        heights = np.append(self._highest_quantiles[1:], self._highest_quantiles[-1]) - last.total
        terms = weights * heights.clip(min=0)
        has_died_out = terms[-2] <= _DIED_OUT * terms.max() or math.isfinite(self._risks.support.high)
        bound = float(terms.sum()) if has_died_out else math.inf
        return Remainder(0.0, bound)

    @cached_property
    def _highest_quantiles(self) -> FloatArray:
        risks = self._risks
        quantiles = risks.sizes @ np.array([_far_isf(margin, _TAILS / risks.d) for margin in risks.kind_margins])
        return np.minimum(quantiles, risks.support.high)


class Remainders(Enclosure):
    """The same integral under one law, along the asymptote of a heavy tail."""

    def __init__(self, risks: Risks, median: float, law: Law) -> None:
        self._risks, self._law, self._asymptote = risks, law, asymptote_of(risks, median)
        self._large_losses: dict[float, _LargeLosses] = {}
        self._rests: dict[Point, float | None] = {}

    def along_asymptote(self, distortion: Distortion, before: Point, last: Point) -> Remainder | None:
        """A large total is one large loss on top of a rest. The rest is fitted at two points, which gives an error."""
        if self._asymptote is None or last.total <= self._asymptote.start:
            return None
        rest, earlier_rest = self._rest_at(last), self._rest_at(before)
        if rest is None or earlier_rest is None:
            return None
        found, other = (self._integral(distortion, last.total, each) for each in (rest, earlier_rest))
        by_the_fit = 2 * abs(found.value - other.value) + found.value * last.sf_error / last.sf
        if self._last_rest is not None:
            # While a lighter tail still leads, both fits can agree on a rest that will not last.
            distance = last.total - rest
            in_the_limit = self._integral(distortion, last.total, min(self._last_rest, rest + distance / 2))
            by_the_fit += abs(found.value - in_the_limit.value)
        return found._replace(error=found.error + by_the_fit)

    @cached_property
    def _last_rest(self) -> float | None:
        """What the rest tends to: the other risks' mean, given a large loss from the heaviest tail."""
        risks, law, far_tail = self._risks, self._law, max(_FAR_TAIL, self._large_loss.least_trusted)
        if not risks.has_moment(1):
            return None
        far_losses = {kind: risks.kind_margins[kind].isf(far_tail) for kind in self._unbounded}
        kind = max(far_losses, key=far_losses.__getitem__)
        states, leaders = risks.kinds[kind], risks.kind_of == kind
        _, far_sfs = states.cdf_and_sf(np.array([far_losses[kind]]))
        _, chance_on = _normalised(states.weights[:, None] * far_sfs)[:, 0]

        # The others' mean is linear in the leader's indicator.
        means, gaps = risks.averaged(risks.means.value), risks.gaps.value[:, None]
        variance = max(states.weights.prod(), EPS)
        slope = (law.cov_dot(gaps)[leaders] / variance - gaps[leaders]).mean()
        others = means.sum() - means[leaders].mean() + slope * (chance_on - states.weights[1])
        return float(others + risks.medians[kind])

    @cached_property
    def _unbounded(self) -> list[int]:
        return _unbounded_kinds(self._risks)

    @cached_property
    def _large_loss(self) -> OneLargeLoss:
        assert self._asymptote is not None
        return self._asymptote

    def _rest_at(self, point: Point) -> float | None:
        if point not in self._rests:  # Every distortion asks, and again at the next point.
            self._rests[point] = self._large_loss.rest_at(point)
        return self._rests[point]

    def _integral(self, distortion: Distortion, start: float, rest: float) -> Remainder:
        """In the logarithm of the large loss, where a power tail decays at a constant rate."""
        first = start - rest
        if first not in self._large_losses:  # Every distortion asks.
            self._large_losses[first] = self._large_losses_from(first)
        edges, sfs_at_edges, nodes, sf_at_nodes, chances = self._large_losses[first]

        def integrand(logs: FloatArray, sf: FloatArray) -> FloatArray:
            return first * np.exp(logs) * distortion.g(sf.clip(max=1))

        halves = np.diff(edges)[:, None] / 2
        at_nodes = integrand(nodes, sf_at_nodes).reshape(len(halves), -1)
        by_panel, at_edges = (halves * at_nodes) @ _WEIGHTS, integrand(edges, sfs_at_edges.sum(axis=0))
        beyond, doubt = _continued(edges, at_edges)
        by_panel[-1] += beyond

        # By parts, a panel's large losses weigh its integral plus the fall of x g(sf). Each kind has its share of them.
        large_losses = by_panel - np.diff(np.append(at_edges[:-1], 0))
        parts = _normalised(-np.diff(sfs_at_edges, axis=1)) @ large_losses
        return Remainder(float(by_panel.sum()), doubt, self._by_risk(parts), self._by_risk(chances), rest)

    def _large_losses_from(self, first: float) -> _LargeLosses:
        """On panels that reach as far as the margins are known."""
        edges = _PANEL_EDGES[math.log(first) + _PANEL_EDGES < math.log(_FURTHEST)]
        sfs = self._large_loss.sfs(first * np.exp(edges))
        count = max(int(np.count_nonzero(sfs.sum(axis=0) > self._large_loss.least_trusted)), 3)
        edges = edges[:count]
        nodes = (edges[:-1, None] + np.diff(edges)[:, None] / 2 * (1 + _NODES)).ravel()
        chances = _normalised(-np.diff(self._large_loss.sfs(first * _AROUND), axis=1))[:, 0]
        return _LargeLosses(
            edges, sfs[:, :count], nodes, self._large_loss.sfs(first * np.exp(nodes)).sum(axis=0), chances
        )

    def _by_risk(self, of_unbounded: FloatArray) -> FloatArray:
        result = np.zeros(len(self._risks.kinds))
        result[self._unbounded] = of_unbounded
        return result / self._risks.sizes


def _continued(edges: FloatArray, heights: FloatArray) -> Estimate:
    """The integral past the last edge, of an integrand that goes on falling as it does there."""
    if heights[-1] <= TINY:
        return Estimate(0.0, 0.0)
    earlier_decay, decay = -np.diff(np.log(heights[-3:])) / np.diff(edges[-3:])
    if decay <= 0:
        return Estimate(0.0, math.inf)
    beyond = heights[-1] / decay
    return Estimate(beyond, beyond * min(1.0, _DOUBT_OF_A_DRIFT * abs(earlier_decay / decay - 1)))


def _normalised(columns: FloatArray) -> FloatArray:
    return columns / columns.sum(axis=0).clip(min=TINY)


def _far_isf(margin: Margin, tails: FloatArray) -> FloatArray:
    """Past the depth to which the margin is known, its tail goes on by its order or its rate."""
    if math.isfinite(margin.support.high):
        return np.where(tails > margin.right_tail.depth, margin.isf(tails), margin.support.high)
    tail = margin.right_tail
    known, further = margin.isf(np.maximum(tails, tail.depth)), np.log(np.maximum(tail.depth / tails, 1))
    if tail.rate > 0:
        return known + further / tail.rate
    return np.minimum(known + np.abs(known) * np.expm1(np.minimum(further / tail.order, 300)), _FURTHEST)
