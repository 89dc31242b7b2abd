"""The risks' contributions, and which risks a table shows when it cannot show all."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from gfgm_sim.model.measures import Measure
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.report.blocks import SUMMED, TextTable, percent, stated
from gfgm_sim.report.figures import error_of, shares_of

MOST_ROWS_IN_TERMINAL = 40
MOST_ROWS_ON_PAGE = 60
MOST_ROWS_OF_SHARES = 12
"""Of the tables of shares under covers and stresses."""
_LARGEST = 20
"""The rows shown of a table that is too long to show whole."""
_CANCELLED = 1e-5
"""Of its largest term: a smaller sum is past the digits that the terms are shown with, and is shown as 0."""
_MeasureOrLabel = TypeVar("_MeasureOrLabel", Measure, str)


def main_measure(measures: Sequence[_MeasureOrLabel]) -> _MeasureOrLabel:
    """The first that was asked for. The mean says nothing of risk, so it leads only where it is alone."""
    return next((measure for measure in measures if str(measure) != "mean"), measures[0])


class Column(NamedTuple):
    """Figures that add up, with one for each risk or sector."""

    heading: str
    values: FloatArray
    errors: FloatArray
    is_simulated: bool = False
    """If so, the errors are standard errors."""

    @classmethod
    def of(cls, heading: str, table: xr.Dataset, variable: str = "allocation") -> "Column":
        error = error_of(table, variable)
        return cls(heading, table[variable].values, table[error].values, is_simulated=error.endswith("stderr"))

    @classmethod
    def of_means(cls, results: xr.Dataset) -> "Column":
        return cls("mean", results["mean"].values, np.zeros(results["mean"].shape))

    def cell(self, members: IntArray) -> str:
        return stated(self._sum(members), self.errors[members].sum(), self.is_simulated)

    @property
    def total(self) -> float:
        return self._sum(np.arange(len(self.values)))

    def _sum(self, members: IntArray) -> float:
        """Python's own takes infinite values of both signs without a warning."""
        terms = self.values[members].tolist()
        return 0.0 if abs(sum(terms)) < _CANCELLED * max(map(abs, terms)) else sum(terms)

    def percent(self, members: IntArray) -> str:
        """Their part of the total, if that is clearly positive."""
        if not self.errors.sum() < self.total < math.inf:
            return "-"
        if len(members) == len(self.values):
            return "100"
        return percent(self.values[members].sum(), self.errors[members].sum(), self.total, self.is_simulated)


def share_columns(results: xr.Dataset) -> dict[str, Column]:
    """By the label of each measure that has Euler contributions."""
    if "allocation" not in results:
        return {}
    known = shares_of(results).dropna("measure", how="all", subset=["allocation"])
    return {label: Column.of(f"share of {label}", known.sel(measure=label)) for label in known["measure"].values}


def rows_with_the_rest(names: Sequence[str], shown: IntArray) -> list[tuple[str, IntArray]]:
    """Each row's name and members: those that are shown, and then all others in one, so that columns add up."""
    rows = [(names[j], np.array([j])) for j in shown]
    if len(rest := np.delete(np.arange(len(names)), shown)):
        rows.append((f"the other {len(rest):,} together", rest))
    return rows


def rows_with_total(names: Sequence[str], shown: IntArray) -> list[tuple[str, IntArray]]:
    return [*rows_with_the_rest(names, shown), ("total", np.arange(len(names)))]


class Ranking(NamedTuple):
    sizes: FloatArray
    measure: str | None
    """The label of the measure whose contributions the sizes are. Without one they are the means."""

    @classmethod
    def of(cls, results: xr.Dataset) -> "Ranking":
        """By the contributions to the main measure of those that have any, or else by the means."""
        shares = share_columns(results)
        if not shares:
            return cls(results["mean"].values, None)
        finite = [label for label, column in shares.items() if math.isfinite(column.total)]
        label = main_measure(finite or list(shares))
        return cls(shares[label].values, label)

    def note(self, shown: int, what: str = "risks") -> str:
        """Under a table that shows only so many."""
        if shown >= len(self.sizes):
            return ""
        by = f"contribution to {self.measure}" if self.measure else "mean"
        return f"The {shown} largest of {len(self.sizes):,} {what}, by {by}; --json and --out give all."

    def shown(self, most: int) -> IntArray:
        """All in their own order if they fit, and otherwise the largest, from the top down."""
        if len(self.sizes) <= most:
            return np.arange(len(self.sizes))
        return self.largest(_LARGEST)

    def largest(self, count: int) -> IntArray:
        return np.argsort(-self.sizes, kind="stable")[:count]

    def table_of_shares(self, title: str, names: Sequence[str], columns: list[Column], most: int) -> TextTable:
        """From the largest down, with each column's percentages beside it, and the total."""
        shown = self.largest(most if len(names) <= most else most - 1)
        rows = [
            [name, *(text for column in columns for text in (column.cell(members), column.percent(members)))]
            for name, members in rows_with_total(names, shown)
        ]
        header = ["risk", *(text for column in columns for text in (column.heading, "%"))]
        is_simulated = any(column.is_simulated for column in columns)
        return TextTable(title, header, rows, SUMMED if is_simulated else "", is_simulated, has_total=True)
