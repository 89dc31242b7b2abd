"""Column generation over a large but listed set of columns."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.linear import Master

GAP = 1e-9
"""A program is solved when its value and its bound are this close. Costs are scaled to be near 1."""


class Solution(NamedTuple):
    value: float
    bound: float
    """No weights cost less. This holds for any duals, so also when time ran out."""
    columns: Array
    weights: Array
    duals: Array


class Program(ABC):
    """Costs are a matrix with one entry a column; each row of it offers its best column in each round."""

    lower: Array
    upper: Array
    feasible: Array
    """Columns on which some weights meet all the rows."""
    _recent: Array = np.empty(0, int)

    @abstractmethod
    def features(self, columns: Array) -> Array: ...

    @abstractmethod
    def priced(self, duals: Array) -> Array:
        """``features @ duals`` for every column, as a new matrix."""

    def minimise(self, costs: Array, budget: Budget, slack: Array | None = None) -> Solution:
        """``slack`` lists rows that may be missed, at a cost of 1 for each unit."""
        master = Master(self.lower, self.upper)
        skip = 0 if slack is None else 2 * len(slack)
        if slack is not None:
            units = np.eye(len(self.lower))[slack]
            master.add(np.ones(skip), np.vstack([units, -units]), mass=0)
        pool, new, bound = np.empty(0, int), np.union1d(self.feasible, self._recent), -np.inf
        while True:
            master.add(costs.ravel()[new], self.features(new))
            pool, optimum = np.append(pool, new), master.solve()
            duals = optimum.duals
            reduced = self.priced(-duals)
            reduced += costs
            offers = np.arange(len(costs)) * costs.shape[1] + reduced.argmin(axis=1)
            offers = np.arange(costs.size) if costs.size <= 1024 else offers
            gains = reduced.ravel()[offers] + np.minimum(duals * self.lower, duals * self.upper).sum()
            bound = max(bound, gains.min())
            enough = optimum.value - GAP * max(1, abs(optimum.value))
            best = np.argsort(gains)[: 100 + 4 * len(duals)]
            new = np.setdiff1d(offers[best[gains[best] < enough]], pool)
            if bound >= enough or not len(new) or (slack is None and budget.spent):
                break
        weights = optimum.weights[skip:]
        self._recent = pool[weights > 0]
        return Solution(optimum.value, bound, self._recent, weights[weights > 0], duals)
