"""Who contributes what: by risk, and beside each risk's own figures."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.numerics.types import IntArray
from gfgm_sim.report.blocks import SUMMED, PageBlock, TextTable, amount
from gfgm_sim.report.figures import shares_of
from gfgm_sim.report.ranking import (
    MOST_ROWS_IN_TERMINAL,
    MOST_ROWS_ON_PAGE,
    Column,
    Ranking,
    rows_with_the_rest,
    rows_with_total,
    share_columns,
)
from gfgm_sim.report.sections.base import Section, table_along


class Allocations(Section):
    heading = "Allocations"
    table_names = ("risks", "allocations")

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        main = Ranking.of(analysis.results).measure  # A terminal is too narrow for every measure's stand-alone values.
        return [risks(analysis, MOST_ROWS_IN_TERMINAL, [main] if main else [])]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        labels = list(analysis.results["measure"].values)
        table = risks(analysis, MOST_ROWS_ON_PAGE, labels)
        if analysis.setup.book is None:
            return ["Allocations depend on the law, and none was chosen.", table]
        return [table]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        results = analysis.results
        if "allocation" in results:
            shares = shares_of(results).to_dataframe(["measure", "risk"]).dropna().reset_index()
        else:
            shares = pd.DataFrame(columns=["measure", "risk", "allocation", "allocation_error"])
        return [table_along(results, "risk").reset_index(), shares]

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"risks": table_along(analysis.results, "risk").to_dict("index")}


def risks(analysis: Analysis, most: int, alone: Sequence[str] = ()) -> TextTable:
    """Each risk's mean, sd and shares, and its own value of the measures ``alone``. Of too many risks, the largest."""
    results = analysis.results
    columns, means, ranking = _columns(results, alone), Column.of_means(results), Ranking.of(results)
    names, sd = results["risk"].values, results["sd"].values
    p = results["p"].values if "p" in results else None
    shown = ranking.shown(most)

    has_total = len(names) > 1
    main = share_columns(results)[ranking.measure] if ranking.measure and has_total else None

    def row(name: str, members: IntArray) -> list[str]:
        j = members[0]
        is_one_risk = len(members) == 1  # Neither p nor sd adds up.
        own_p = [] if p is None else [f"{p[j]:.4g}" if is_one_risk else ""]
        own_sd = amount(sd[j]) if is_one_risk else ""
        cells = [name, *own_p, means.cell(members), own_sd, *(column.cell(members) for column in columns)]
        return [*cells, main.percent(members)] if main else cells

    title = "Risks and their Euler contributions" if ranking.measure else "Risks"
    header = ["risk", *([] if p is None else ["p"]), "mean", "sd", *(column.heading for column in columns)]
    header += [f"% of {ranking.measure}"] if main else []
    groups = (rows_with_total if has_total else rows_with_the_rest)(list(names), shown)
    simulated = any(column.is_simulated for column in columns)
    note = f"{SUMMED if simulated and has_total else ''} {ranking.note(len(shown))}".strip()
    return TextTable(title, header, [row(*group) for group in groups], note, simulated, has_total)


def _columns(results: xr.Dataset, alone: Sequence[str]) -> list[Column]:
    """A share has its stand-alone value beside it, except where the two are one: for the mean, or a single risk."""
    shares, columns = share_columns(results), []
    for label in results["measure"].values:
        if label in shares:
            columns.append(shares[label])
        if label in alone and label != "mean" and results.sizes["risk"] > 1:
            columns.append(Column.of(f"{label} alone", results.sel(measure=label), "standalone"))
    return columns
