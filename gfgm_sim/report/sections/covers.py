"""Each cover: the figures gross, ceded and net."""

import math

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TextTable
from gfgm_sim.report.ranking import MOST_ROWS_OF_SHARES, Ranking
from gfgm_sim.report.sections.base import Section, amount, each_of, flat_tables, nested, of_topic
from gfgm_sim.support.formats import figure


class Covers(Section):
    heading = "Covers"
    files = ("cover_figures.csv", "cover_allocations.csv")

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [_figures(name, cover) for name, cover in each_of(analysis.results, "cover").items()]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        covers = each_of(analysis.results, "cover")
        if not covers:
            return []
        meaning = (
            "Ceded is what the cover pays, and its mean is the expected cost. Net is what is left, before any premium."
        )
        if len(covers) > 1:
            meaning += " Each cover is taken on its own, on the gross total."
        tables = [_figures(name, cover) for name, cover in covers.items()]
        return [meaning, *tables, _net_shares(analysis.results, covers)]

    def csv(self, analysis: Analysis) -> dict[str, pd.DataFrame]:
        if not analysis.problem.covers:
            return {}
        tables = flat_tables(of_topic(analysis.results, "cover"), ["cover", "basis", "figure"])
        return dict(zip(self.files, tables, strict=True))

    def json(self, analysis: Analysis) -> dict[str, object]:
        if not analysis.problem.covers:
            return {}
        return {"covers": nested(of_topic(analysis.results, "cover"), "cover", "basis", "figure")}


def _figures(name: str, cover: xr.Dataset) -> TextTable:
    rows = []
    for label in cover["figure"].values:
        row = cover.sel(figure=label)
        rows.append([label, *map(amount, row["exact"].values, row["error"].values)])
    return TextTable(f"{name}: {_terms(cover)}", ["measure", *cover["basis"].values], rows)


def _terms(cover: xr.Dataset) -> str:
    attachment, limit, share = (cover[term].item() for term in ("attachment", "limit", "share"))
    layer = f"{'unlimited' if math.isinf(limit) else figure(limit)} in excess of {figure(attachment)}, on the total"
    return layer if share == 1 else f"{100 * share:.6g}% of {layer}"


def _net_shares(results: xr.Dataset, covers: dict[str, xr.Dataset]) -> TextTable:
    """Of the measure that ranks the risks; no rows where it has no shares net."""
    ranking = Ranking.of(results)
    if ranking.measure is None or results.sizes["risk"] == 1:
        return TextTable("", [], [])
    columns = {"gross": results.sel(measure=ranking.measure)}
    for name, cover in covers.items():
        net = cover.sel(basis="net", figure=ranking.measure)
        if net["allocation"].notnull().any():
            columns[f"net of {name}"] = net
    rows = ranking.rows_of_shares(list(columns.values()), MOST_ROWS_OF_SHARES) if len(columns) > 1 else []
    return TextTable(f"Each risk's share of {ranking.measure}", ["risk", *columns], rows)
