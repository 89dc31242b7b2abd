"""How deep a quantile function can be trusted, and how heavy the tail looks from there."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import ignored_warnings
from gfgm_sim.margins.tails import Tail, Undecided
from gfgm_sim.numerics.tolerances import HUGE, TINY
from gfgm_sim.numerics.types import BoolArray, FloatArray

DEPTHS = (1e-4, 1e-8, 1e-10, 1e-12, 1e-14, 1e-20, 1e-40, 1e-75, 1e-150, TINY)
"""The tail probabilities at which a quantile function is tried."""
BOUNDED_DEPTHS = DEPTHS[:7]
"""Next to a finite end, going deeper than these moves no moment."""
SHALLOW_DEPTHS = DEPTHS[:6]
"""These reach as far as a random word does."""
EACH_TWICE_THE_LAST = np.array([8, 4, 2, 1])
"""The divisors that give the four points from which a tail is judged."""
_MISFIT = 1e-3
"""A quantile is trusted if it returns its tail probability within this share."""
_STRAIGHT = 0.01
"""A slope that still changes by more than this may be a lognormal's, on its way to rising again."""
_UNCHANGED = 1e-9
"""A relative change of slope that is only round-off."""
_ABOUT_HALF = (0.35, 0.65)
"""A slope that settles like ``1 / depth`` changes by half as much each time that the depth doubles."""
_LEAST_LIMIT = 0.25
"""A slope that heads for less than this share of itself may be heading for 0."""
_RATE_ROOM = 0.05
"""The share of the slope's last change by which a rate is understated, so that its own mgf counts as infinite."""
_MOST_DRIFT = 0.2
"""An order that moves by more than this share between two depths belongs to no power of ``x``."""
_DEEP = 1e-30
_DEEP_RESOLUTION, _SHALLOW_RESOLUTION = 1e-6, 2e-3
"""How well an order or a rate shows from a probe that gets beyond ``_DEEP``, and from one that does not."""


class TailView(NamedTuple):
    """One side of a distribution."""

    point_with: Callable[[FloatArray], FloatArray]
    """The points that have these probabilities beyond them."""
    chance_beyond: Callable[[FloatArray], FloatArray]
    median: float

    def fits(self, x: FloatArray, chances: FloatArray) -> BoolArray:
        return abs(self.chance_beyond(x) / chances - 1) < _MISFIT

    def is_trusted(self, chances: FloatArray) -> BoolArray:
        x = self.point_with(chances)
        return (abs(x) < HUGE) & self.fits(x, chances)


def unbounded_tail(view: TailView, known: Tail | None) -> Tail:
    """The tail with the depth to which it can be trusted. Its weight is judged only if that is not known."""
    depth = deepest(view.is_trusted, DEPTHS)
    if known:
        return known._replace(depth=depth)
    depths = -math.log(depth) / EACH_TWICE_THE_LAST
    distances = abs(view.point_with(np.exp(-depths)) - view.median)
    return classify(distances, depths, depth)


def deepest(trusted: Callable[[FloatArray], BoolArray], depths: tuple[float, ...]) -> float:
    """The last of the depths down to which all can be trusted."""
    with ignored_warnings():
        for size in range(len(depths), 1, -1):
            try:
                is_good = trusted(np.array(depths[:size]))
            except (ArithmeticError, RuntimeError, ValueError):  # A root finder gave up.
                continue
            first_bad = size if is_good.all() else int(is_good.argmin())
            return depths[max(0, first_bad - 1)]
    return depths[0]


def classify(distances: FloatArray, depths: FloatArray, depth: float) -> Tail:
    """Judge an unbounded tail from its distances to the centre at four depths ``-log P``, each twice the last.

    The slope of distance against depth tends to ``1 / rate``. It settles like ``1 / depth`` in an exponential
    tail, keeps falling in a lighter one, and keeps rising in a heavier one. A narrow lognormal looks light at any
    depth that floats can reach, so a falling slope proves nothing about the mgf.
    """
    resolution = _DEEP_RESOLUTION if depth < _DEEP else _SHALLOW_RESOLUTION
    slopes = np.diff(distances) / np.diff(depths)
    slope = slopes[-1]
    earlier_change, change = np.diff(slopes)
    least, most = _ABOUT_HALF
    halves = least * earlier_change**2 < change * earlier_change < most * earlier_change**2
    settles = halves or abs(change) < _UNCHANGED * slope
    limit = slope + change
    if settles and limit > _LEAST_LIMIT * slope:
        return _exponential(limit, abs(change), resolution)._replace(depth=depth)
    if change <= 0 or not (distances > 0).all():
        return Tail(depth=depth, doubtful_rates=Undecided(0, math.inf))
    orders = np.diff(depths) / np.diff(np.log(distances))
    return _heavy(orders, slope, resolution)._replace(depth=depth)


def _exponential(slope: float, last_change: float, resolution: float) -> Tail:
    rate = (1 - _UNCHANGED) / (slope + _RATE_ROOM * last_change)
    slack = resolution + 2 * last_change / slope
    least = 1 - slack if last_change < _STRAIGHT * slope else 0
    return Tail(rate=rate, doubtful_rates=Undecided(least, 1 + slack).times(rate))


def _heavy(orders: FloatArray, slope: float, resolution: float) -> Tail:
    """``orders`` are the powers of ``x`` by which the tail falls from each depth to the next."""
    *_, earlier, order = orders
    drift = abs(order - earlier)
    if drift > _MOST_DRIFT * order:  # Moments may exist far beyond this order, and so may the mgf.
        unsure = Undecided(order - drift, math.inf if order > earlier else order)
        return Tail(order, rate=0.0, doubtful_orders=unsure, doubtful_rates=Undecided(0, 2 / slope))
    if abs(order - round(order)) < resolution:
        order = round(order)
    slack = resolution + 3 * drift
    return Tail(order, rate=0.0, doubtful_orders=Undecided(order - slack, order + slack))
