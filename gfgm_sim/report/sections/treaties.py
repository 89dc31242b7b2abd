"""The treaties: what each costs and saves, how often its layers pay, and each line gross, ceded and net."""

import math

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TextTable, amount, percent, stated
from gfgm_sim.report.figures import error_of
from gfgm_sim.report.sections.base import Section, each_of, nested, of_topic

_NO_FIGURE = "none"


class Treaties(Section):
    heading = "Reinsurance"
    table_names = ("treaties", "treaty_layers", "treaty_lines")

    def applies(self, analysis: Analysis) -> bool:
        return "treaty" in analysis.results.coords

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [_treaties(analysis), _layers(analysis.results), _lines(analysis)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        meaning = (
            "The capital in this report is net of these treaties, and the losses include their premiums. "
            "The treaties apply in this order, each on what the earlier ones left."
        )
        return [meaning, *self.terminal(analysis)]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        dimensions = {"treaty": ["treaty"], "layer": ["layer"], "line": ["line", "basis", "figure"]}
        tables = [of_topic(analysis.results, topic).to_dataframe(order) for topic, order in dimensions.items()]
        return [table.reset_index().rename(columns={"figure": "measure"}) for table in tables]

    def json(self, analysis: Analysis) -> dict[str, object]:
        results = analysis.results
        return {
            "treaties": nested(of_topic(results, "treaty"), "treaty"),
            "layers": list(nested(of_topic(results, "layer"), "layer").values()),
            "lines": nested(of_topic(results, "line"), "line", "basis", "figure"),
        }


def _treaties(analysis: Analysis) -> TextTable:
    measure, treaties = analysis.problem.measures[0], each_of(analysis.results, "treaty")
    columns = {"mean_recovery": "mean recovery", "mean_premium": "mean premium", "cost": "cost"}
    note = "The cost is what a treaty adds to the mean loss, with the others in place."
    if "treaty_capital_saved" in analysis.results:
        columns |= {"capital_saved": f"{measure} saved", "cost_per_unit": "cost per unit saved"}
        note += (
            f" The saving is the total's {measure} without the treaty, less that with it. Savings do not add up."
            " A treaty with no premium, or no sure saving, has no cost per unit."
        )
    else:
        note += " To see the capital that each saves, choose a law or a copula."
    if analysis.findings.is_simulated:
        note += " Savings are simulated, on the same draws: after ± stands one standard error."
    rows = [[name, *(_cell(treaty, column) for column in columns)] for name, treaty in treaties.items()]
    return TextTable("What each treaty costs and saves", ["treaty", *columns.values()], rows, note)


def _layers(results: xr.Dataset) -> TextTable:
    rows = [
        [
            f"{layer['treaty'].item()} on {layer['risk'].item()}: {layer['terms'].item()}",
            *(_cell(layer, mean) for mean in ("mean_recovery", "mean_premium")),
            *(
                percent(layer[key].item(), layer[f"{key}_error"].item(), 1)
                for key in ("chance_hit", "chance_exhausted")
            ),
        ]
        for layer in each_of(results, "layer").values()
    ]
    header = ["layer", "mean recovery", "mean premium", "hit, %", "used up, %"]
    note = "The chances are for one year. The premium includes that for reinstatements."
    return TextTable("Each layer", header, rows, note)


def _lines(analysis: Analysis) -> TextTable:
    """The mean and the first measure; the stored table has them all."""
    results = analysis.results
    shown = [label for label in results["figure"].values if label in ("mean", str(analysis.problem.measures[0]))]
    rows = []
    for name, line in each_of(results, "line").items():
        for label in shown:
            figures = line.sel(figure=label)
            rows.append([f"{name}, {label}", *map(amount, figures["value"].values, figures["error"].values)])
    note = "Net includes the premiums. Only means add up: gross, less ceded, plus the premiums, is net."
    return TextTable("Each reinsured line alone", ["line", *results["basis"].values], rows, note)


def _cell(row: xr.Dataset, name: str) -> str:
    value, error = row[name].item(), error_of(row, name)
    return _NO_FIGURE if math.isnan(value) else stated(value, row[error].item(), error.endswith("stderr"))
