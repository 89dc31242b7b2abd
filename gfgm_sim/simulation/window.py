"""Exact order statistics from a stream.

Only the draws in a window around the running quantile are kept; those above it are summed and those below it
counted. The window narrows as the quantile settles, so it holds about ``sqrt(n)`` draws, and the result is
the one that sorting all ``n`` would give.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.simulation.sources import Block
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.support.inputs import Array

REACH = 8.0
"""How many standard errors the window covers on each side."""
Z95 = 1.959964
NEAR = 3.0
"""Draws within this many standard errors of the level are near the quantile: it could lie at any of them."""


class Span(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def holds(self, totals: Array) -> Array:
        return (totals >= self.low) & (totals <= self.high)


class Exceedance(NamedTuple):
    chance: float
    stderr: float


class WindowMissedError(Exception):
    """The quantile has left its window, and the run must be repeated with a wider one."""


class Window:
    def __init__(self, level: float, replicates: int, weighted: bool, reach: float = REACH) -> None:
        self.level, self.weighted, self.reach = level, weighted, reach
        self.low, self.high, self.centre = -math.inf, math.inf, math.nan
        self.largest = -math.inf
        self.above = Tally(replicates, 2)
        """The count of draws above the window, and their excess over the centre."""
        self._kept: list[Array] = []
        """Rows of value, replicate, sum of weights and sum of squared weights."""

    def fresh(self) -> "Window":
        other = copy.copy(self)
        other.above, other._kept = Tally(len(self.above.draws), 2), []
        return other

    def add(self, block: Block) -> None:
        chosen = np.flatnonzero(block.total >= self.low)
        x = block.total[chosen]
        weight = np.ones(len(x)) if block.weight is None else block.weight[chosen]
        self.largest = max(self.largest, x.max(initial=-math.inf))
        over = x > self.high
        features = np.stack([weight[over], weight[over] * (x[over] - self.centre)])
        self.above.add(features, None, block.replicate, len(block.total))
        x, weight = x[~over], weight[~over]
        self._kept.append(_merge_ties(np.stack([x, np.full(len(x), block.replicate), weight, weight**2])))

    def merge(self, other: "Window") -> None:
        self.above.merge(other.above)
        self.largest = max(self.largest, other.largest)
        self._kept.append(other.kept)

    @property
    def kept(self) -> Array:
        if len(self._kept) > 1:
            self._kept = [_merge_ties(np.hstack(self._kept))]
        return self._kept[0]

    @property
    def draws(self) -> float:
        return float(self.above.draws.sum())

    def narrow(self) -> None:
        quantile = self.quantile()
        if math.isnan(self.centre):
            self.centre = quantile
        error = self.level_error()
        if not self.weighted:  # Replicates can understate the error where the total has atoms.
            error = max(error, self._binomial_error())
        self.low, self.high = self._shifted(self.reach * error, slack=4 * self.reach)
        self.above = self.beyond(self.high)
        self._kept = [self.kept[:, (self.kept[0] >= self.low) & (self.kept[0] <= self.high)]]

    def quantile(self) -> float:
        """The smallest draw with at most ``1 - level`` of the weight above it."""
        position = self._position(1 - self.level)
        if position == self.kept.shape[1] or (position < 0 and self.low > -math.inf):
            raise WindowMissedError
        return float(self.kept[0, max(position, 0)])

    def span(self, errors: float, slack: float = 0) -> Span:
        """The draws that many standard errors of the level, plus ``slack`` draws, to each side of the quantile."""
        return Span(*np.clip(self._shifted(errors * self.level_error(), slack), *self.kept[0, [0, -1]]))

    def _shifted(self, shift: float, slack: float) -> Span:
        shift += slack / self.draws * (1 - self.level if self.weighted else 1)
        first, last = self._position(1 - self.level + shift), self._position(1 - self.level - shift)
        x = self.kept[0]
        low = self.low if first < 0 else x[min(first, len(x) - 1)]
        return Span(low, self.high if last == len(x) else x[max(last, 0)])

    def gap(self, span: Span) -> Span | None:
        """The stretch without draws that makes up most of a span, if there is one."""
        x = self.kept[0, span.holds(self.kept[0])]
        steps = np.diff(x)
        if not len(steps) or steps.max() <= span.width / 2:
            return None
        return Span(x[steps.argmax()], x[steps.argmax() + 1])

    def count(self, span: Span) -> float:
        """The effective number of draws in a span that holds some."""
        weight, squares = self.kept[2:, span.holds(self.kept[0])].sum(axis=1)
        return float(weight**2 / squares)

    def ties(self, value: float) -> float:
        """The effective number of draws that share the value of a kept draw."""
        return self.count(Span(value, value))

    def _binomial_error(self) -> float:
        return math.sqrt(self.level * (1 - self.level) / self.draws)

    def level_error(self) -> float:
        """The standard error of the estimate of a tail probability of ``1 - level``."""
        if not self.weighted and len(self.above.draws) == 1:
            return self._binomial_error()
        at = self.quantile()
        error = max(self.exceedance(t).stderr for t in (at, np.nextafter(at, -math.inf)))
        return error if self.weighted else max(error, 1 / self.draws)  # See Tally.grain.

    def exceedance(self, t: float) -> Exceedance:
        """The estimate of ``P(S > t)``, for ``t`` in the window, and its standard error."""
        tally = self.beyond(t)
        return Exceedance(float(tally.means[0]), float(tally.stderr(np.array([1.0, 0.0]))))

    def beyond(self, t: float) -> Tally:
        """What ``above`` would be if the window ended at ``t``."""
        x, replicate, weight, squares = self.kept[:, self.kept[0] > t]
        features = np.stack([np.ones(len(x)), x - self.centre])
        tally = copy.deepcopy(self.above)
        np.add.at(tally.sums, replicate.astype(int), (features * weight).T)
        tally.products += np.einsum("an,bn->ab", features, features * squares)
        tally.peaks = np.maximum(tally.peaks, np.abs(features * squares / weight).max(axis=1, initial=0))
        return tally

    def _position(self, tail: float) -> int:
        """The first kept draw with at most this share above it; -1 or the length where that is outside."""
        room = tail * self.draws + (0 if self.weighted else 1e-15 * self.draws) - self.above.sums[:, 0].sum()
        if room < 0:
            return self.kept.shape[1]
        return self.kept.shape[1] - 1 - int(np.searchsorted(np.cumsum(self.kept[2, ::-1]), room, "right"))


def _merge_ties(rows: Array) -> Array:
    rows = rows[:, np.lexsort(rows[1::-1])]
    starts = np.flatnonzero(np.append(True, (np.diff(rows[:2]) != 0).any(axis=0)))[: rows.shape[1]]
    if len(starts) == rows.shape[1]:
        return rows
    return np.vstack([rows[:2, starts], np.add.reduceat(rows[2:], starts, axis=1)])
