"""What the draws around one quantile say: where it lies, how surely, and what lies beyond."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import ROUND_OFF
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray
from gfgm_sim.simulation.estimators.tally import Tally

Z95 = 1.959964
"""So many standard errors to each side make a 95% interval."""
NEAR = 3.0
"""Draws within this many standard errors of the level are near the quantile: it could lie at any of them."""
_FAR = 2 * NEAR
"""A tail probability that is this many of its standard errors from the level has no bearing on the quantile."""
TIED = 1.5
"""An effective number of draws above this is more than one draw, whatever the weights."""
_COUNT_ALONE = np.array([1.0, 0.0])
"""The slopes that pick the count from a tally of counts and excesses."""


class Kept(NamedTuple):
    """Draws. One entry may stand for several that have the same total and replicate."""

    total: FloatArray
    replicate: IntArray
    weight: FloatArray
    squared_weight: FloatArray

    def at(self, chosen: BoolArray | IntArray) -> "Kept":
        return Kept(self.total[chosen], self.replicate[chosen], self.weight[chosen], self.squared_weight[chosen])


class Exceedance(NamedTuple):
    chance: float
    stderr: float


class WindowMissedError(Exception):
    """The quantile has left its window, and the run must be repeated with a wider one."""


def within(span: Interval, totals: FloatArray) -> BoolArray:
    return (totals >= span.low) & (totals <= span.high)


@dataclass(frozen=True, eq=False)
class OrderStatistics:
    """A window's draws at one moment.

    Attributes:
        window: The totals between which every draw was kept.
        kept: Those draws, in rising order.
        above: Of the draws above the window, two features: 1, and the excess over ``centre``.
        largest: The largest total of all.
    """

    level: float
    weighted: bool
    window: Interval
    kept: Kept
    above: Tally
    centre: float
    largest: float

    @cached_property
    def draws(self) -> float:
        return float(self.above.draws.sum())

    @cached_property
    def quantile(self) -> float:
        """The smallest draw with at most ``1 - level`` of the weight above it."""
        position = self._position(1 - self.level)
        is_above = position == len(self.kept.total)
        is_below = position < 0 and self.window.low > -math.inf
        if is_above or is_below:
            raise WindowMissedError
        return float(self.kept.total[max(position, 0)])

    @property
    def binomial_error(self) -> float:
        """What ``level_error`` is for plain draws."""
        return math.sqrt(self.level * (1 - self.level) / self.draws)

    @cached_property
    def level_error(self) -> float:
        """The standard error of the estimate of a tail probability of ``1 - level``."""
        if not self.weighted and self.above.replicates == 1:
            return self.binomial_error
        above, reaching = self.exceedance(self.quantile), self.reaching(self.quantile)
        if not self.weighted:
            return max(above.stderr, reaching.stderr, 1 / self.draws)  # See Tally.grain.
        # A large atom, such as no loss at all, reaches out of the tail. Its chance has a large error, of no account.
        is_far_from_level = reaching.chance - (1 - self.level) > _FAR * reaching.stderr
        return above.stderr if is_far_from_level else max(above.stderr, reaching.stderr)

    def span(self, errors: float, slack: float = 0) -> Interval:
        """The draws that many standard errors of the level, plus ``slack`` draws, to each side of the quantile."""
        ends = self.quantiles_around(errors * self.level_error, slack)
        least, greatest = self.kept.total[0], self.kept.total[-1]
        return Interval(min(max(ends.low, least), greatest), max(min(ends.high, greatest), least))

    def quantiles_around(self, shift: float, slack: float) -> Interval:
        """The quantiles at the level less and plus ``shift`` and ``slack`` draws, as far as the window goes."""
        usual_weight = 1 - self.level if self.weighted else 1
        shift += slack / self.draws * usual_weight
        first, last = self._position(1 - self.level + shift), self._position(1 - self.level - shift)
        totals = self.kept.total
        low = self.window.low if first < 0 else totals[min(first, len(totals) - 1)]
        high = self.window.high if last == len(totals) else totals[max(last, 0)]
        return Interval(low, high)

    def gap(self, span: Interval) -> Interval | None:
        """The range without draws that makes up most of a span, if there is one."""
        totals = self.kept.total[within(span, self.kept.total)]
        steps = np.diff(totals)
        if len(steps) == 0 or steps.max() <= span.width / 2:
            return None
        widest = steps.argmax()
        return Interval(totals[widest], totals[widest + 1])

    def count(self, span: Interval) -> float:
        """The effective number of draws in a span that holds some."""
        inside = self.kept.at(within(span, self.kept.total))
        return float(inside.weight.sum() ** 2 / inside.squared_weight.sum())

    def ties(self, value: float) -> float:
        """The effective number of draws that share the value of a kept draw."""
        return self.count(Interval(value, value))

    def rival_atom(self) -> float | None:
        """An atom that the quantile may or may not lie on: the draws' own quantile, or else the heaviest near it."""
        interval = self.span(Z95)
        if interval.width == 0:
            return None
        if self.ties(self.quantile) > TIED:
            return self.quantile
        inside = self.kept.at(within(interval, self.kept.total))
        totals, which = np.unique(inside.total, return_inverse=True)
        weights, squared_weights = np.bincount(which, inside.weight), np.bincount(which, inside.squared_weight)
        is_atom = weights**2 / squared_weights > TIED
        return float(totals[is_atom][weights[is_atom].argmax()]) if is_atom.any() else None

    def exceedance(self, t: float) -> Exceedance:
        """The estimate of ``P(S > t)``, for ``t`` in the window."""
        tally = self.beyond(t)
        chance, _ = tally.means
        return Exceedance(float(chance), float(tally.stderr(_COUNT_ALONE)))

    def usual_weight_from(self, t: float) -> float:
        """The mean weight of the draws that reach ``t``, each counted by its own weight. It is 1 for plain draws."""
        tally = self.beyond(math.nextafter(t, -math.inf))
        chance, _ = tally.means
        return float(tally.products[0, 0] / (chance * self.draws))

    def reaching(self, t: float) -> Exceedance:
        """The estimate of ``P(S >= t)``, for ``t`` in the window."""
        return self.exceedance(math.nextafter(t, -math.inf))

    def beyond(self, t: float) -> Tally:
        """What ``above`` would be if the window ended at ``t``."""
        over = self.kept.at(self.kept.total > t)
        excess = over.total - self.centre
        features = np.array([np.ones(len(excess)), excess])
        tally = self.above.copy()
        np.add.at(tally.sums, over.replicate, (features * over.weight).T)
        tally.products += np.einsum("an,bn->ab", features, features * over.squared_weight)
        in_one_draw = np.abs(features * over.squared_weight / over.weight)
        tally.peaks = np.maximum(tally.peaks, in_one_draw.max(axis=1, initial=0))
        return tally

    @cached_property
    def _weights_from_top(self) -> FloatArray:
        return np.cumsum(self.kept.weight[::-1])

    def _position(self, tail: float) -> int:
        """The first kept draw with at most this share above it; -1 or the length where that is outside."""
        # ``1 - level`` may round to a little less than the share of draws that it stands for.
        round_off = 0 if self.weighted else ROUND_OFF * self.draws
        weight_above, _ = self.above.sums.T
        room = tail * self.draws + round_off - weight_above.sum()
        if room < 0:
            return len(self.kept.total)
        fitting = int(self._weights_from_top.searchsorted(room, "right"))
        return len(self.kept.total) - 1 - fitting
