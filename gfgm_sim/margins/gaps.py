"""Intervals inside a support that carry no probability.

Both gaps and their complement, the intervals that do carry probability, are arrays with a row ``(low, high)`` each.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gfgm_sim.numerics.roots import bisect
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

NO_GAPS = np.empty((0, 2))
NARROWEST = 1e-9
"""Where a density is zero on less than this share of its range, that is an isolated zero and no gap."""
_MOST_INTERVALS = 1000
"""Sums of claims with more gaps than this have only the lowest listed."""
_PROBES_PER_CELL = 32


class HasGaps(Protocol):
    gaps: FloatArray

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]: ...


def between(intervals: FloatArray) -> FloatArray:
    """The open intervals that lie between closed ones, which may overlap and come in any order."""
    starts, ends = intervals.T
    order = np.argsort(starts)
    reached, next_starts = np.maximum.accumulate(ends[order])[:-1], starts[order][1:]
    return np.column_stack([reached, next_starts])[reached < next_starts]


def around(gaps: FloatArray, low: float, high: float) -> FloatArray:
    """What the gaps leave of the interval from ``low`` to ``high``."""
    return np.concatenate([[low], gaps.ravel(), [high]]).reshape(-1, 2)


def of_sums(claim: FloatArray, fewest: float, most: float) -> FloatArray:
    """The gaps of a sum of ``fewest`` to ``most`` claims, where ``claim`` holds the intervals of one claim."""
    starts, ends = claim.T
    widest_gap = (starts[1:] - ends[:-1]).max(initial=0)
    sums = np.zeros((1, 2))  # The intervals of the sum of `count` claims.
    reached = NO_GAPS
    for count in range(int(min(most, fewest + _MOST_INTERVALS)) + 1):
        if count >= fewest:
            reached = _merged(np.vstack([reached, sums]))
        following = _merged((sums[:, None] + claim).reshape(-1, 2))
        if len(sums) == 1 and count >= max(fewest, 1):
            # One interval that meets the next sum's, and is wider than a claim's gaps, leaves no gap from here on.
            start, end = sums[0]
            if following.min() <= end and start + widest_gap <= end:
                break
        sums = following
    return between(reached)


def of_listed_sums(claim: FloatArray, occurs: BoolArray) -> FloatArray:
    """The same for a sum of any number ``k`` of claims with ``occurs[k]``."""
    sums, reached = np.zeros((1, 2)), []
    for is_possible in occurs:
        if is_possible:
            reached.append(sums)
        sums = _merged((sums[:, None] + claim).reshape(-1, 2))
    return between(np.vstack(reached))


def _merged(intervals: FloatArray) -> FloatArray:
    return around(between(intervals), intervals.min(), intervals.max())[:_MOST_INTERVALS]


def of_density(pdf: Callable[[FloatArray], FloatArray], quantiles: FloatArray) -> FloatArray:
    """Search between successive quantiles for intervals on which a density is zero."""
    shares = np.arange(_PROBES_PER_CELL) / _PROBES_PER_CELL
    x = np.append(quantiles[:-1, None] + np.diff(quantiles)[:, None] * shares, quantiles[-1])
    empty = pdf(x) <= 0
    empty[[0, -1]] = False
    changes = np.flatnonzero(np.diff(empty))
    if not changes.size:
        return NO_GAPS
    left, right = bisect(lambda at: (pdf(at) <= 0) != empty[changes], x[changes], x[changes + 1])
    gaps = np.where(empty[changes], right, left).reshape(-1, 2)
    lows, highs = gaps.T
    return gaps[highs - lows >= NARROWEST * (quantiles[-1] - quantiles[0])]


def lower_quantiles(margin: HasGaps, x: FloatArray, cdf: FloatArray, sf: FloatArray) -> FloatArray:
    """Move rough quantiles ``x`` to the right side of every gap, and to its start where the level is the gap's own."""
    if not len(margin.gaps):
        return x
    cdf_on_gaps, sf_on_gaps = margin.cdf_and_sf(margin.gaps.mean(axis=1))

    def gaps_passed(slack: float) -> IntArray:
        from_below = np.searchsorted(cdf_on_gaps, cdf * (1 - slack))
        from_above = np.searchsorted(-sf_on_gaps, -sf * (1 + slack))
        return np.where(cdf < sf, from_below, from_above)

    passed = gaps_passed(SAME)
    floor, cap = around(margin.gaps, -np.inf, np.inf)[passed].T
    on_a_gap = gaps_passed(-SAME) > passed
    return np.where(on_a_gap, cap, x.clip(floor, cap))
