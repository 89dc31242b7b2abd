"""The total and the largest risks at each return period."""

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TextTable, amount
from gfgm_sim.report.figures import has_totals, is_simulated, totals
from gfgm_sim.report.ranking import Ranking
from gfgm_sim.report.sections.base import Section, nested, of_topic

_RISKS_IN_TERMINAL = 3
_RISKS_ON_PAGE = 6
_MOST_CAVEATS = 3
"""A lumpy book has one at nearly every return period."""


class ReturnPeriods(Section):
    heading = "Return periods"
    table_names = ("return_period_losses",)

    def applies(self, analysis: Analysis) -> bool:
        return "return_period" in analysis.results.coords

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [_table(analysis.results, _RISKS_IN_TERMINAL)] if analysis.problem.return_periods else []

    def page(self, analysis: Analysis) -> list[PageBlock]:
        results = analysis.results
        table = _table(results, _RISKS_ON_PAGE)
        return [table._replace(note=" ".join([table.note, *_caveats(results)]).strip())]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        periods = of_topic(analysis.results, "period")
        own = periods[["standalone", "standalone_error"]].rename(standalone="exact", standalone_error="error")
        parts = [own.to_dataframe(["risk", "return_period"]).reset_index().assign(of="risk", statistic="VaR")]
        if has_totals(periods):
            total = periods.drop_dims("risk").to_dataframe(["statistic", "return_period"])
            parts.insert(0, total.reset_index().assign(of="total"))
        table = pd.concat(parts).set_index(["of", "risk", "statistic", "return_period"])
        return [table.reset_index()]

    def json(self, analysis: Analysis) -> dict[str, object]:
        periods = of_topic(analysis.results, "period")
        labelled = periods.assign_coords(return_period=[f"{years:.15g}" for years in periods["return_period"].values])
        return {"return_periods": nested(labelled, "return_period")}


def _table(results: xr.Dataset, most_risks: int) -> TextTable:
    periods, ranking = of_topic(results, "period"), Ranking.of(results)
    names = results["risk"].values
    header, columns = ["years"], [[f"{years:,.10g}" for years in periods["return_period"].values]]
    if has_totals(periods):
        for statistic in periods["statistic"].values:
            total = periods.sel(statistic=statistic)
            header.append(f"total, {statistic}")
            columns.append(totals(total))
    is_the_total = len(names) == 1 and has_totals(periods)
    for j in [] if is_the_total else ranking.largest(most_risks):
        header.append(f"{names[j]} alone")
        columns.append(list(map(amount, periods["standalone"].values[:, j], periods["standalone_error"].values[:, j])))

    note = "This takes each risk's loss for that of one year."
    if has_totals(periods):
        note += " ES is the average of the years beyond VaR."
    note = f"{note} {ranking.note(most_risks)}".strip()
    rows = [list(row) for row in zip(*columns, strict=True)]
    return TextTable("The loss that is exceeded once in so many years (VaR)", header, rows, note, is_simulated(periods))


def _caveats(results: xr.Dataset) -> list[str]:
    caveats = results.attrs.get("period_caveats", "").splitlines()
    sentences = [f"{caveat[0].upper()}{caveat[1:]}." for caveat in caveats[:_MOST_CAVEATS]]
    if len(caveats) > _MOST_CAVEATS:
        sentences.append(f"results.nc has {len(caveats) - _MOST_CAVEATS} more caveats, in period_caveats.")
    return sentences
