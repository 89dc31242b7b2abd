"""How far the square-root formula is from the copula's own figures."""

import math

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import TextTable, amount, percent
from gfgm_sim.report.figures import is_simulated, names_of_totals, totals
from gfgm_sim.report.sections.base import Section

_HEADER = ["measure", "formula", "this copula", "formula less copula", "in % of the copula's"]
_NOTE = (
    "The formula takes each risk's capital alone, which is its figure above its mean and at least 0, and aggregates "
    "them with the matrix as it was stated, as Solvency II does. It is exact for normal risks under a Gaussian copula "
    "whose scores have that matrix."
)


class SquareRoot(Section):
    heading = "The square-root formula"

    def applies(self, analysis: Analysis) -> bool:
        return "square_root" in analysis.results

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        results, rows = analysis.results, []
        for label in results["measure"].values:
            row = results.sel(measure=label)
            formula, formula_error = row["square_root"].item(), row["square_root_error"].item()
            if math.isnan(formula):
                continue
            value, error = (row[name].item() for name in names_of_totals(results))
            gap, gap_error = formula - value, formula_error + error
            share = percent(gap, gap_error, whole=value) if value > 0 else "-"
            rows.append([label, amount(formula, formula_error), *totals(row), amount(gap, gap_error), share])
        return [TextTable("The square-root formula beside the result", _HEADER, rows, _NOTE, is_simulated(results))]
