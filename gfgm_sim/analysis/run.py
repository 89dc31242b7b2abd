"""The whole analysis of a problem: every section's variables, gathered in one dataset."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from gfgm_sim.analysis.findings import Announce, Findings, find
from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.sections import SECTIONS
from gfgm_sim.analysis.setup import Setup, set_up
from gfgm_sim.analysis.verdict import merged_with_verdict
from gfgm_sim.errors import noted_warnings
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.datasets import provenance


@dataclass(frozen=True)
class Analysis:
    results: xr.Dataset
    """What ``results.nc`` holds."""
    warnings: list[str]
    setup: Setup
    findings: Findings

    @property
    def problem(self) -> Problem:
        return self.setup.problem


def analyse_problem(
    problem: Problem, n_jobs: int | None = 1, earlier_warnings: Sequence[str] = (), announce: Announce | None = None
) -> Analysis:
    """``earlier_warnings``, such as those of reading a file, are stored with the analysis's own."""
    with noted_warnings() as raised, one_blas_thread():
        setup = set_up(problem, n_jobs)
        findings = find(setup, announce)
        parts = [_without_sector_labels(section(setup, findings)) for section in SECTIONS]
        setup.remarks.warn(told=raised)
    warnings = list(dict.fromkeys([*earlier_warnings, *raised]))
    stamp = provenance(
        title=problem.title or None,
        unit=problem.unit or None,
        survival=problem.survival,
        seed=setup.seed,
        draws=setup.draws,
        method=problem.simulation.method,
        notes="\n".join(problem.notes) or None,
        law=problem.law.name if problem.law else "none",
        copula=problem.copula.name if problem.copula else None,
        warnings="\n".join(warnings),
    )
    return Analysis(merged_with_verdict(parts, findings.is_simulated).assign_attrs(stamp), warnings, setup, findings)


def _without_sector_labels(part: xr.Dataset) -> xr.Dataset:
    """The engines label their results by a law's sectors. Here ``sector`` is a variable, whatever the law."""
    return part.drop_vars("sector") if "sector" in part.coords else part
