"""Each risk's own distortion measure, for the envelope. The margins are read once, for any number of distortions."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.distorted.shapes import weight_of_gains
from gfgm_sim.bounds.end import End
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.quadrature import CHECK, NODES, WEIGHTS
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray, IntArray

_NODES = NODES.clip(1e-9, 1 - 1e-9)
"""They reach a panel's ends, so that no jump of ``g`` escapes the check; but not quite, as an atom may lie there."""
_ROUGH = 1e-5
"""A panel whose error is this share of its kind's integral holds a jump or a sharp kink of ``g``, and is split."""
_PARTS = np.linspace(0, 1, 33)
_MOST_SPLITS = 3
_FAR_PANELS = 1.25 ** np.arange(1, 65)
"""In multiples of the distance from the median so far. They are laid for as long as the tail is known."""
_FURTHEST = 1e140
_LEAST_TRUSTED = 1e-280


class _Panels(NamedTuple):
    """Intervals of the distance from the median."""

    kinds: IntArray
    starts: FloatArray
    widths: FloatArray
    tails: FloatArray
    """By panel, the probability beyond each node; or a single column, where that is constant on every panel."""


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
        if not power * self.order > 1 + SAME:
            return math.inf
        length = 1 / (self.rate * power) if self.rate else self.distance / (power * self.order - 1)
        return length * float(weigh(np.array([self.tail]))[0])


class _OneTail:
    """All kinds, on one side of their medians."""

    def __init__(self, risks: Risks, end: End) -> None:
        self._margins, self._end = risks.kind_margins, end
        self._count, self._reaches = len(risks.kinds), list[_Reach]()
        if listed := risks.listed:
            masses = np.einsum("ks,ksv->kv", np.array([kind.weights for kind in risks.kinds]), listed.masses)
            inward = end.pick(lower=slice(None), upper=slice(None, None, -1))
            distances = (end.sign * (risks.medians[:, None] - listed.values[:, inward])).clip(min=0)
            tails, widths = masses[:, inward].cumsum(axis=1)[:, :-1], -np.diff(distances)
            kinds = np.repeat(np.arange(self._count), widths.shape[1])
            self._panels = _Panels(kinds, distances[:, 1:].ravel(), widths.ravel(), tails.reshape(-1, 1))
        else:
            self._panels = self._between([(kind, self._edges(kind)) for kind in range(self._count)])

    def integral(self, weigh: Callable[[FloatArray], FloatArray], power: float, end: End) -> FloatArray:
        """By kind, of the weighed tail probability, moved to this side by its error."""
        panels, (values, errors) = self._panels, np.zeros((2, self._count))
        for splits_left in range(_MOST_SPLITS, -1, -1):
            # Round-off must not carry a probability across a jump of g.
            heights = weigh((panels.tails * (1 - end.sign * SAME)).clip(0, 1))
            heights = np.broadcast_to(heights, (len(heights), len(NODES)))
            areas, misses = heights @ WEIGHTS * panels.widths, 2 * np.abs(heights @ CHECK) * panels.widths
            sizes = values + np.bincount(panels.kinds, areas, self._count)
            is_rough = (misses > _ROUGH * sizes[panels.kinds]) & (splits_left > 0)
            values += np.bincount(panels.kinds, areas * ~is_rough, self._count)
            errors += np.bincount(panels.kinds, (misses + SAME * areas) * ~is_rough, self._count)
            if not is_rough.any():
                break
            rough = zip(panels.kinds[is_rough], panels.starts[is_rough], panels.widths[is_rough], strict=True)
            panels = self._between([(kind, start + width * _PARTS) for kind, start, width in rough])
        for reach in self._reaches:
            values[reach.kind] += reach.remainder(weigh, power)
        return values - end.sign * errors

    def _beyond(self, kind: int, distances: FloatArray) -> FloatArray:
        margin, end = self._margins[kind], self._end
        tails = end.pick(*margin.cdf_and_sf(margin.profile.median - end.sign * distances.ravel()))
        return tails.reshape(distances.shape)

    def _between(self, edges_by_kind: list[tuple[int, FloatArray]]) -> _Panels:
        parts = []
        for kind, edges in edges_by_kind:
            starts, widths = edges[:-1], np.diff(edges)
            tails = self._beyond(kind, starts[:, None] + widths[:, None] * _NODES)
            parts.append(_Panels(np.full(len(starts), kind), starts, widths, tails))
        return _Panels(*map(np.concatenate, zip(*parts, strict=True)))

    def _edges(self, kind: int) -> FloatArray:
        margin, end, beyond = self._margins[kind], self._end, partial(self._beyond, kind)
        median, extreme = margin.profile.median, end.pick(*margin.support)
        tail = end.pick(margin.left_tail, margin.right_tail)
        bends = np.concatenate([margin.profile.knots, margin.atoms, margin.gaps.ravel(), [median, extreme]])
        edges = np.unique((end.sign * (median - bends[np.isfinite(bends)])).clip(min=0))
        if math.isinf(extreme):
            trusted = max(tail.depth, _LEAST_TRUSTED)
            while edges[-1] < _FURTHEST and beyond(edges[-1:])[0] > trusted:
                edges = np.append(edges, (edges[-1] or margin.profile.spread or 1.0) * _FAR_PANELS)
            tails = beyond(edges)
            last = max(int(np.argmin(np.append(tails > trusted, False))) - 1, 0)
            edges = edges[: last + 1]
            self._reaches.append(_Reach(kind, edges[-1], tails[last], tail.order, tail.rate))

        return edges


class MarginalDistortions:
    """Each method gives a number for each kind, which errs to the stated side."""

    def __init__(self, risks: Risks) -> None:
        self._medians = risks.medians
        self._gains, self._losses = _OneTail(risks, End.LOWER), _OneTail(risks, End.UPPER)

    def measure(self, distortion: Distortion, end: End) -> FloatArray:
        """The measure of ``X``."""
        return self._medians + self._net(distortion, self._losses, self._gains, end)

    def of_opposite(self, distortion: Distortion, end: End) -> FloatArray:
        """The measure of ``-X``."""
        return self._net(distortion, self._gains, self._losses, end) - self._medians

    def _net(self, distortion: Distortion, up: _OneTail, down: _OneTail, end: End) -> FloatArray:
        above = up.integral(distortion.g, distortion.power, end)
        below = down.integral(partial(weight_of_gains, distortion), distortion.power_at_one, end.opposite)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(above) & np.isinf(below), end.no_limit, above - below)
