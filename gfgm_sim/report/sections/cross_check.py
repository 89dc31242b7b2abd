"""The exact values beside the simulated ones, and the verdict."""

import math
from typing import NamedTuple

import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import Notice, PageBlock, TerminalBlock, TextTable
from gfgm_sim.report.sections.base import Section
from gfgm_sim.support.formats import figure, small

_LARGEST_PLAIN_SCORE = 1000
"""A larger z is written as a power of ten."""


class CrossCheck(Section):
    heading = "Cross-check"

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        return [_comparisons(analysis.results), verdict(analysis.results)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        return [
            Notice(verdict(analysis.results), failed=not analysis.results["passed"]),
            "Each figure is computed twice, by routes that share only the model. "
            "z is their distance in standard errors.",
            _comparisons(analysis.results),
        ]

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"passed": analysis.results["passed"].item()}


def verdict(results: xr.Dataset) -> str:
    critical = results.attrs["critical_z"]
    if results["passed"]:
        return f"Passed: simulation and exact results agree (every |z| is within {critical:.2f})."
    return f"FAILED: simulation and exact results disagree (some |z| exceeds {critical:.2f})."


class _Case(NamedTuple):
    """A law that was simulated."""

    words: str
    """After the measure's label."""
    value: str
    """The variable that holds its exact value."""
    prefix: str
    """Before the names of its other variables."""


def _cases(results: xr.Dataset) -> list[_Case]:
    if "exact" in results:
        return [_Case("", value="exact", prefix="")]
    if results.sizes["risk"] == 1:  # Its best case is its worst.
        return [_Case("", value="upper", prefix="upper_")]
    return [_Case(", best case", value="lower", prefix="lower_"), _Case(", worst case", value="upper", prefix="upper_")]


def _comparisons(results: xr.Dataset) -> TextTable:
    rows = []
    for label in results["measure"].values:
        row = results.sel(measure=label)
        for case in _cases(results):
            error, simulated, stderr, z = (
                row[case.prefix + name].item() for name in ("error", "simulated", "stderr", "z")
            )
            exact = figure(row[case.value].item(), error)
            rows.append([label + case.words, exact, small(error), figure(simulated, stderr), small(stderr), _score(z)])
    title = f"Exact values against {results.attrs['draws']:,} draws (seed {results.attrs['seed']})"
    return TextTable(title, ["measure", "exact", "error", "simulated", "std. error", "z"], rows)


def _score(z: float) -> str:
    if math.isnan(z):
        return "-"
    return f"{z:+.2f}" if abs(z) < _LARGEST_PLAIN_SCORE else f"{z:+.0e}"
