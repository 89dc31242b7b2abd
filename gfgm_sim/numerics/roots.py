"""Roots of many monotone functions at once.

SciPy's ``optimize.elementwise.find_root`` serves where a millisecond a call does not matter. These are for inner loops.
"""

import math
from collections.abc import Callable

import numpy as np

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import BoolArray, FloatArray

MOST_STEPS = 60
"""Enough for halving alone to find every digit."""
LAST_STEP = 1e-9
"""Newton's method doubles the digits, so after a step this small it has them all, even where the function curves."""


def newton(
    value_and_slope: Callable[[FloatArray], tuple[FloatArray, FloatArray]],
    targets: FloatArray,
    guess: FloatArray,
    bracket: tuple[FloatArray, FloatArray],
) -> FloatArray:
    """Where a rising function takes each target, for an argument on the scale of 1.

    A step that would leave its bracket halves the bracket instead.

    >>> newton(lambda x: (x**2, 2 * x), np.array([4.0, 9.0]), np.zeros(2), (np.zeros(2), np.full(2, 5.0))).round(12)
    array([2., 3.])
    """
    roots, unsolved = guess.copy(), np.arange(len(guess))
    low, high = bracket
    for _ in range(MOST_STEPS):
        if not unsolved.size:
            break
        x = roots[unsolved]
        value, slope = value_and_slope(x)
        miss = value - targets[unsolved]
        low, high = np.where(miss < 0, x, low), np.where(miss > 0, x, high)
        with np.errstate(all="ignore"):
            step = miss / slope
        is_last = (np.abs(step) <= LAST_STEP) & np.isfinite(slope)
        is_inside = (low < x - step) & (x - step < high)
        roots[unsolved] = np.where(is_inside | is_last, x - step, (low + high) / 2)
        unsolved, low, high = unsolved[~is_last], low[~is_last], high[~is_last]
    return roots


def bisect(
    is_past: Callable[[FloatArray], BoolArray], low: FloatArray, high: FloatArray, halvings: int = MOST_STEPS
) -> tuple[FloatArray, FloatArray]:
    """Narrow brackets around the points at which a test turns from false, at ``low``, to true, at ``high``."""
    for _ in range(halvings):
        middle = (low + high) / 2
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return low, high


def bisect_to(holds: Callable[[float], bool], interval: Interval, width: float) -> Interval:
    """The same for one dear test, which holds at the low end, until the bracket has this width."""
    halvings = math.ceil(math.log2(interval.width / width)) if interval.width > width > 0 else MOST_STEPS * (not width)
    low, high = bisect(
        lambda x: np.array(not holds(float(x))),
        np.array(interval.low),
        np.array(interval.high),
        min(halvings, MOST_STEPS),
    )
    return Interval(float(low), float(high))
