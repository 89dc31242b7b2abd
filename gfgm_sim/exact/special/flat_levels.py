"""VaR at a level that falls on a flat stretch of the cdf, as 0.995 does in a book with a 1-in-200 scenario.

Along the stretch, round-off hides which side of the level the cdf is on. But if an event ``A`` has the level as its
probability, the quantile is where ``P(A, S > t)`` has fallen to ``P(not A, S <= t)``. Both are small, and both can be
had to relative precision.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gfgm_sim.exact.special.far_tails import ABOVE, AT_OR_BELOW, tail_probability
from gfgm_sim.exact.special.scenarios import Divide, Scenario
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.types import FloatArray

_CELLS_IN_ALL = 2**16
"""What one weighing of both tails may take, over all scenarios and kinds of risk."""
_CELLS = Interval(2**7, 2**14)
"""For one risk. With fewer a weighing would tell nothing."""
_HAIR = 1e-10
"""A relative distance from the start of the worse scenarios. Most quantiles on a flat stretch lie within it."""
_MOST_LOG_ODDS = 700
"""A quantile ``x`` past that start owes to the milder scenarios a share that shifts each part by this times ``x``."""


def quantile_between(risks: Risks, divide: Divide, stretch: Interval, rtol: float) -> MeasureEstimate:
    """The lower quantile, which lies within ``stretch``, with an error that may exceed ``rtol``.

    It has shares where the milder scenarios end or the worse ones begin.
    """
    milder_ends = np.array([scenario.highs for scenario in divide.milder])
    worse_starts = np.array([scenario.lows for scenario in divide.worse])
    last_mild, first_worse = max(map(_total, milder_ends)), min(map(_total, worse_starts))
    if last_mild <= first_worse:
        return MeasureEstimate(last_mild, 0.0, *_shares_at(last_mild, milder_ends))

    overlap = Interval(max(stretch.low, first_worse), min(stretch.high, last_mild))
    found = _Balance(risks, divide).narrow(overlap, rtol)
    at_the_start = found.low == first_worse
    value, error = (found.low, found.width) if at_the_start else (found.middle, found.width / 2)
    if math.isinf(first_worse):
        return MeasureEstimate(value, error)
    shares, share_errors = _shares_at(first_worse, worse_starts)
    doubt = min(_MOST_LOG_ODDS * (found.high - first_worse), found.high - risks.support.low)
    return MeasureEstimate(value, error, shares + (value - first_worse) / risks.d, share_errors + doubt)


def _total(ends: FloatArray) -> float:
    total = float(ends.sum())
    return float(without_noise(np.array(total), np.abs(ends).sum())) if math.isfinite(total) else total


def _shares_at(total: float, ends: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The risks' values in the scenario that has this total at an end. How far several such differ is an error."""
    rows = np.array([row for row in ends if _total(row) == total])
    return rows.mean(axis=0), np.ptp(rows, axis=0)


class _Balance:
    """Weighs the tail of the milder scenarios above a point against that of the worse ones below it."""

    def __init__(self, risks: Risks, divide: Divide) -> None:
        self._risks, self._divide = risks, divide
        pieces = len(risks.kinds) * (len(divide.milder) + len(divide.worse))
        self._cells = int(min(_CELLS_IN_ALL // pieces, _CELLS.high))

    def narrow(self, known: Interval, rtol: float) -> Interval:
        if self._cells < _CELLS.low:
            return known
        verdict = cache(self._verdict)
        size = max(abs(known.low), abs(known.high))
        if verdict(known.low + _HAIR * size) < 0:
            return Interval(known.low, known.low + _HAIR * size)
        precision = rtol * size / 4
        low = bisect(lambda t: verdict(t) > 0, known, precision).low
        high = bisect(lambda t: verdict(t) >= 0, known, precision).high
        return Interval(low, high)

    def _verdict(self, t: float) -> int:
        """1 if the quantile surely lies above ``t``, -1 if it surely does not, and else 0."""
        milder = self._tail(self._divide.milder, t, ABOVE)
        worse = self._tail(self._divide.worse, t, AT_OR_BELOW)
        if milder.low > worse.high:
            return 1
        return -1 if milder.high <= worse.low else 0

    def _tail(self, scenarios: list[Scenario], t: float, side: int) -> Interval:
        limits = [tail_probability(self._risks, scenario, t, side, self._cells) for scenario in scenarios]
        return Interval(*np.sum(limits, axis=0))


def bisect(holds: Callable[[float], bool], interval: Interval, width: float) -> Interval:
    """Halve an interval, keeping an end where something holds on the left, and one where it does not on the right."""
    while interval.width > width and interval.low < (middle := interval.middle) < interval.high:
        interval = Interval(middle, interval.high) if holds(middle) else Interval(interval.low, middle)
    return interval
