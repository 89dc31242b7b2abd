"""A linear program over a large but listed set of columns, and the limit that its duals prove.

Let the weights ``f`` sum to 1 and meet ``A f = b``. For any duals ``y``,

    cost f = y b + (cost - y A) f >= y b + min(cost - y A),

with the minimum over all columns. Every bound is computed in this way, so none relies on the solver's optimum.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.linear.column_generation import Pricing, column_generation
from gfgm_sim.numerics.tolerances import SOLVER_TOLERANCE
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support.linear import Master, Optimum

_FEW_COLUMNS = 1024
"""Up to this many columns, all are candidates in each round, which saves rounds at no cost."""
_ENTERING, _ENTERING_PER_ROW = 40, 4
"""How many columns may enter in a round: enough to replace the basis several times, and still a small program."""


class Solution(NamedTuple):
    value: float
    bound: float
    """No weights cost less. This holds for any duals, so also when time ran out."""
    columns: IntArray
    """Those with a positive weight."""
    weights: FloatArray
    duals: FloatArray


class RowMinima(NamedTuple):
    places: IntArray
    values: FloatArray


class _Candidates(NamedTuple):
    columns: IntArray
    bounds: FloatArray
    """Each one's reduced cost, plus the duals' own term. The least of them bounds the whole program."""


class Program(ABC):
    """Minimise the mean cost over probability weights on columns, with ``lower <= weights @ features <= upper``.

    Costs are a matrix with one entry for each column, and a column is its flat position in that matrix.
    """

    lower: FloatArray
    upper: FloatArray
    feasible: IntArray
    """Columns on which some weights meet all the rows."""
    _last_columns: IntArray = np.empty(0, int)
    """A search asks for similar costs in turn, so each solve starts from the best columns of the one before."""

    @abstractmethod
    def features(self, columns: IntArray) -> FloatArray:
        """For each of these columns, its entries in the program's rows."""

    @abstractmethod
    def priced(self, duals: FloatArray) -> FloatArray:
        """``features @ duals`` for every column, as a new matrix in the shape of the costs."""

    def least_in_rows(self, costs: FloatArray, duals: FloatArray) -> RowMinima:
        """Of the costs less ``priced``."""
        reduced = self.priced(-duals)
        reduced += costs
        places = reduced.argmin(axis=1)
        return RowMinima(places, reduced[np.arange(len(places)), places])

    def forget_last_solution(self) -> None:
        self._last_columns = np.empty(0, int)

    def minimise(
        self,
        costs: FloatArray,
        budget: Budget,
        soft_rows: IntArray | None = None,
        enough: float = np.inf,
        gap: float = SOLVER_TOLERANCE,
    ) -> Solution:
        """By column generation, in which each round prices every column.

        ``soft_rows`` may be missed, at a cost of 1 for each unit. A bound above ``enough``, or within ``gap`` of the
        value, ends the work. Costs must be scaled to be near 1.
        """
        master = Master(self.lower, self.upper, primal=True)
        slacks = 0 if soft_rows is None else self._add_slacks(master, soft_rows)
        most_entering = _ENTERING + _ENTERING_PER_ROW * len(self.lower)

        def costs_and_features(columns: IntArray) -> tuple[FloatArray, FloatArray]:
            return costs.ravel()[columns], self.features(columns)

        def price(optimum: Optimum, pool: IntArray) -> Pricing:
            candidates = self._candidates(costs, optimum.duals)
            good_enough = optimum.value - gap * max(1, abs(optimum.value))
            best = np.argsort(candidates.bounds)[:most_entering]
            self._last_columns = candidates.columns[best]
            improving = candidates.columns[best[candidates.bounds[best] < good_enough]]
            return Pricing(np.setdiff1d(improving, pool), candidates.bounds.min(), goal=min(good_enough, enough))

        start = np.union1d(self.feasible, self._last_columns)
        optimum, pool, bound = column_generation(master, start, costs_and_features, price, budget)
        weights = optimum.weights[slacks:]
        used = weights > 0
        self._last_columns = np.append(pool[used], self._last_columns)
        return Solution(optimum.value, bound, columns=pool[used], weights=weights[used], duals=optimum.duals)

    def _add_slacks(self, master: Master, rows: IntArray) -> int:
        """Let each of these rows be missed in either direction. Returns the number of slacks."""
        units = np.eye(len(self.lower))[rows]
        slacks = np.vstack([units, -units])
        master.add(np.ones(len(slacks)), slacks, mass=0)
        return len(slacks)

    def _candidates(self, costs: FloatArray, duals: FloatArray) -> _Candidates:
        """The best column in each row of the costs. All weights cost at least ``y b + min(cost - y A)``."""
        own_term = np.minimum(duals * self.lower, duals * self.upper).sum()
        if costs.size <= _FEW_COLUMNS:
            return _Candidates(np.arange(costs.size), (costs - self.priced(duals)).ravel() + own_term)
        height, width = costs.shape
        places, values = self.least_in_rows(costs, duals)
        return _Candidates(np.arange(height) * width + places, values + own_term)
