"""VaR at a level that falls on a flat stretch of the cdf, as 0.995 does in a book with a 1-in-200 scenario.

Along the stretch, round-off hides which side of the level the cdf is on. But if an event ``A`` has the level as its
probability, the quantile is where ``P(A, S > t)`` has fallen to ``P(not A, S <= t)``. Both are small, and both can be
had to relative precision.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from gfgm_sim.exact.core.read_off import ComputedTotal, Row
from gfgm_sim.exact.special.far_tails import ABOVE, AT_OR_BELOW, tail_probability
from gfgm_sim.exact.special.flat_shares import with_rough_shares
from gfgm_sim.exact.special.leaps import nudge_at
from gfgm_sim.exact.special.scenarios import Divide, Scenario, divide
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.roots import bisect_to
from gfgm_sim.numerics.types import FloatArray

_VALLEY = 100
"""The cdf is flat where the density is this many times lower than it is at slightly different levels."""
_SOLID_ATOM = 1e-7
"""The smallest probability after which the next value of a discrete total is not taken to be lost in round-off."""
_PART_OF_RTOL = 1 / 4
"""A stretch that uses up no more of the tolerance needs no closer look."""
_CELLS_IN_ALL = 2**16
"""What one weighing of both tails may take, over all scenarios and kinds of risk."""
_CELLS = Interval(2**7, 2**14)
"""For one risk. With fewer a weighing would tell nothing."""
_HAIR = 1e-10
"""A relative distance from the start of the worse scenarios. Most quantiles on a flat stretch lie within it."""
_MOST_LOG_ODDS = 700
"""A quantile ``x`` past that start owes to the milder scenarios a share that shifts each part by this times ``x``."""


class FlatLevels:
    """Reads one book off ever finer schemes. A quantile whose event is found is settled for all of them."""

    def __init__(self, rtol: float) -> None:
        self._rtol = rtol
        self._settled: dict[float, MeasureEstimate] = {}

    def row(self, total: ComputedTotal, measure: TailMeasure, allocate: bool) -> Row | None:
        """None unless the measure is a VaR on a flat stretch. Without the event behind it, the stretch is the error."""
        risks, level = total.risks, measure.level
        if not isinstance(measure, VaR):
            return None
        if level in self._settled:
            return Row.settled(self._settled[level])
        stretch = total.quantile_range(level, total.scheme.tie)
        if not self._is_flat(total, level, stretch):
            return None
        reach = total.rounding.reach if total.rounding else 0.0
        event = divide(risks, total.rule, level, tie=total.scheme.tie, width=stretch.width / 2)
        if event is None:
            figure = MeasureEstimate(stretch.middle, stretch.width / 2)
        else:
            figure = _quantile_between(risks, event, Interval(stretch.low - reach, stretch.high + reach), self._rtol)
        if allocate and figure.shares is None:
            figure = with_rough_shares(figure, risks, total.rule, event)
        if event is None:
            return replace(Row.settled(figure), error=reach)
        self._settled[level] = figure
        return Row.settled(figure)

    def _is_flat(self, total: ComputedTotal, level: float, stretch: Interval) -> bool:
        """Whether round-off, and no lack of resolution, leaves the quantile open."""
        scheme = total.scheme
        if scheme.discrete:
            return stretch.width > 0 and total.mass_of(scheme.at(stretch.low)) < _SOLID_ATOM
        if stretch.width <= _PART_OF_RTOL * self._rtol * max(abs(stretch.middle), total.risks.spread):
            return False
        nudge = nudge_at(level)
        slope_here = stretch.width / scheme.tie  # Of the quantile function.
        slope_around = total.quantile_range(level, nudge).width / nudge
        return slope_here > _VALLEY * slope_around


def _quantile_between(risks: Risks, event: Divide, stretch: Interval, rtol: float) -> MeasureEstimate:
    """The lower quantile, which lies within ``stretch``, with an error that may exceed ``rtol``.

    It has shares where the milder scenarios end or the worse ones begin.
    """
    milder_ends = np.array([scenario.highs for scenario in event.milder])
    worse_starts = np.array([scenario.lows for scenario in event.worse])
    last_mild, first_worse = max(map(_total, milder_ends)), min(map(_total, worse_starts))
    if last_mild <= first_worse:
        return MeasureEstimate(last_mild, 0.0, *_shares_at(last_mild, milder_ends))

    overlap = Interval(max(stretch.low, first_worse), min(stretch.high, last_mild))
    found = _Balance(risks, event).narrow(overlap, rtol)
    at_the_start = found.low == first_worse
    value, error = (found.low, found.width) if at_the_start else (found.middle, found.width / 2)
    if math.isinf(first_worse):
        return MeasureEstimate(value, error)
    shares, share_errors = _shares_at(first_worse, worse_starts)
    shift = min(_MOST_LOG_ODDS * (found.high - first_worse), found.high - risks.support.low)
    return MeasureEstimate(value, error, shares + (value - first_worse) / risks.d, share_errors + shift)


def _total(ends: FloatArray) -> float:
    total = float(ends.sum())
    return float(without_noise(np.array(total), np.abs(ends).sum())) if math.isfinite(total) else total


def _shares_at(total: float, ends: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The risks' values in the scenario that has this total at an end. How far several such differ is an error."""
    rows = np.array([row for row in ends if _total(row) == total])
    return rows.mean(axis=0), np.ptp(rows, axis=0)


class _Balance:
    """Weighs the tail of the milder scenarios above a point against that of the worse ones below it."""

    def __init__(self, risks: Risks, event: Divide) -> None:
        self._risks, self._event = risks, event
        rounded_risks = len(risks.kinds) * risks.state_count // 2 * (len(event.milder) + len(event.worse))
        self._cells = int(min(_CELLS_IN_ALL // rounded_risks, _CELLS.high))

    def narrow(self, known: Interval, rtol: float) -> Interval:
        if self._cells < _CELLS.low:
            return known
        verdict = cache(self._verdict)
        size = max(abs(known.low), abs(known.high))
        if verdict(known.low + _HAIR * size) < 0:
            return Interval(known.low, known.low + _HAIR * size)
        precision = rtol * size / 4
        low = bisect_to(lambda t: verdict(t) > 0, known, precision).low
        high = bisect_to(lambda t: verdict(t) >= 0, known, precision).high
        return Interval(low, high)

    def _verdict(self, t: float) -> int:
        """1 if the quantile surely lies above ``t``, -1 if it surely does not, and else 0."""
        milder = self._tail(self._event.milder, t, ABOVE)
        worse = self._tail(self._event.worse, t, AT_OR_BELOW)
        if milder.low > worse.high:
            return 1
        return -1 if milder.high <= worse.low else 0

    def _tail(self, scenarios: list[Scenario], t: float, side: int) -> Interval:
        limits = [tail_probability(self._risks, scenario, t, side, self._cells) for scenario in scenarios]
        return Interval(*np.sum(limits, axis=0))
