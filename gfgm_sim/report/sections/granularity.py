"""What it costs a loan book that its loans are few or large."""

import math

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import TextTable, amount, percent
from gfgm_sim.report.sections.base import Section

_HEADER = ["measure", "asymptotic formula", "exact", "granularity", "in % of the formula"]
_NOTE = (
    "Vasicek's formula, on which Basel's capital rests, takes each loan as infinitely many small ones. The exact "
    "figure takes the loans as they are. Neither has a maturity adjustment, and only SCR deducts the expected loss."
)
_BELOW_ZERO = " A cost below 0 is no slip: a large loan whose default is rarer than the level hardly shows in VaR."


class Granularity(Section):
    heading = "Granularity"

    def applies(self, analysis: Analysis) -> bool:
        return "granularity" in analysis.results

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        results, rows, is_any_negative = analysis.results, [], False
        for label in results["measure"].values:
            row = results.sel(measure=label)
            formula, cost, error = (row[name].item() for name in ("asymptotic", "granularity", "granularity_error"))
            if math.isnan(formula):
                continue
            share = percent(cost, error, whole=formula) if formula > 0 else "-"
            exact = amount(row["exact"].item(), row["error"].item())
            rows.append([label, amount(formula, row["asymptotic_error"].item()), exact, amount(cost, error), share])
            is_any_negative |= cost < -error
        return [TextTable("What granularity costs", _HEADER, rows, _NOTE + _BELOW_ZERO * is_any_negative)]
