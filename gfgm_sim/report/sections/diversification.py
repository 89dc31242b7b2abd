"""What holding the risks together saves, against holding each alone."""

import math

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import TextTable, amount, percent, stated
from gfgm_sim.report.figures import error_of, is_simulated, totals
from gfgm_sim.report.sections.base import Section

_HEADER = ["measure", "sum of the risks alone", "together", "saved", "saved, in %"]


class Diversification(Section):
    heading = "Diversification"
    table_names = ("standalone_figures",)

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [_savings(analysis.results)]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        table = analysis.results[["standalone", "standalone_error"]].to_dataframe(["measure", "risk"])
        return [table.reset_index()]


def _savings(results: xr.Dataset) -> TextTable:
    """No rows without a law or for a single risk, and none for the mean, which adds up."""
    says_something = "diversification" in results and results.sizes["risk"] > 1
    labels = [label for label in results["measure"].values if label != "mean"] if says_something else []
    rows, is_any_negative, simulated = [], False, is_simulated(results)
    for label in labels:
        row = results.sel(measure=label)
        saved, error = row["diversification"].item(), row[error_of(row, "diversification")].item()
        if not math.isfinite(saved):
            continue
        alone = row["standalone"].values.sum()
        share = percent(saved, error, alone, simulated) if alone > 0 else "-"
        (together,), saving = totals(row), stated(saved, error, simulated)
        rows.append([label, amount(alone, row["standalone_error"].values.sum()), together, saving, share])
        is_any_negative |= saved < -error
    note = "A saving below 0 is no slip: such a measure can be larger for a sum than for its parts."
    return TextTable("What diversification saves", _HEADER, rows, note if is_any_negative else "", simulated)
