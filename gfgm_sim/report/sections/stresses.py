"""The stressed figures and shares, beside the plain ones."""

import numpy as np
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import NO_TABLE, PageBlock, TerminalBlock, TextTable, with_stderr
from gfgm_sim.report.figures import error_of, is_simulated, names_of_totals, totals
from gfgm_sim.report.ranking import MOST_ROWS_OF_SHARES, Column, Ranking
from gfgm_sim.report.sections.base import ViewsSection, each_of
from gfgm_sim.support.formats import figure

_ROWS_IN_TERMINAL = 6


class Stresses(ViewsSection):
    heading = "Stresses"
    table_names = ("stress_figures", "stress_allocations")
    topic, json_key = "stress", "stresses"

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        stresses = each_of(analysis.results, self.topic)
        results = _with_mean(analysis.results)
        shares = _shares(results, stresses, Ranking.of(analysis.results).measure, _ROWS_IN_TERMINAL)
        return [*map(_condition, stresses, stresses.values()), _figures(results, stresses), shares]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        stresses = each_of(analysis.results, self.topic)
        results = _with_mean(analysis.results)
        labels = dict.fromkeys([Ranking.of(analysis.results).measure, "mean"])
        return [
            "A stress keeps only the years that meet its condition. The other risks move with it, by their dependence.",
            *map(_condition, stresses, stresses.values()),
            _figures(results, stresses),
            *(_shares(results, stresses, label, MOST_ROWS_OF_SHARES) for label in labels),
        ]


def _with_mean(results: xr.Dataset) -> xr.Dataset:
    """The plain values and shares, along the stresses' dimension ``figure``."""
    (value, error), share_error = names_of_totals(results), error_of(results, "allocation")
    plain = results[[value, error, "allocation", share_error]].rename(measure="figure")
    if "mean" in plain["figure"].values:
        return plain
    means = results["mean"].values
    columns = {value: Column.of_means(results).total, error: 0.0}
    shares = {"allocation": ("risk", means), share_error: ("risk", np.zeros_like(means))}
    mean = xr.Dataset(columns | shares, {"risk": results["risk"]}).expand_dims(figure=["mean"])
    return xr.concat([mean, plain], "figure")


def _condition(name: str, stress: xr.Dataset) -> str:
    chance = stress["probability"].item()
    once_in = figure(1 / chance, digits=4)
    stderr = stress["probability_stderr"].item() if "probability_stderr" in stress else 0.0
    shown = f"{with_stderr(chance, stderr, digits=4)} (simulated)" if stderr else f"{chance:.4g}"
    return f"{name}: {stress['condition'].item()}. Its probability is {shown}, or 1 in {once_in}."


def _figures(plain: xr.Dataset, stresses: dict[str, xr.Dataset]) -> TextTable:
    rows = []
    for label in next(iter(stresses.values()))["figure"].values:
        cells = [column.sel(figure=label) for column in (plain, *stresses.values())]
        rows.append([label, *(text for cell in cells for text in totals(cell))])
    has_scr = any(label.startswith("SCR") for label in plain["figure"].values)
    note = "Each column's SCR is above that column's own mean, so a stress can lower it." if has_scr else ""
    return TextTable("The total under each stress", ["measure", "plain", *stresses], rows, note, is_simulated(plain))


def _shares(plain: xr.Dataset, stresses: dict[str, xr.Dataset], label: str | None, most: int) -> TextTable:
    """Of too many risks, those whose share is the largest in any column."""
    if label not in next(iter(stresses.values()))["figure"].values or plain.sizes["risk"] == 1:
        return NO_TABLE
    columns = [Column.of(name, table.sel(figure=label)) for name, table in [("plain", plain), *stresses.items()]]
    ranking = Ranking(np.fmax.reduce([column.values for column in columns]), label)
    title = "Each risk's mean" if label == "mean" else f"Each risk's share of {label}"
    return ranking.table_of_shares(f"{title} under each stress", list(plain["risk"].values), columns, most)
