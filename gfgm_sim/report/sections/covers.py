"""Each cover: the figures gross, ceded and net."""

import math

import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import NO_TABLE, PageBlock, TextTable
from gfgm_sim.report.figures import is_simulated, totals
from gfgm_sim.report.ranking import MOST_ROWS_OF_SHARES, Column, Ranking
from gfgm_sim.report.sections.base import ViewsSection, each_of
from gfgm_sim.support.formats import figure


class Covers(ViewsSection):
    heading = "Covers"
    table_names = ("cover_figures", "cover_allocations")
    topic, json_key = "cover", "covers"
    inner_dimensions = ("basis", "figure")

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [_figures(name, cover) for name, cover in each_of(analysis.results, "cover").items()]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        covers = each_of(analysis.results, "cover")
        meaning = (
            "Ceded is what the cover pays, and its mean is the expected cost. Net is what is left, before any premium."
        )
        if analysis.problem.reinsurance:
            meaning += " Gross here means before the cover, and after the treaties."
        if len(covers) > 1:
            meaning += " Each cover is taken on its own, on the gross total."
        if analysis.findings.is_simulated:
            meaning += (
                " A term that is stated as a return period is simulated too, and is then taken as the amount shown."
                " Simulation gives no shares of what is ceded or left."
            )
        tables = [_figures(name, cover) for name, cover in covers.items()]
        return [meaning, *tables, _net_shares(analysis.results, covers)]


def _figures(name: str, cover: xr.Dataset) -> TextTable:
    rows = [[label, *totals(cover.sel(figure=label))] for label in cover["figure"].values]
    return TextTable(f"{name}: {_terms(cover)}", ["measure", *cover["basis"].values], rows, "", is_simulated(cover))


def _terms(cover: xr.Dataset) -> str:
    attachment, limit, share = (cover[term].item() for term in ("attachment", "limit", "share"))
    layer = f"{'unlimited' if math.isinf(limit) else figure(limit)} in excess of {figure(attachment)}, on the total"
    return layer if share == 1 else f"{100 * share:.6g}% of {layer}"


def _net_shares(results: xr.Dataset, covers: dict[str, xr.Dataset]) -> TextTable:
    """Of the measure that ranks the risks; no rows where it has no shares net."""
    ranking = Ranking.of(results)
    if ranking.measure is None or results.sizes["risk"] == 1:
        return NO_TABLE
    columns = [Column.of("gross", results.sel(measure=ranking.measure))]
    for name, cover in covers.items():
        net = cover.sel(basis="net", figure=ranking.measure)
        if net["allocation"].notnull().any():
            columns.append(Column.of(f"net of {name}", net))
    if len(columns) == 1:
        return NO_TABLE
    title = f"Each risk's share of {ranking.measure}"
    return ranking.table_of_shares(title, list(results["risk"].values), columns, MOST_ROWS_OF_SHARES)
