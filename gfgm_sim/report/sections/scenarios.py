"""The base and the scenarios side by side, with their changes in amount and in percent."""

import math
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import Gallery, PageBlock, TerminalBlock, TextTable, stated, with_stderr
from gfgm_sim.report.figures import is_simulated
from gfgm_sim.report.sections.base import ViewsSection, each_of, of_topic
from gfgm_sim.support.formats import LARGE_ERROR, figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BASE = "Base"
_ROUND_OFF = 1e-12
"""A change of this share of its base is none."""


class Scenarios(ViewsSection):
    heading = "Scenarios"
    table_names = ("scenario_figures",)
    topic, json_key = "scenario", "scenarios"

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        return [_table(analysis.results)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        scenarios = each_of(analysis.results, self.topic)
        described = [f"{name}: {scenario['description'].item()}." for name, scenario in scenarios.items()]
        return [*described, _picture(analysis), _table(analysis.results)]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        figures = of_topic(analysis.results, self.topic).to_dataframe([self.topic, "figure"])
        return [figures.reset_index().rename(columns={"figure": "measure"})]


class _Row(NamedTuple):
    name: str
    value: float
    text: str
    change: str = ""
    percent: str = ""


def _rows(results: xr.Dataset, label: str) -> list[_Row]:
    """Of one figure: the base, and then each scenario."""
    cells = {name: scenario.sel(figure=label) for name, scenario in each_of(results, "scenario").items()}
    base, error = (next(iter(cells.values()))[name].item() for name in ("base", "base_error"))
    first = _Row(_BASE, base, stated(base, error, is_simulated(results)))
    return [first, *(_row(name, cell) for name, cell in cells.items())]


def _row(name: str, cell: xr.Dataset) -> _Row:
    is_drawn = "exact" not in cell or math.isnan(cell["exact"].item())
    names = ("simulated", "stderr") if is_drawn else ("exact", "error")
    value, error = (cell[each].item() for each in names)
    return _Row(name, value, stated(value, error, is_drawn), *_change(cell))


def _change(cell: xr.Dataset) -> tuple[str, str]:
    """In amount and in percent, to the digits that its error leaves."""
    base, change, percent = (cell[name].item() for name in ("base", "change", "change_percent"))
    error, stderr = cell["change_error"].item(), cell["change_stderr"].item()
    if not math.isfinite(change):
        return "", ""
    round_off = _ROUND_OFF * abs(base)
    doubt, is_doubt_shown = error + stderr, stderr > round_off or error > LARGE_ERROR * abs(base)
    if not is_doubt_shown and abs(change) <= max(error, round_off):
        return "0", "" if math.isnan(percent) else "0%"
    sign, show = "+" if change > 0 else "", with_stderr if is_doubt_shown else figure
    amount = sign + show(change, doubt, digits=4)
    if math.isnan(percent):
        return amount, ""
    in_percent = show(percent, 100 * doubt / abs(base), digits=3) if math.isfinite(doubt) else figure(percent, digits=2)
    return amount, f"{sign}{in_percent}%"


def _table(results: xr.Dataset) -> TextTable:
    rows = [
        [label if k == 0 else "", row.name, row.text, row.change, row.percent]
        for label in [*results["measure"].values, *(set(results["figure"].values) - set(results["measure"].values))]
        for k, row in enumerate(_rows(results, label))
    ]
    note = ""
    if (results["scenario_change_stderr"] > 0).any():
        note = "After ± stands one standard error where a figure is simulated, and otherwise a numerical error."
    if is_simulated(results):
        note += " Simulated books share their draws, so a change can be more precise than the figures on either side."
    header = ["measure", "scenario", "value", "change", "in percent"]
    return TextTable("The base and the scenarios", header, rows, note.strip())


def _picture(analysis: Analysis) -> Gallery:
    from gfgm_sim.plot.canvas import BLUE, GREY, ORANGE, canvas, label, short  # Only a page needs matplotlib.
    from gfgm_sim.report.images import Sketch, gallery

    by_measure = {measure: _rows(analysis.results, measure) for measure in analysis.results["measure"].values}
    finite = [measure for measure, rows in by_measure.items() if math.isfinite(rows[0].value)]
    if not finite:
        return Gallery([])
    rows = by_measure[finite[0]]
    base = rows[0].value

    def draw(ax: "Axes") -> None:
        ax, places = canvas(ax), range(len(rows))
        values = [row.value if math.isfinite(row.value) else 0 for row in rows]
        ax.barh(places, values, color=[GREY, *(ORANGE if value > base else BLUE for value in values[1:])], height=0.65)
        ax.axvline(base, color="black", linewidth=0.8, linestyle="--")
        ax.set_yticks(places, [short(row.name) for row in rows], parse_math=False)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        changes = ax.secondary_yaxis("right")
        changes.set_yticks(places, [_beside_bar(row) for row in rows])
        changes.tick_params(length=0)
        changes.spines["right"].set_visible(False)
        label(ax, analysis.problem.unit or finite[0], "", f"{finite[0]} in each scenario")

    caption = f"{finite[0]} of the base and of each scenario, with the change. The dashed line is the base."
    return gallery([Sketch(caption, draw, is_wide=True)])


def _beside_bar(row: _Row) -> str:
    changes = ", ".join(filter(None, [row.change, row.percent]))
    return f"{row.text}  ({changes})" if changes else row.text
