"""Who contributes what: by risk, and beside each risk's own figures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.report.blocks import PageBlock, TextTable
from gfgm_sim.report.ranking import MOST_ROWS_IN_TERMINAL, MOST_ROWS_ON_PAGE, Ranking
from gfgm_sim.report.sections.base import Section, amount, table_along


class Allocations(Section):
    heading = "Allocations"
    files = ("risks.csv", "allocations.csv")

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        main = Ranking.of(analysis.results).measure  # A terminal is too narrow for every measure's stand-alone values.
        return [risks(analysis, MOST_ROWS_IN_TERMINAL, [main] if main else [])]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        labels = list(analysis.results["measure"].values)
        table = risks(analysis, MOST_ROWS_ON_PAGE, labels)
        if analysis.problem.law is None:
            return ["Allocations depend on the law, and none was chosen.", table]
        return [table]

    def csv(self, analysis: Analysis) -> dict[str, pd.DataFrame]:
        results, columns = analysis.results, ["allocation", "allocation_error"]
        if "allocation" in results:
            shares = results[columns].to_dataframe(["measure", "risk"]).dropna().reset_index()
        else:
            shares = pd.DataFrame(columns=["measure", "risk", *columns])
        return {"risks.csv": table_along(results, "risk").reset_index(), "allocations.csv": shares}

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"risks": table_along(analysis.results, "risk").to_dict("index")}


def risks(analysis: Analysis, most: int, alone: Sequence[str] = ()) -> TextTable:
    """Each risk's mean, sd and shares, and its own value of the measures ``alone``. Of too many risks, the largest."""
    results = analysis.results
    columns, ranking = _columns(results, alone), Ranking.of(results)
    names, p, mean, sd = (results[name].values for name in ("risk", "p", "mean", "sd"))
    shown = ranking.shown(most)
    rows = [[names[j], f"{p[j]:.4g}", amount(mean[j]), amount(sd[j]), *_cells(columns, j[None])] for j in shown]

    rest, note = np.delete(np.arange(len(names)), shown), ""
    if len(rest):
        rows.append([f"the other {len(rest):,} together", "", _sum(mean[rest]), "", *_cells(columns, rest)])
        note = f"The {len(shown)} largest of {len(names):,} risks, by {ranking.by}; --json and --out give all."
    title = "Risks and their Euler contributions" if ranking.measure else "Risks"
    return TextTable(title, ["risk", "p", "mean", "sd", *(column.heading for column in columns)], rows, note)


class _Column(NamedTuple):
    heading: str
    values: FloatArray
    errors: FloatArray


def _columns(results: xr.Dataset, alone: Sequence[str]) -> list[_Column]:
    """A share has its stand-alone value beside it, except where the two are one: for the mean, or a single risk."""
    columns = []
    for label in results["measure"].values:
        row = results.sel(measure=label)
        if "allocation" in row and row["allocation"].notnull().any():
            columns.append(_Column(f"share of {label}", row["allocation"].values, row["allocation_error"].values))
        if label in alone and label != "mean" and results.sizes["risk"] > 1:
            columns.append(_Column(f"{label} alone", row["standalone"].values, row["standalone_error"].values))
    return columns


def _cells(columns: list[_Column], members: IntArray) -> list[str]:
    return [_sum(column.values[members], column.errors[members].sum()) for column in columns]


def _sum(values: FloatArray, error: float = 0.0) -> str:
    """Python's own sum takes infinite values of both signs without a warning."""
    return amount(sum(values.tolist()), error)
