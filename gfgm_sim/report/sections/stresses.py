"""The stressed figures and shares, beside the plain ones."""

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TerminalBlock, TextTable
from gfgm_sim.report.ranking import MOST_ROWS_OF_SHARES, Ranking
from gfgm_sim.report.sections.base import Section, amount, each_of, flat_tables, nested, of_topic
from gfgm_sim.support.formats import figure

_ROWS_IN_TERMINAL = 6


class Stresses(Section):
    heading = "Stresses"
    files = ("stress_figures.csv", "stress_allocations.csv")

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        if not (stresses := each_of(analysis.results, "stress")):
            return []
        results = _with_mean(analysis.results)
        shares = _shares(results, stresses, Ranking.of(analysis.results).measure, _ROWS_IN_TERMINAL)
        return [*map(_condition, stresses, stresses.values()), _figures(results, stresses), shares]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        if not (stresses := each_of(analysis.results, "stress")):
            return []
        results = _with_mean(analysis.results)
        labels = dict.fromkeys([Ranking.of(analysis.results).measure, "mean"])
        return [
            "A stress keeps only the years that meet its condition. The other risks move with it, by their dependence.",
            *map(_condition, stresses, stresses.values()),
            _figures(results, stresses),
            *(_shares(results, stresses, label, MOST_ROWS_OF_SHARES) for label in labels),
        ]

    def csv(self, analysis: Analysis) -> dict[str, pd.DataFrame]:
        if not analysis.problem.stresses:
            return {}
        tables = flat_tables(of_topic(analysis.results, "stress"), ["stress", "figure"])
        return dict(zip(self.files, tables, strict=True))

    def json(self, analysis: Analysis) -> dict[str, object]:
        if not analysis.problem.stresses:
            return {}
        return {"stresses": nested(of_topic(analysis.results, "stress"), "stress", "figure")}


def _with_mean(results: xr.Dataset) -> xr.Dataset:
    """The plain values and shares, along the stresses' dimension ``figure``."""
    plain = results[["exact", "error", "allocation", "allocation_error"]].rename(measure="figure")
    if "mean" in plain["figure"].values:
        return plain
    means = results["mean"].values
    columns = {"exact": sum(means.tolist()), "error": 0.0}
    shares = {"allocation": ("risk", means), "allocation_error": ("risk", np.zeros_like(means))}
    mean = xr.Dataset(columns | shares, {"risk": results["risk"]}).expand_dims(figure=["mean"])
    return xr.concat([mean, plain], "figure")


def _condition(name: str, stress: xr.Dataset) -> str:
    chance = stress["probability"].item()
    once_in = figure(1 / chance, digits=4)
    return f"{name}: {stress['condition'].item()}. Its probability is {chance:.4g}, or 1 in {once_in}."


def _figures(plain: xr.Dataset, stresses: dict[str, xr.Dataset]) -> TextTable:
    rows = []
    for label in next(iter(stresses.values()))["figure"].values:
        cells = [column.sel(figure=label) for column in (plain, *stresses.values())]
        rows.append([label, *(amount(cell["exact"].item(), cell["error"].item()) for cell in cells)])
    has_scr = any(label.startswith("SCR") for label in plain["figure"].values)
    note = "Each column's SCR is above that column's own mean, so a stress can lower it." if has_scr else ""
    return TextTable("The total under each stress", ["measure", "plain", *stresses], rows, note)


def _shares(plain: xr.Dataset, stresses: dict[str, xr.Dataset], label: str | None, most: int) -> TextTable:
    """Of too many risks, those whose share is the largest in any column."""
    if label not in next(iter(stresses.values()))["figure"].values or plain.sizes["risk"] == 1:
        return TextTable("", [], [])
    columns = [column.sel(figure=label) for column in (plain, *stresses.values())]
    ranking = Ranking(np.fmax.reduce([column["allocation"].values for column in columns]), label)
    title = "Each risk's mean" if label == "mean" else f"Each risk's share of {label}"
    return TextTable(f"{title} under each stress", ["risk", "plain", *stresses], ranking.rows_of_shares(columns, most))
