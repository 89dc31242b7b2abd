"""The whole analysis of a problem: every section's variables, gathered in one dataset."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.sections import SECTIONS
from gfgm_sim.analysis.verdict import merged_with_verdict
from gfgm_sim.analysis.workings import Workings
from gfgm_sim.errors import noted_warnings
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.datasets import provenance


@dataclass(frozen=True)
class Analysis:
    results: xr.Dataset
    """What ``results.nc`` holds."""
    warnings: list[str]
    workings: Workings

    @property
    def problem(self) -> Problem:
        return self.workings.problem


def analyse_problem(problem: Problem, n_jobs: int | None = 1, earlier_warnings: Sequence[str] = ()) -> Analysis:
    """``earlier_warnings``, such as those of reading a file, are stored with the analysis's own."""
    with noted_warnings() as raised, one_blas_thread():
        workings = Workings(problem, n_jobs)
        _ = workings.stresses  # A condition that cannot hold is refused before any work is done.
        _ = workings.bounds  # Correlations that no law has are refused here, before any draw is made.
        parts = [_without_sector_labels(section(workings)) for section in SECTIONS]
        workings.remarks.warn()
    warnings = list(dict.fromkeys([*earlier_warnings, *raised]))
    stamp = provenance(
        survival=problem.survival,
        seed=workings.seed,
        draws=workings.draws,
        method=problem.simulation.method,
        notes="\n".join(problem.notes) or None,
        law=problem.law.name if problem.law else "none",
        warnings="\n".join(warnings),
    )
    return Analysis(merged_with_verdict(parts).assign_attrs(stamp), warnings, workings)


def _without_sector_labels(part: xr.Dataset) -> xr.Dataset:
    """The engines label their results by a law's sectors. Here ``sector`` is a variable, whatever the law."""
    return part.drop_vars("sector") if "sector" in part.coords else part
