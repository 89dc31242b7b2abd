"""A margin made of listed atoms and of a monotone curve through computed tail probabilities."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import expit

from gfgm_sim.errors import LimitError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tabulated.asymptote import OneLargeLoss
from gfgm_sim.margins.tabulated.continuation import Axis, Knots, continued_down, continued_up
from gfgm_sim.margins.tabulated.interpolated import Interpolated
from gfgm_sim.margins.tabulated.nodes import Jumps, Nodes, TableErrors
from gfgm_sim.margins.tails import Tails
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray

_SOUND = 0.05
"""A node is used only if round-off is less than this share of both its tail probabilities."""
_FEWEST_KNOTS = 4
_FOLLOWED_TO = 0.1
"""The part of a node's error by which the curve may miss it. Following it closely would add wiggles and no truth."""
_LARGEST_MISS = 1e-4
"""Of that error, in logits. A larger one is a step of the cdf, which the curve must follow."""
_MISS_ON_A_CONTINUATION = 1e-6
"""In logits. There no node checks the curve between its knots."""


class Table(NamedTuple):
    """A computed law."""

    law: Margin
    errors: TableErrors | None
    """None where the law is exact."""
    computed_to: float
    """The greatest value whose probability was computed, and not continued."""

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        return self.errors.of(self.law, cdf, sf, smoothing) if self.errors else np.zeros(cdf.shape)


def curve_through(
    nodes: Nodes, jumps: Jumps, intervals: FloatArray, tails: Tails, asymptote: OneLargeLoss | None
) -> Table:
    """The law with these jumps, whose other probability lies on the intervals and has these tail probabilities."""
    mass = jumps.rest
    nodes = _falling(nodes)
    median, far_out = np.interp([-mass / 2, -mass / 100], -nodes.sf, nodes.x)
    axis = Axis(intervals, median, unit=(far_out - median) or 1.0)
    knots = _knots(nodes, axis, mass)
    below = continued_down(knots, axis, tails.left)
    above = continued_up(knots, axis, tails.right, asymptote, mass)
    whole = Knots(*map(np.concatenate, zip(below, knots, above, strict=True)))
    rest = Interpolated(whole.w, whole.logits, _FOLLOWED_TO * whole.errors.clip(max=_LARGEST_MISS), tails.right)

    first, last = axis.total(knots.w[[0, -1]])
    computed = nodes.between(np.nextafter(first, -math.inf), last)
    _, on_the_curve = rest.cdf_and_sf(axis.place(computed.x))
    checked = computed._replace(rounding=computed.rounding + 2 * np.abs(mass * on_the_curve - computed.sf))
    errors = TableErrors(Nodes.joined([_as_nodes(below, axis, mass), checked, _as_nodes(above, axis, mass)]))
    return Table(Curve(rest, axis, jumps, intervals), errors, float(last))


def _falling(nodes: Nodes) -> Nodes:
    """Isotonic regression removes any ringing, and keeps the area under the sf."""
    if len(nodes.x) < _FEWEST_KNOTS:
        raise _unresolved()
    sf = isotonic_regression(nodes.sf, weights=np.gradient(nodes.x), increasing=False).x
    return nodes._replace(sf=sf, rounding=nodes.rounding + np.abs(sf - nodes.sf))


def _knots(nodes: Nodes, axis: Axis, mass: float) -> Knots:
    """The sound nodes; of those in one gap, the best."""
    cdf, w, error = mass - nodes.sf, axis.place(nodes.x), nodes.error
    sound = np.flatnonzero((nodes.noise < _SOUND * np.minimum(cdf, nodes.sf)) & (w > 0) & np.isfinite(w))
    best_first = sound[np.lexsort((error[sound], w[sound]))]
    chosen = best_first[np.unique(w[best_first], return_index=True)[1]]
    if len(chosen) < _FEWEST_KNOTS:
        raise _unresolved()
    cdf, sf = cdf[chosen], nodes.sf[chosen]
    return Knots(w[chosen], np.log(cdf) - np.log(sf), (error[chosen] / np.minimum(cdf, sf)).clip(max=1))


def _as_nodes(continuation: Knots, axis: Axis, mass: float) -> Nodes:
    cdf, sf = expit(continuation.logits), expit(-continuation.logits)
    noise = mass * cdf * sf * (continuation.errors + _MISS_ON_A_CONTINUATION)
    return Nodes.unrounded(axis.total(continuation.w), mass * sf, noise)


def _unresolved() -> LimitError:
    return LimitError("this sum cannot serve as a margin: no lattice of workable size resolves its law")


class Curve(Margin):
    """``rest`` is the law, on the axis, of what the jumps leave."""

    def __init__(self, rest: Margin, axis: Axis, jumps: Jumps, intervals: FloatArray) -> None:
        self.key, self.support = object(), Interval(float(intervals[0, 0]), float(intervals[-1, 1]))
        self.atoms, self.gaps = jumps.points, gaps.between(intervals)
        self._rest, self._axis, self._mass = rest, axis, jumps.rest
        self._atoms_below = np.append(0, np.cumsum(jumps.masses))
        self._atoms_above = np.append(from_each(jumps.masses), 0)
        self._at_atoms = self.cdf_and_sf(self.atoms)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = self._rest.cdf_and_sf(self._axis.place(x))
        passed = np.searchsorted(self.atoms, x, side="right")
        cdf, sf = self._mass * cdf + self._atoms_below[passed], self._mass * sf + self._atoms_above[passed]
        return cdf.clip(max=1), sf.clip(max=1)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """Between the two atoms that enclose the level, it is the curve's quantile at what the atoms leave."""
        cdf_at_atoms, sf_at_atoms = self._at_atoms
        from_below = np.searchsorted(cdf_at_atoms, cdf * (1 - SAME))
        from_above = np.searchsorted(-sf_at_atoms, -sf * (1 + SAME))
        passed = np.where(cdf < sf, from_below, from_above)
        own_sf = (sf - self._atoms_above[passed]) / self._mass
        own_cdf = np.where(cdf < sf, (cdf - self._atoms_below[passed]) / self._mass, 1 - own_sf)
        x = self._axis.total(self._rest.quantile(own_cdf.clip(min=0), own_sf.clip(min=0)))
        ends = np.concatenate([[self.support.low], self.atoms, [self.support.high]])
        x = np.where(own_sf <= 0, math.inf, x).clip(ends[passed], ends[passed + 1])
        return gaps.lower_quantiles(self, x, cdf, sf)
