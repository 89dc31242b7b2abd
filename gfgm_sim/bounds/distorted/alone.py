"""Each risk's own distortion measure, for the envelope. The margins are read once, for any number of distortions."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.distorted.shapes import weight_of_gains
from gfgm_sim.bounds.side import Side
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion
from gfgm_sim.support.types import FloatArray, IntArray

_FINE, _ROUGH = (np.polynomial.legendre.leggauss(points) for points in (6, 5))
_FAR_PANELS = 1.25 ** np.arange(1, 65)
"""In multiples of the distance from the median so far. They are laid for as long as the tail is known."""
_FURTHEST = 1e140
_LEAST_TRUSTED = 1e-280
_ROUND_OFF = 1e-12


class _Nodes(NamedTuple):
    """A quadrature over the distance from the median, and the probability beyond each node."""

    tails: FloatArray
    weights: FloatArray
    error_weights: FloatArray
    """Those of the rule, less those of a rougher one."""


class _Reach(NamedTuple):
    """Where the quadrature of an unbounded tail stops."""

    kind: int
    distance: float
    tail: float
    order: float
    rate: float

    def remainder(self, weigh: Callable[[FloatArray], FloatArray], power: float) -> float:
        """The tail goes on by its rate or by its order."""
        if math.isinf(power):
            return 0.0
        if not power * self.order > 1 + _ROUND_OFF:
            return math.inf
        length = 1 / (self.rate * power) if self.rate else self.distance / (power * self.order - 1)
        return length * float(weigh(np.array([self.tail]))[0])


class _Flank:
    """All kinds, on one side of their medians."""

    def __init__(self, risks: Risks, side: Side) -> None:
        self._count, self._reaches = len(risks.kinds), list[_Reach]()
        if listed := risks.listed:
            masses = np.einsum("ks,ksv->kv", np.array([kind.weights for kind in risks.kinds]), listed.masses)
            inward = side.pick(lower=slice(None), upper=slice(None, None, -1))
            distances = (side.sign * (risks.medians[:, None] - listed.values[:, inward])).clip(min=0)
            tails, widths = masses[:, inward].cumsum(axis=1)[:, :-1], -np.diff(distances)
            self._nodes = _Nodes(tails.clip(0, 1).ravel(), widths.ravel(), np.zeros(widths.size))
            self._kinds: IntArray = np.repeat(np.arange(self._count), widths.shape[1])
            return
        by_kind = [self._nodes_of(kind, margin, side) for kind, margin in enumerate(risks.kind_margins)]
        self._nodes = _Nodes(*map(np.concatenate, zip(*by_kind, strict=True)))
        self._kinds = np.repeat(np.arange(self._count), [len(nodes.tails) for nodes in by_kind])

    def integral(self, weigh: Callable[[FloatArray], FloatArray], power: float, side: Side) -> FloatArray:
        """By kind, of the weighed tail probability, moved to this side by its error."""
        heights = weigh(self._nodes.tails)
        values = np.bincount(self._kinds, self._nodes.weights * heights, self._count).astype(float)
        misses = np.bincount(self._kinds, self._nodes.error_weights * heights, self._count)
        errors = 2 * np.abs(misses) + _ROUND_OFF * values
        for reach in self._reaches:
            values[reach.kind] += reach.remainder(weigh, power)
        return values - side.sign * errors

    def _nodes_of(self, kind: int, margin: Margin, side: Side) -> _Nodes:
        median, end = margin.profile.median, side.pick(*margin.support)
        tail = side.pick(margin.left_tail, margin.right_tail)

        def beyond(distances: FloatArray) -> FloatArray:
            return side.pick(*margin.cdf_and_sf(median - side.sign * distances))

        bends = np.concatenate([margin.profile.knots, margin.atoms, margin.gaps.ravel(), [median, end]])
        edges = np.unique((side.sign * (median - bends[np.isfinite(bends)])).clip(min=0))
        if math.isinf(end):
            trusted = max(tail.depth, _LEAST_TRUSTED)
            while edges[-1] < _FURTHEST and beyond(edges[-1:])[0] > trusted:
                edges = np.append(edges, (edges[-1] or margin.profile.spread or 1.0) * _FAR_PANELS)
            tails = beyond(edges)
            last = max(int(np.argmin(np.append(tails > trusted, False))) - 1, 0)
            edges = edges[: last + 1]
            self._reaches.append(_Reach(kind, edges[-1], tails[last], tail.order, tail.rate))

        halves = np.diff(edges)[:, None] / 2
        (fine_nodes, fine_weights), (rough_nodes, rough_weights) = _FINE, _ROUGH
        distances = edges[:-1, None] + halves * (1 + np.append(fine_nodes, rough_nodes))
        return _Nodes(
            tails=beyond(distances.ravel()),
            weights=(halves * np.append(fine_weights, 0 * rough_weights)).ravel(),
            error_weights=(halves * np.append(fine_weights, -rough_weights)).ravel(),
        )


class Alone:
    """Each method gives a number for each kind, which errs to the stated side."""

    def __init__(self, risks: Risks) -> None:
        self._medians = risks.medians
        self._gains, self._losses = _Flank(risks, Side.LOWER), _Flank(risks, Side.UPPER)

    def measure(self, distortion: Distortion, side: Side) -> FloatArray:
        """The measure of ``X``."""
        return self._medians + self._net(distortion, self._losses, self._gains, side)

    def of_opposite(self, distortion: Distortion, side: Side) -> FloatArray:
        """The measure of ``-X``."""
        return self._net(distortion, self._gains, self._losses, side) - self._medians

    def _net(self, distortion: Distortion, up: _Flank, down: _Flank, side: Side) -> FloatArray:
        above = up.integral(distortion.g, distortion.power, side)
        below = down.integral(partial(weight_of_gains, distortion), distortion.power_at_one, side.opposite)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(above) & np.isinf(below), -side.sign * math.inf, above - below)
