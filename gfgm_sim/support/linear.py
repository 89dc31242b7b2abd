"""Linear programs over probability weights, on HiGHS, to which columns can be added between solves."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.numerics.types import FloatArray, IntArray

_TIGHTEST = 1e-10
"""HiGHS accepts no smaller tolerance."""
_SECOND_TRY = 1e-8
"""The tolerance on the duals where the tightest could not be met. That on the rows stays."""
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
"""Their numbers in HiGHS."""
_OPTIONS: dict[str, bool | str | float] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": _TIGHTEST,
    "dual_feasibility_tolerance": _TIGHTEST,
}


class Optimum(NamedTuple):
    value: float
    weights: FloatArray
    duals: FloatArray
    """One for each feature."""


class Master:
    """Minimise ``costs @ w`` over weights ``w >= 0`` that sum to 1, with ``lower <= w @ features <= upper``.

    HiGHS keeps rows and bounds only within its tolerance, and accepts none below 1e-10. It works on the weights times
    ``magnification``, so a solution's rows hold within 1e-10 over that.

    New columns leave the last basis feasible, so where they are all that changes, the ``primal`` simplex is quicker.
    """

    def __init__(self, lower: FloatArray, upper: FloatArray, magnification: float = 1.0, primal: bool = False) -> None:
        import highspy

        self._highs, self._optimal = highspy.Highs(), highspy.HighsModelStatus.kOptimal
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX)
        self._failed, self._magnification = highspy.HighsStatus.kError, magnification
        self._forbidden = np.empty(0, np.int32)
        lower, upper = (magnification * np.append(1.0, ends) for ends in (lower, upper))
        none = np.empty(0, np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, none, none, np.empty(0))

    def add(self, costs: FloatArray, features: FloatArray | IntArray, mass: float = 1.0) -> None:
        """Add a column for each row of features. With ``mass=0`` they are slacks, not outcomes."""
        n = len(costs)
        matrix = np.column_stack([np.full(n, mass), features])
        columns, rows = np.nonzero(matrix)
        starts = np.searchsorted(columns, np.arange(n)).astype(np.int32)
        sparse_columns = len(rows), starts, rows.astype(np.int32), matrix[columns, rows]
        least, most = np.zeros(n), np.full(n, np.inf)
        status = self._highs.addCols(n, np.asarray(costs, float), least, most, *sparse_columns)
        if status == self._failed or np.isnan(costs).any():
            raise LimitError("a linear program has coefficients beyond the solver's range")

    def forbid(self, columns: IntArray) -> None:
        """Give these columns a weight of exactly 0 from here on."""
        columns = np.unique(columns).astype(np.int32)
        self._forbidden = np.union1d(self._forbidden, columns)
        self._highs.changeColsBounds(len(columns), columns, np.zeros(len(columns)), np.zeros(len(columns)))

    def try_solve(self) -> Optimum | None:
        """The optimum, or None if there is none or the solver cannot find it."""
        return self._run() or self._run()  # After a failure, the second run starts cold.

    def _run(self) -> Optimum | None:
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            self._highs.clearSolver()  # A warm start can stall where a cold one does not.
            self._highs.setOptionValue("dual_feasibility_tolerance", _SECOND_TRY)
            self._highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
            return None
        solution = self._highs.getSolution()
        weights = np.array(solution.col_value).clip(min=0)
        weights[self._forbidden] = 0
        return Optimum(
            value=self._highs.getObjectiveValue() / self._magnification,
            weights=weights / self._magnification,
            duals=np.array(solution.row_dual[1:]),  # The first row is the sum of the weights.
        )

    def solve(self) -> Optimum:
        if (optimum := self.try_solve()) is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise LimitError(f"a linear program could not be solved to full precision ({status})")
        return optimum
