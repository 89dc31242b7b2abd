"""The exact values beside the simulated ones, and the verdict."""

import math
from typing import NamedTuple

import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.analysis.validation import Verdict, with_unchecked_shares
from gfgm_sim.report.blocks import Notice, PageBlock, TerminalBlock, TextTable
from gfgm_sim.report.sections.base import Section, each_of, of_topic
from gfgm_sim.support.formats import figure, small

_LARGEST_PLAIN_SCORE = 1000
"""A larger z is written as a power of ten."""


class CrossCheck(Section):
    heading = "Cross-check"

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        if analysis.findings.is_simulated:
            return [verdict(analysis.results)]
        return [_comparisons(analysis.results), verdict(analysis.results)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        found = verdict(analysis.results)
        if analysis.findings.is_simulated:
            return [found.text]
        return [
            *([found] if found.tone == "passed" else []),  # Any other verdict heads the page.
            "Each figure below is computed twice, by routes that share only the model. "
            "z is their distance in standard errors, less the exact value's error.",
            _comparisons(analysis.results),
        ]

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"passed": analysis.results["passed"].item()}


def verdict(results: xr.Dataset) -> Notice:
    if results.attrs["verdict"] == Verdict.UNCHECKED:
        return Notice("Not cross-checked: the figures are simulated, and no exact ones stand beside them.", "warning")
    critical = results.attrs["critical_z"]
    if results.attrs["verdict"] == Verdict.FAILED:
        return Notice(f"FAILED: simulation and exact results disagree (some |z| exceeds {critical:.2f}).", "failed")
    if results.attrs["verdict"] == Verdict.INCONCLUSIVE:
        return Notice(
            "The cross-check is inconclusive: it found no disagreement, but the error of some exact value is so large "
            "that it could hardly have found one. A warning says which.",
            "warning",
        )
    return Notice(f"Passed: simulation and exact results agree (every |z| is within {critical:.2f}).", "passed")


class _Case(NamedTuple):
    """A law that was simulated."""

    words: str
    """After the measure's label."""
    value: str
    """The variable that holds its exact value."""
    prefix: str
    """Before the names of its other variables."""


_CHOSEN = _Case("", value="exact", prefix="")


def _cases(results: xr.Dataset) -> list[_Case]:
    if "exact" in results:
        return [_CHOSEN]
    if results.sizes["risk"] == 1:  # Its best case is its worst.
        return [_Case("", value="upper", prefix="upper_")]
    return [_Case(", best case", value="lower", prefix="lower_"), _Case(", worst case", value="upper", prefix="upper_")]


def _comparisons(results: xr.Dataset) -> TextTable:
    rows = []
    for label in results["measure"].values:
        row = results.sel(measure=label)
        rows += [_row(label + case.words, row, case) for case in _cases(results)]
    further = [_furthest(topic, table) for topic, table in _further_tables(results)]
    title = f"Exact values against {results.attrs['draws']:,} draws (seed {results.attrs['seed']})"
    note = "A row with a colon has the largest z of its table; --json and --out give all." if further else ""
    if _has_shares(results) and (unchecked := with_unchecked_shares(results)):
        note = f"{note} These draws cannot check the shares of {', '.join(unchecked)}.".lstrip()
    return TextTable(title, ["measure", "exact", "error", "simulated", "std. error", "z"], rows + further, note)


def _has_shares(results: xr.Dataset) -> bool:
    """A lone risk's share is the total."""
    return "allocation_z" in results and results.sizes["risk"] > 1


def _further_tables(results: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """The shares, covers, stresses and return periods that were simulated, each with its name."""
    tables = [*each_of(results, "cover").items(), *each_of(results, "stress").items()]
    if _has_shares(results) and results["allocation_z"].notnull().any():
        shares = {name: results[f"allocation_{name}"] for name in ("error", "simulated", "stderr", "z")}
        tables.insert(0, ("Shares", xr.Dataset({"exact": results["allocation"], **shares})))
    if "period_z" in results:
        periods = of_topic(results, "period")
        years = [f"1-in-{each:,.10g}" for each in periods["return_period"].values]
        tables.append(("Return periods", periods.assign_coords(return_period=years)))
    return tables


def _furthest(topic: str, table: xr.Dataset) -> list[str]:
    """The comparison that comes closest to failing."""
    distance = abs(table["z"]).fillna(-1)
    row = table.isel(distance.argmax(...))
    label = " ".join(row[dimension].item() for dimension in distance.dims)
    return _row(f"{topic}: {label}", row, _CHOSEN)


def _row(label: str, row: xr.Dataset, case: _Case) -> list[str]:
    error, simulated, stderr, z = (row[case.prefix + name].item() for name in ("error", "simulated", "stderr", "z"))
    return [
        label,
        figure(row[case.value].item(), error),
        small(error),
        figure(simulated, stderr),
        small(stderr),
        _score(z),
    ]


def _score(z: float) -> str:
    if math.isnan(z):
        return "-"
    return f"{z:+.2f}" if abs(z) < _LARGEST_PLAIN_SCORE else f"{z:+.0e}"
