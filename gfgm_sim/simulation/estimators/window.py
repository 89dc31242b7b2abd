"""Exact order statistics from a stream.

Only the draws in a window around the running quantile are kept; those above it are summed and those below it
counted. The window narrows as the quantile settles, so it holds about ``sqrt(n)`` draws, and the result is
the one that sorting all ``n`` would give.
"""

import math

import numpy as np

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.simulation.estimators.order_statistics import Kept, OrderStatistics, within
from gfgm_sim.simulation.estimators.tally import Tally
from gfgm_sim.simulation.sources import Block

REACH = 8.0
"""How many standard errors the window covers on each side. The quantile practically never moves that far."""
_SLACK_PER_ERROR = 4
"""Draws added for each standard error of reach, since a thin tail's count is far from normal."""


class Window:
    def __init__(self, level: float, replicates: int, weighted: bool, reach: float = REACH) -> None:
        self.level, self.replicates, self.weighted, self.reach = level, replicates, weighted, reach
        self.ends = Interval(-math.inf, math.inf)
        self.centre = math.nan
        """The first estimate of the quantile. Excesses are summed from there, to keep their digits."""
        self.largest = -math.inf
        self.above = Tally(replicates, features=2)
        self._parts: list[Kept] = []
        self._statistics: OrderStatistics | None = None

    def fresh(self) -> "Window":
        other = Window(self.level, self.replicates, self.weighted, self.reach)
        other.ends, other.centre, other.largest = self.ends, self.centre, self.largest
        return other

    def add(self, block: Block) -> None:
        chosen = np.flatnonzero(block.total >= self.ends.low)
        total = block.total[chosen]
        weight = np.ones(len(total)) if block.weight is None else block.weight[chosen]
        self.largest = max(self.largest, total.max(initial=-math.inf))

        is_above = total > self.ends.high
        excess = total[is_above] - self.centre
        self.above.add(np.array([weight[is_above], weight[is_above] * excess]), block.replicate, len(block.total))

        inside = Kept(total, np.full(len(total), block.replicate), weight, weight**2).at(~is_above)
        self._keep(_with_ties_merged(inside.at(np.argsort(inside.total))))

    def merge(self, other: "Window") -> None:
        self.above.merge(other.above)
        self.largest = max(self.largest, other.largest)
        self._keep(other.kept)

    def narrow(self) -> None:
        """Close in on the quantile, or raise ``WindowMissedError``."""
        quantile = self.statistics.quantile
        if math.isnan(self.centre):
            self.centre, self._statistics = quantile, None
        seen = self.statistics
        error = seen.level_error if self.above.draws.all() else 0.0
        if not self.weighted:  # Replicates can understate the error where the total has atoms, or not all have begun.
            error = max(error, seen.binomial_error)
        self.ends = seen.quantiles_around(self.reach * error, slack=_SLACK_PER_ERROR * self.reach)
        self.above = seen.beyond(self.ends.high)
        self._parts = []
        self._keep(seen.kept.at(within(self.ends, seen.kept.total)))

    @property
    def kept(self) -> Kept:
        if len(self._parts) > 1:
            draws = Kept(*(np.concatenate(column) for column in zip(*self._parts, strict=True)))
            self._parts = [_with_ties_merged(draws.at(np.lexsort((draws.replicate, draws.total))))]
        return self._parts[0]

    @property
    def statistics(self) -> OrderStatistics:
        """Of the draws so far."""
        if self._statistics is None:
            self._statistics = OrderStatistics(
                level=self.level,
                weighted=self.weighted,
                window=self.ends,
                kept=self.kept,
                above=self.above,
                centre=self.centre,
                largest=self.largest,
            )
        return self._statistics

    def _keep(self, draws: Kept) -> None:
        self._parts.append(draws)
        self._statistics = None


def _with_ties_merged(draws: Kept) -> Kept:
    """Sorted draws, with one entry for those that have the same total and replicate."""
    is_new = (draws.total[1:] != draws.total[:-1]) | (draws.replicate[1:] != draws.replicate[:-1])
    if is_new.all():
        return draws
    starts = np.flatnonzero(np.concatenate([[True], is_new]))
    weight, squared_weight = np.add.reduceat(draws.weight, starts), np.add.reduceat(draws.squared_weight, starts)
    return Kept(draws.total[starts], draws.replicate[starts], weight, squared_weight)
