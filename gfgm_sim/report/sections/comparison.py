"""What other copulas make of the same margins: the risk that lies in the choice of the family."""

import math
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.analysis.sections.comparison import OWN_COPULA, STATED
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.report.blocks import Gallery, PageBlock, TerminalBlock, TextTable, amount
from gfgm_sim.report.ranking import Ranking
from gfgm_sim.report.sections.base import Section, nested, of_topic
from gfgm_sim.support.formats import figure, small

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RIVALS = {"Gaussian": "a Gaussian copula", "Student 4": "a Student copula with 4 degrees of freedom"}
"""The copulas that are matched to the stated correlations, or else to the chosen law's."""
_CLEAR_GAP = 3
"""In standard errors. A smaller difference may be the simulation's noise."""


class Comparison(Section):
    heading = "Under other copulas"
    table_names = ("copula_comparison",)

    def applies(self, analysis: Analysis) -> bool:
        return "copula" in analysis.results.dims

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        results = analysis.results
        return [_table(results), *findings(results)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        results = analysis.results
        return [*findings(results), _picture(analysis), _table(results)]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        return [_compared(analysis.results).to_dataframe(["measure", "copula"]).reset_index()]

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"comparison": nested(_compared(analysis.results), "copula", "measure")}


class _Simulated(NamedTuple):
    value: float
    stderr: float

    def is_clearly_above(self, exact: MeasureEstimate) -> bool:
        return self.value - exact.value > _CLEAR_GAP * self.stderr + exact.error

    def is_clearly_below(self, exact: MeasureEstimate) -> bool:
        return exact.value - self.value > _CLEAR_GAP * self.stderr + exact.error


def findings(results: xr.Dataset) -> list[str]:
    """A paragraph on the report's main measure; none where there are no finite values to compare."""
    table = _compared(results)
    labels = [label for label in table["measure"].values if math.isfinite(_estimate(table, OWN_COPULA, label).value)]
    main = Ranking.of(results).measure
    if not labels:
        return []
    finding = _finding(results, table, main if main and main in labels else labels[-1])
    return [finding] if finding else []


def _finding(results: xr.Dataset, table: xr.Dataset, label: str) -> str:
    own = MeasureEstimate(_estimate(table, OWN_COPULA, label).value, results["error"].sel(measure=label).item())
    rivals = {copula: _estimate(table, copula, label) for copula in _RIVALS}
    rivals = {copula: rival for copula, rival in rivals.items() if math.isfinite(rival.value + rival.stderr)}
    if not rivals:
        return ""
    changes = ", and ".join(f"{_change(rival, own)} under {_RIVALS[copula]}" for copula, rival in rivals.items())
    correlations = "the stated correlations" if _takes_stated(results) else "matched rank correlations"
    text = f"With the same margins and {correlations}, {label} is {changes}."
    higher = [copula for copula, rival in rivals.items() if rival.is_clearly_above(own)]
    if not higher:
        return text
    highest = max(higher, key=lambda copula: rivals[copula].value)
    text += f" If large losses come together as under the {highest} copula, the chosen law understates {label}"
    worst_case = results["upper_limit"].sel(measure=label).item() if "upper_limit" in results else math.inf
    if rivals[highest].is_clearly_above(MeasureEstimate(worst_case, 0.0)):
        return f"{text}, and so does the worst case of its class."
    return f"{text}."


def _takes_stated(results: xr.Dataset) -> bool:
    return results.attrs.get("comparison_matches") == STATED


def _change(rival: _Simulated, own: MeasureEstimate) -> str:
    if not (rival.is_clearly_above(own) or rival.is_clearly_below(own)) or math.isclose(rival.value, own.value):
        return "not measurably different"
    gap, direction = abs(rival.value - own.value), "higher" if rival.value > own.value else "lower"
    if own.value <= 0:  # A percentage of it would say nothing.
        return f"about {figure(gap, rival.stderr, digits=2)} {direction}"
    return f"about {figure(100 * gap / own.value, 100 * rival.stderr / own.value, digits=2)}% {direction}"


def _table(results: xr.Dataset) -> TextTable:
    table = _compared(results)

    def cell(copula: str, label: str) -> str:
        value, stderr = _estimate(table, copula, label)
        if copula == OWN_COPULA:
            return amount(value, results["error"].sel(measure=label).item())
        if copula == "comonotone" and stderr == 0:  # The sum of the risks' own figures.
            return amount(value, results["standalone_error"].sel(measure=label).values.sum())
        return f"{figure(value, stderr, digits=5)} ± {small(stderr)}" if 0 < stderr < math.inf else amount(value)

    labels = list(table["measure"].values)
    rows = [
        ["GFGM, the chosen law" if copula == OWN_COPULA else copula, *(cell(copula, label) for label in labels)]
        for copula in table["copula"].values
    ]
    draws = results.attrs["comparison_draws"]
    note = f"A value with ± one standard error is from {draws:,} draws."
    note += " The chosen law's values are exact, and have ± only for a large error."
    if _takes_stated(results):
        note += " Gaussian and Student take the correlations as they were stated, and the chosen law's for other pairs."
    note = f"{note} {results.attrs['comparison_note']}".strip()
    return TextTable("The same margins under other copulas", ["copula", *labels], rows, note)


def _picture(analysis: Analysis) -> Gallery:
    from gfgm_sim import plot  # Only a page needs matplotlib.
    from gfgm_sim.report.images import Sketch, gallery, spread_out

    results = analysis.results
    bounds = {str(measure): ends for measure, ends in analysis.findings.bounds.items()}

    def draw(ax: "Axes") -> None:
        spread_out(plot.comparison(_compared(results), bounds=bounds or None, observed=results.get("observed"), ax=ax))

    caption = "The same margins under each copula"
    caption += ", against the range of the GFGM class and the limits under any copula." if bounds else "."
    return gallery([Sketch(caption, draw, is_wide=True)])


def _compared(results: xr.Dataset) -> xr.Dataset:
    """As ``compare`` gives it, without the measures that were out of the simulation's reach."""
    return of_topic(results, "comparison").dropna("measure", how="all", subset=["value"])


def _estimate(table: xr.Dataset, copula: str, label: str) -> _Simulated:
    cell = table.sel(copula=copula, measure=label)
    return _Simulated(cell["value"].item(), cell["stderr"].item())
