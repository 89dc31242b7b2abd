"""Linear programs over probability weights, on HiGHS, to which columns can be added between solves."""

from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.inputs import Array

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


class Optimum(NamedTuple):
    value: float
    weights: Array
    duals: Array


class Master:
    """Minimise ``costs @ w`` over weights ``w >= 0`` that sum to 1, with ``lower <= w @ features <= upper``."""

    def __init__(self, lower: Array, upper: Array) -> None:
        import highspy

        self._highs, self._optimal = highspy.Highs(), highspy.HighsModelStatus.kOptimal
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        none = np.empty(0, np.int32)
        self._highs.addRows(len(lower) + 1, np.append(1.0, lower), np.append(1.0, upper), 0, none, none, np.empty(0))

    def add(self, costs: Array, features: Array, mass: float = 1.0) -> None:
        """Add a column for each row of features. With ``mass=0`` they are slacks, not outcomes."""
        n = len(costs)
        matrix = np.column_stack([np.full(n, mass), features])
        columns, rows = np.nonzero(matrix)
        starts = np.searchsorted(columns, np.arange(n)).astype(np.int32)
        entries = len(rows), starts, rows.astype(np.int32), matrix[columns, rows]
        self._highs.addCols(n, np.asarray(costs, float), np.zeros(n), np.full(n, np.inf), *entries)

    def forbid(self, columns: Array) -> None:
        columns = np.unique(columns).astype(np.int32)
        self._highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), np.zeros(len(columns)))

    def try_solve(self) -> Optimum | None:
        for _ in range(2):
            self._highs.run()
            if self._highs.getModelStatus() == self._optimal:
                solution = self._highs.getSolution()
                weights, duals = np.array(solution.col_value).clip(min=0), np.array(solution.row_dual[1:])
                return Optimum(self._highs.getObjectiveValue(), weights, duals)
            self._highs.clearSolver()  # A warm start can stall where a cold one does not.
            self._highs.setOptionValue("dual_feasibility_tolerance", 1e-8)
        return None

    def solve(self) -> Optimum:
        if (optimum := self.try_solve()) is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise LimitError(f"a linear program could not be solved to full precision ({status})")
        return optimum
