"""The shares of the lines within nested totals: a table for each module."""

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TextTable
from gfgm_sim.report.ranking import MOST_ROWS_OF_SHARES, Ranking, share_columns
from gfgm_sim.report.sections.base import Section, nested, of_topic


class Nested(Section):
    heading = "Within the nested totals"
    table_names = ("nested_allocations",)

    def applies(self, analysis: Analysis) -> bool:
        return "nested_allocation" in analysis.results and bool(analysis.results["nested_allocation"].notnull().any())

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        lines = of_topic(analysis.results, "nested")
        modules = lines["module"].values
        return [_table(str(name), lines.isel(nested_line=modules == name)) for name in dict.fromkeys(modules)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        meaning = (
            "These are shares of the whole group's figures, and add up to the share of their nested total. "
            "The rest of the group is taken to depend on the lines only through that total."
        )
        return [meaning, *self.terminal(analysis)]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        return [of_topic(analysis.results, "nested").to_dataframe(["measure", "nested_line"]).dropna().reset_index()]

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"nested_lines": nested(of_topic(analysis.results, "nested"), "nested_line")}


def _table(module: str, lines: xr.Dataset) -> TextTable:
    names = [str(path).removeprefix(f"{module} / ") for path in lines["nested_line"].values]
    columns = list(share_columns(lines).values())
    title = f"Within {module}: each line's share of the group's figures"
    return Ranking.of(lines).table_of_shares(title, names, columns, MOST_ROWS_OF_SHARES)
