"""What other copulas make of the same margins: the risk that lies in the choice of the family."""

import math
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.analysis.sections.comparison import STATED
from gfgm_sim.bounds.results import Bounds
from gfgm_sim.comparison.table import Figure
from gfgm_sim.report.blocks import Gallery, PageBlock, TerminalBlock, TextTable, amount
from gfgm_sim.report.ranking import Ranking, main_measure
from gfgm_sim.report.sections.base import Section, nested, of_topic
from gfgm_sim.support.formats import figure, small

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RIVALS = {
    "Gaussian": "a Gaussian copula",
    "Student 4": "a Student copula with 4 degrees of freedom",
    "Gumbel": "a Gumbel copula",
    "survival Clayton": "a survival Clayton copula",
}
"""The copulas that are matched to the stated correlations, or else to the chosen one's."""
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


def _is_clearly_above(one: Figure, other: Figure) -> bool:
    return one.value - other.value > _CLEAR_GAP * math.hypot(one.stderr, other.stderr) + one.error + other.error


def findings(results: xr.Dataset) -> list[str]:
    """A paragraph on the report's main measure; none where there are no finite values to compare."""
    table = _compared(results)
    labels = [label for label in table["measure"].values if math.isfinite(_own(table, label).value)]
    main = Ranking.of(results).measure
    if not labels:
        return []
    finding = _finding(results, table, main if main and main in labels else main_measure(labels))
    return [finding] if finding else []


def highest_rival(results: xr.Dataset, label: str) -> tuple[str, Figure] | None:
    """The matched copula, in words, that gives the most, if that is clearly more than the chosen one gives."""
    if "copula" not in results.dims or label not in (table := _compared(results))["measure"].values:
        return None
    higher = {name: each for name, each in _rivals(table, label).items() if _is_clearly_above(each, _own(table, label))}
    highest = max(higher, key=lambda copula: higher[copula].value, default=None)
    return None if highest is None else (_RIVALS[highest], higher[highest])


def _rivals(table: xr.Dataset, label: str) -> dict[str, Figure]:
    rivals = {copula: _estimate(table, copula, label) for copula in table["copula"].values[1:] if copula in _RIVALS}
    return {copula: rival for copula, rival in rivals.items() if math.isfinite(rival.value + rival.stderr)}


def _finding(results: xr.Dataset, table: xr.Dataset, label: str) -> str:
    own, chosen, rivals = _own(table, label), table["copula"].values[0], _rivals(table, label)
    if not rivals:
        return ""
    *first, last = (f"{_change(rival, own)} under {_RIVALS[copula]}" for copula, rival in rivals.items())
    changes = ", ".join([*first, f"and {last}"]) if first else last
    correlations = "the stated correlations" if _takes_stated(results) else "matched rank correlations"
    text = f"With the same margins and {correlations}, {label} is {changes}."
    higher = [copula for copula, rival in rivals.items() if _is_clearly_above(rival, own)]
    if not higher:
        return text
    highest = max(higher, key=lambda copula: rivals[copula].value)
    text += f" If large losses come together as under the {highest} copula, the {_chosen(chosen)} understates {label}"
    worst_case = results["upper_limit"].sel(measure=label).item() if "upper_limit" in results else math.inf
    if _is_clearly_above(rivals[highest], Figure(worst_case)):
        return f"{text}, and so does the worst case of {'its' if chosen == 'GFGM' else 'the GFGM'} class."
    return f"{text}."


def _chosen(name: str) -> str:
    return "chosen law" if name == "GFGM" else "chosen copula"


def _takes_stated(results: xr.Dataset) -> bool:
    return results.attrs.get("comparison_matches") == STATED


def _change(rival: Figure, own: Figure) -> str:
    if not (_is_clearly_above(rival, own) or _is_clearly_above(own, rival)) or math.isclose(rival.value, own.value):
        return "not measurably different"
    gap, direction = abs(rival.value - own.value), "higher" if rival.value > own.value else "lower"
    doubt = math.hypot(rival.stderr, own.stderr) + rival.error + own.error
    if own.value <= 0:  # A percentage of it would say nothing.
        return f"about {figure(gap, doubt, digits=2)} {direction}"
    return f"about {figure(100 * gap / own.value, 100 * doubt / own.value, digits=2)}% {direction}"


def _table(results: xr.Dataset) -> TextTable:
    table = _compared(results)

    def cell(copula: str, label: str) -> str:
        value, stderr, error = _estimate(table, copula, label)
        if stderr == 0:
            return amount(value, error)
        return f"{figure(value, stderr, digits=5)} ± {small(stderr)}" if stderr < math.inf else amount(value)

    labels, chosen = list(table["measure"].values), table["copula"].values[0]
    rows = [
        [f"{copula}, the {_chosen(copula)}" if copula == chosen else copula, *(cell(copula, label) for label in labels)]
        for copula in table["copula"].values
    ]
    is_simulated = (table["stderr"] > 0).any("measure").to_series()
    note = "All values are exact, and have ± only for a large error."
    if is_simulated.any():
        simulated = ", ".join(is_simulated.index[is_simulated])
        note = f"A simulated value has ± one standard error; there are some under {simulated}."
        note += f" Those beside the {_chosen(chosen)} have {results.attrs['comparison_draws']:,} draws."
        note += " Other values are exact, and have ± only for a large error."
    if _takes_stated(results):
        note += " The other copulas take the correlations as they were stated, and the chosen law's for other pairs."
    note = f"{note} {results.attrs['comparison_note']}".strip()
    return TextTable("The same margins under other copulas", ["copula", *labels], rows, note)


def _picture(analysis: Analysis) -> Gallery:
    from gfgm_sim import plot  # Only a page needs matplotlib.
    from gfgm_sim.report.images import Sketch, gallery, spread_out

    results = analysis.results
    bounds: xr.Dataset | dict[str, Bounds] = {str(measure): ends for measure, ends in analysis.findings.bounds.items()}
    caption = ", against the range of the GFGM class and the limits under any copula." if bounds else "."
    if not bounds and "envelope_lower" in results:
        bounds, caption = results[["envelope_lower", "envelope_upper"]], ", against the limits under any copula."

    def draw(ax: "Axes") -> None:
        spread_out(plot.comparison(_compared(results), bounds=bounds or None, observed=results.get("observed"), ax=ax))

    return gallery([Sketch(f"The same margins under each copula{caption}", draw, is_wide=True)])


def _compared(results: xr.Dataset) -> xr.Dataset:
    """As ``compare`` gives it, without the measures that were out of the simulation's reach."""
    table = of_topic(results, "comparison").dropna("measure", how="all", subset=["value"])
    return table.assign_attrs(chosen=table["copula"].values[0])


def _own(table: xr.Dataset, label: str) -> Figure:
    return _estimate(table, table["copula"].values[0], label)


def _estimate(table: xr.Dataset, copula: str, label: str) -> Figure:
    cell = table.sel(copula=copula, measure=label)
    return Figure(*(cell[name].item() for name in Figure._fields))
