"""What lies beyond the last range: between 0 and a bound, or along the asymptote of one large loss."""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.tail.enclosure import most_beyond
from gfgm_sim.exact.tail.reader import ALL_TOTALS, part_within
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.asymptote import OneLargeLoss, Point
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics import quadrature
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import HUGE, TINY
from gfgm_sim.numerics.types import FloatArray

_PANEL_EDGES = np.concatenate([[0], 2.0 ** np.arange(-9, 1, 0.5), np.arange(2.0, 346, 2)])
"""In the logarithm of the large loss, from the last range's end."""
_FAR_TAIL = 1e-30
"""Here it shows which tail is the heaviest, and from which states its losses come."""
_AROUND = np.array([0.995, 1.005])
"""The losses between which the kinds' densities are compared."""
_LARGE_BOUNDED_RISKS = 3
"""The asymptote knows of one large loss. It starts only past what this many bounded risks can do together."""
_ORDER_OF_A_TAIL = 4
"""A usual one. Moving a power tail by a small part of its distance changes it by this many times that part."""
_LEAST_SHIFT = 0.02
"""Of the kinds' chances to have the large loss."""
_NO_CHANCE = 1e-9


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
    """The unbounded kinds' tails from one distance on, on panels in the logarithm of its multiples."""

    edges: FloatArray
    sfs_at_edges: FloatArray
    """By kind."""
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


class Remainders:
    """The integral of ``g(P(S > t))`` from a point to the end of a span, for one book."""

    def __init__(self, risks: Risks, rule: MixingRule, median: float, span: Interval) -> None:
        self._risks, self._rule, self._span = risks, rule, span
        self._asymptote = asymptote_of(risks, median) if span == ALL_TOTALS else None
        # Every distortion asks for these, and again at the next point.
        self._rest_at = cache(OneLargeLoss.rest_at)
        self._large_losses = cache(_large_losses_from)

    def beyond(self, distortion: Distortion, before: Point | None, last: Point) -> Remainder:
        """Whichever of the two has the smaller error."""
        start, sf = max(last.total, self._span.low), min(last.sf + last.sf_error, 1.0)
        if start >= min(self._risks.support.high, self._span.high):
            return Remainder(0.0, 0.0)
        enclosed = Remainder(0.0, most_beyond(self._risks, distortion, start, sf, self._span.high))
        fitted = self._along_asymptote(distortion, before, last) if before and enclosed.error else None
        return fitted if fitted and fitted.error < enclosed.error else enclosed

    def shares(self, remainder: Remainder, weight: float, means: FloatArray, end: float) -> tuple[FloatArray, float]:
        """Of the outcomes beyond ``end``, which have this distorted probability, and the error of each.

        There the risks keep the ``means`` that they have at the end, apart from the one large loss.
        """
        if self._span != ALL_TOTALS:
            part = float(part_within(self._span, np.array(end)))
            return weight * means * part / (end or 1.0), remainder.error + weight * abs(part)
        if remainder.parts is None or remainder.chances is None:
            return weight * means, remainder.error + weight * (abs(end) + np.abs(means).sum())
        large_loss = (means.sum() - remainder.rest) * remainder.chances
        shares = weight * means + (remainder.parts - weight * large_loss)[self._risks.kind_of]
        return shares, remainder.error + self._error_of_the_split(remainder, remainder.chances, weight, end)

    def _error_of_the_split(self, remainder: Remainder, chances: FloatArray, weight: float, end: float) -> float:
        """The asymptote gives every kind the same rest, which shifts their chances by about the rest over the loss."""
        risks, large_loss = self._risks, end - remainder.rest
        unusual = abs(remainder.rest - float(risks.sizes @ risks.medians)) + risks.spread
        shift = _ORDER_OF_A_TAIL * unusual / large_loss + _LEAST_SHIFT
        is_shared = np.count_nonzero(chances > _NO_CHANCE) > 1
        return shift * ((remainder.value + weight * large_loss) * is_shared + weight * unusual)

    def _along_asymptote(self, distortion: Distortion, before: Point, last: Point) -> Remainder | None:
        """The rest is fitted at two points, which gives an error."""
        if (asymptote := self._asymptote) is None or last.total <= asymptote.start:
            return None
        if self._risks.have_joint_extremes:
            return self._in_proportion(asymptote, distortion, before, last)
        rest, earlier_rest = self._rest_at(asymptote, last), self._rest_at(asymptote, before)
        if rest is None or earlier_rest is None:
            return None
        found, other = (self._integral(asymptote, distortion, last.total, each) for each in (rest, earlier_rest))
        by_the_fit = 2 * abs(found.value - other.value) + found.value * last.sf_error / last.sf
        if self._risks.has_moment(1):
            # While a lighter tail still leads, both fits can agree on a rest that will not last.
            last_rest = min(self._rest_in_the_limit, (rest + last.total) / 2)
            by_the_fit += abs(found.value - self._integral(asymptote, distortion, last.total, last_rest).value)
        return found._replace(error=found.error + by_the_fit)

    def _in_proportion(
        self, asymptote: OneLargeLoss, distortion: Distortion, before: Point, last: Point
    ) -> Remainder | None:
        """Where large losses come together, the total's sf tends to a multiple of the sum of the risks' own.

        The error lets that multiple drift on as it did over the last range, for as many ranges as the remainder spans.
        """
        sums = asymptote.sfs(np.array([before.total, last.total]) - asymptote.median).sum(axis=0)
        if not min(*sums, last.sf) > asymptote.least_trusted:
            return None
        earlier, multiple = before.sf / sums[0], last.sf / sums[1]
        found = self._integral(
            replace(asymptote, counts=multiple * asymptote.counts), distortion, last.total, asymptote.median
        )
        of_one_range = max(float(distortion.g(np.array([last.sf]))[0]) * (last.total - before.total), TINY)
        drift = abs(math.log(multiple / earlier)) * (1 + found.value / of_one_range) + last.sf_error / last.sf
        return Remainder(found.value, found.error + 2 * found.value * drift)

    @cached_property
    def _rest_in_the_limit(self) -> float:
        """The other risks' mean, given a large loss from the heaviest tail."""
        assert self._asymptote is not None
        risks, far_tail = self._risks, max(_FAR_TAIL, self._asymptote.least_trusted)
        far_losses = {kind: risks.kind_margins[kind].isf(far_tail) for kind in _unbounded_kinds(risks)}
        kind = max(far_losses, key=far_losses.__getitem__)
        states, leaders = risks.kinds[kind], risks.kind_of == kind
        _, far_sfs = states.cdf_and_sf(np.array([far_losses[kind]]))
        chances = _normalised(states.weights[:, None] * far_sfs)[:, 0]

        means = risks.averaged(risks.means.value)
        deviations = risks.means.value - means[:, None]
        of_others = self._rule.sums_by_state(deviations)[leaders] / states.weights.clip(min=TINY) - deviations[leaders]
        return float(means.sum() - means[leaders].mean() + (of_others @ chances).mean() + risks.medians[kind])

    def _integral(self, asymptote: OneLargeLoss, distortion: Distortion, start: float, rest: float) -> Remainder:
        """In the logarithm of the large loss, where a power tail decays at a constant rate."""
        first = start - rest
        edges, sfs_at_edges, nodes, sf_at_nodes, chances = self._large_losses(asymptote, first)
        at_nodes = first * np.exp(nodes) * distortion.g(sf_at_nodes.ravel().clip(max=1)).reshape(nodes.shape)
        by_panel = at_nodes @ quadrature.WEIGHTS * np.diff(edges)
        beyond, drift = quadrature.remainder(at_nodes[-1], edges[-1] - edges[-2])
        by_panel[-1] += beyond
        has_not_died_out = at_nodes[-1, -1] > TINY and not beyond

        # By parts, a panel's large losses weigh its integral plus the fall of x g(sf). Each kind has its share of them.
        large_losses = by_panel - np.diff(np.append(at_nodes[:, 0], 0))
        parts = _normalised(-np.diff(sfs_at_edges, axis=1)) @ large_losses
        error = math.inf if has_not_died_out else float(drift)
        return Remainder(float(by_panel.sum()), error, self._by_risk(parts), self._by_risk(chances), rest)

    def _by_risk(self, of_unbounded: FloatArray) -> FloatArray:
        result = np.zeros(len(self._risks.kinds))
        result[_unbounded_kinds(self._risks)] = of_unbounded
        return result / self._risks.sizes


def _large_losses_from(asymptote: OneLargeLoss, first: float) -> _LargeLosses:
    """On panels that reach as far as the margins are known."""
    edges = _PANEL_EDGES[math.log(first) + _PANEL_EDGES < math.log(HUGE)]
    sfs = asymptote.sfs(first * np.exp(edges))
    count = max(int(np.count_nonzero(sfs.sum(axis=0) > asymptote.least_trusted)), 3)
    nodes = quadrature.nodes(edges[: count - 1], edges[1:count])
    chances = _normalised(-np.diff(asymptote.sfs(first * _AROUND), axis=1))[:, 0]
    return _LargeLosses(edges[:count], sfs[:, :count], nodes, asymptote.sfs(first * np.exp(nodes)).sum(axis=0), chances)


def _unbounded_kinds(risks: Risks) -> list[int]:
    return [kind for kind, margin in enumerate(risks.kind_margins) if math.isinf(margin.support.high)]


def _normalised(columns: FloatArray) -> FloatArray:
    return columns / columns.sum(axis=0).clip(min=TINY)
