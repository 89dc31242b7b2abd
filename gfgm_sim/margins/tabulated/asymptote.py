"""The far tail of a sum with heavy-tailed terms: one large loss, on top of an ordinary rest.

This is the principle of the single big jump (Embrechts, Klüppelberg and Mikosch 1997, section 1.3). The rest is not
taken from theory, but fitted to a computed tail probability. Two such fits give the error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tabulated.nodes import Nodes
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_LEAST_TRUSTED = 1e-280
_CLEAR_OF_DEPTH = 1000
"""A margin's sf is used down to this many times the depth to which it is known."""
_LOG_DISTANCES = np.concatenate([np.arange(0.01, 3, 0.01), np.arange(3, 340, 0.1)])
"""Those of the nodes on the asymptote, in units of the last computed one's."""
_LARGEST_LOG = 345.0
"""Of a loss whose square is still a float."""
_SAFETY = 4
"""The factor on the difference of two fits."""


class Point(NamedTuple):
    """A total, and the probability beyond it."""

    total: float
    sf: float
    sf_error: float

    @classmethod
    def of(cls, nodes: Nodes, position: int) -> "Point":
        error = nodes.rounding[position] + nodes.noise[position]
        return cls(float(nodes.x[position]), float(nodes.sf[position]), float(error))


@dataclass(frozen=True, eq=False)
class OneLargeLoss:
    """``P(S > t) = sum_k counts[k] P(X_k - centres[k] > t - rest)``, over the terms that have no upper bound."""

    margins: Sequence[Margin]
    counts: FloatArray
    centres: FloatArray
    median: float
    """Of the sum."""
    least_rest: float
    """The rest is not looked for far below this."""
    start: float
    """Up to this total, bounded terms could be the large ones."""

    @property
    def least_trusted(self) -> float:
        """The tail probability down to which ``sfs`` can be trusted."""
        return max(_LEAST_TRUSTED, _CLEAR_OF_DEPTH * max(margin.right_tail.depth for margin in self.margins))

    def sfs(self, x: FloatArray) -> FloatArray:
        """By term, the expected number of losses this far above their centre."""
        terms = zip(self.margins, self.counts, self.centres, strict=True)
        return np.array([count * margin.sf(centre + x) for margin, count, centre in terms])

    def rest_at(self, point: Point) -> float | None:
        """What the other terms must add to one large loss, for the sum to have this tail probability."""

        def excess(large_loss: float) -> float:
            return math.log(max(self.sfs(np.array([large_loss])).sum(), TINY)) - math.log(point.sf)

        least, most = (point.total - self.median) / 4, 4 * (point.total - self.least_rest)
        if not (point.sf > 0 and least > 0 and excess(least) > 0 > excess(most)):
            return None
        return point.total - optimize.brentq(excess, least, most, rtol=1e-12)

    def is_met(self, before: Point, last: Point, rtol: float) -> bool:
        """Whether the fits at two points agree to this share of the large loss."""
        if before.total <= self.start:
            return False
        rest, earlier = self.rest_at(last), self.rest_at(before)
        return rest is not None and earlier is not None and abs(rest - earlier) < rtol * (last.total - rest)

    def nodes_after(self, before: Point, last: Point) -> Nodes | None:
        """None where the tail is not yet that of one large loss."""
        if last.total <= self.start:
            return None
        rest, earlier = self.rest_at(last), self.rest_at(before)
        if rest is None or earlier is None:
            return None
        first = last.total - rest
        losses = first * np.exp(_LOG_DISTANCES[math.log(first) + _LOG_DISTANCES < _LARGEST_LOG])
        sf, other = (self.sfs(losses + shift).sum(axis=0) for shift in (0, rest - earlier))
        is_known = np.minimum(sf, other) > self.least_trusted
        losses, sf, other = losses[is_known], sf[is_known], other[is_known]
        relative = _SAFETY * np.abs(np.log(sf / other)) + 2 * last.sf_error / last.sf * first / losses
        return Nodes.unrounded(losses + rest, sf, noise=sf * relative) if is_known.any() else None
