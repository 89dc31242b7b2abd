"""Where to cap and floor the margins for a question about the total.

For losses bounded below, all that happens up to a point ``top`` depends only on the margins capped there, and
what the caps cut off enters a stop-loss premium through its mean. So no tail is truncated.
"""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.tolerances import HUGE
from gfgm_sim.numerics.types import FloatArray

HEAVY_TAIL_ORDER = 10
"""A tail with fewer moments can matter to a premium even where its probability is negligible."""
_ROOM_ABOVE = 0.01
"""A cap is this much further out than it must be, so that the mass heaped on it stays clear of the top."""
_WIDTHS_TO_A_DOUBLING = 6
"""A truncation is then 6% wider than it must be, on average."""
_DEPTHS = 2 ** np.arange(1, 40, 0.5)
"""The depths to try for unbounded gains, as multiples of the question's scale."""
_FLOORS_PART_OF_RTOL = 20
"""Stopping at a floor may use up one part in this many of the tolerance."""


class Truncation(NamedTuple):
    """Each kind's floor and cap."""

    floors: FloatArray
    caps: FloatArray
    floor_error: float
    """An allowance, in units of loss, for the gains below the floors."""
    top: float
    """The law of the total up to here is unaffected by the caps."""

    @property
    def widths(self) -> FloatArray:
        return self.caps - self.floors

    @property
    def widest(self) -> float:
        return float(self.widths.max())


class _Depth(NamedTuple):
    """How far below its median a risk with unbounded gains is followed, and an allowance for stopping there."""

    distance: float = math.inf
    error: float = 0.0


def truncation_up_to(risks: Risks, top: float, spec: SchemeSpec) -> Truncation:
    """Each risk is capped where it takes the total past ``top`` on its own, with the others at their least."""
    medians = risks.medians
    is_unbounded = risks.each(lambda margin: margin.support.low) == -math.inf
    depth = _depth_of_gains(risks, top, spec) if is_unbounded.any() else _Depth()
    floors = _natural_floors(risks)
    is_cut = is_unbounded & (floors < medians - depth.distance)
    floors = np.where(is_cut, medians - depth.distance, floors)

    # The others can fall each to its floor. Of those that were cut, we assume that only two fall so far at once:
    # a third is as much rarer again as the floors are rare. Under a factor copula all may.
    least = np.where(is_cut, medians, floors)
    least_of_others = float(risks.sizes @ least) - least
    if is_cut.any():
        least_of_others = least_of_others - (risks.sizes @ is_cut if risks.have_joint_extremes else 2) * depth.distance

    widths = np.maximum(top - least_of_others - floors, 0)
    is_top_a_guess = spec.top_from is not None
    # A guessed top may be the least total, which would leave no room at all.
    room_base = risks.spread if is_top_a_guess or not widths.any() else 0
    room = _ROOM_ABOVE * np.maximum(widths, room_base)
    caps = np.minimum(_natural_caps(risks, top), floors + usual_widths(risks, widths + room))
    return Truncation(floors=floors, caps=caps, floor_error=depth.error if is_cut.any() else 0.0, top=top)


def usual_widths(risks: Risks, widths: FloatArray) -> FloatArray:
    """By kind, the next of a few widths, so that like questions about a book come to the same lattices.

    A risk with atoms keeps its own, as a wider truncation could take in a value that lies on no common lattice.
    """
    with np.errstate(divide="ignore", over="ignore"):
        usual = 2 ** (np.ceil(_WIDTHS_TO_A_DOUBLING * np.log2(widths)) / _WIDTHS_TO_A_DOUBLING)
    return np.where(risks.each(lambda margin: len(margin.atoms)) > 0, widths, np.maximum(usual, widths))


def certain_top(risks: Risks, spec: SchemeSpec) -> float:
    """A total that no quantile of interest passes under any rule, since the tail is shared out among the risks."""
    top = float(risks.sizes @ risks.each(lambda margin: margin.isf(spec.tail / risks.d)))
    if not math.isfinite(top):
        raise LimitError("a quantile of a margin is beyond the range of floating-point numbers")
    return top


def _natural_floors(risks: Risks) -> FloatArray:
    """Where the probability below is negligible; or the end of the support, if that is at most twice as far."""
    reaches = risks.each(lambda margin: margin.profile.reach.low)
    ends = risks.each(lambda margin: margin.support.low)
    return np.where(reaches - ends <= risks.medians - reaches, ends, reaches)


def _natural_caps(risks: Risks, top: float) -> FloatArray:
    """Where the probability above is negligible. A heavy tail is left to ``top``, if there is one."""
    reaches = risks.each(lambda margin: margin.profile.reach.high)
    if not math.isfinite(top):
        return reaches
    is_heavy = risks.each(lambda margin: margin.right_tail.order) < HEAVY_TAIL_ORDER
    return np.where(is_heavy, math.inf, reaches)


def _depth_of_gains(risks: Risks, top: float, spec: SchemeSpec) -> _Depth:
    """A floor matters only where another risk is about as far up at the same time, which is doubly rare."""
    centre = risks.sizes @ risks.medians
    scale = max(abs(top - centre), centre - spec.bottom) + risks.spread
    if scale > HUGE:
        return _Depth()

    def any_below(distance: float) -> float:
        return float(risks.sizes @ risks.each(lambda margin: margin.cdf(margin.profile.median - distance)))

    def any_above(distance: float) -> float:
        return float(risks.sizes @ risks.each(lambda margin: margin.sf(margin.profile.median + distance)))

    # Two risks are independent given their states, and P(A | state) <= P(A) / P(state).
    dependence_factor = HUGE if risks.have_joint_extremes else 1 / float(risks.weights.min())
    has_mean = risks.has_moment(1)
    for depth in scale * _DEPTHS:
        below, above = any_below(depth), any_above(depth - scale)
        both_at_once = min(dependence_factor * below * above, below, above)
        lever_on_a_premium = depth / scale if has_mean else 1
        relative_error = both_at_once / spec.tail * lever_on_a_premium
        is_harmless = relative_error < spec.rtol / _FLOORS_PART_OF_RTOL
        if is_harmless and any_below(depth / 2 - scale) < spec.levels.low / 2:  # Well below the lowest level, too.
            break
    # If no depth passes, the last is taken, and its error refuses the result. The factor 2 is for safety.
    return _Depth(distance=depth, error=float(2 * relative_error * scale))
