"""The main job: read a problem, analyse it, and perhaps write the report."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import xarray as xr

from gfgm_sim.analysis.findings import Announce
from gfgm_sim.analysis.problem import USUAL_MEASURES, Problem
from gfgm_sim.analysis.run import Analysis, analyse_problem
from gfgm_sim.errors import InputError, noted_warnings
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import Distortion, MeasuresLike, as_measures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import Seed


def analyse(
    source: Portfolio | str | os.PathLike[str],
    measures: MeasuresLike | None = None,
    draws: int | None = None,
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
    out: str | os.PathLike[str] | None = None,
    bounds: bool | None = None,
) -> xr.Dataset:
    """Compute, bound, allocate and cross-check a portfolio's risk measures, as ``gfgm-sim run`` does.

    Returns the dataset that ``results.nc`` holds. Its attribute ``warnings`` has each warning on a line.

    Args:
        source: A portfolio, or the path of a portfolio file or of a table that needs nothing else.
        measures: By default the file's, or else VaR and ES at 0.99.
        draws: For the cross-check. By default the file's, or else a million, and fewer for a large book.
        rng: The seed. By default the file's, or else a new one, which the attribute ``seed`` holds.
        out: A folder for the report and the tables.
        bounds: False leaves the range out. By default as the file says, or else True.

    >>> import gfgm_sim as gs
    >>> coin = gs.Discrete([0, 1], [0.5, 0.5])
    >>> book = gs.Portfolio([coin, coin], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> results = analyse(book, "std", 10_000, rng=1)
    >>> [round(results[name].item() ** 2, 3) for name in ("lower", "exact", "upper")], bool(results["passed"])
    ([0.375, 0.5, 0.625], True)
    """
    if not isinstance(source, Portfolio | str | os.PathLike):
        raise InputError(f"source must be a gs.Portfolio or the path of a file; got {source!r:.60}")
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a folder; got {out!r:.60}")
    if not isinstance(bounds, bool | None):
        raise InputError(f"bounds must be True or False; got {bounds!r:.60}")
    file = None if isinstance(source, Portfolio) else Path(source)
    folder = None if out is None else Path(out)
    job = Job.prepare(partial(_problem, source, measures, draws, rng, bounds), file, folder)
    return job.run(n_jobs, repeat=partial(_python_call, file)).results


@dataclass(frozen=True)
class Job:
    """A problem that has been read, and whose results have somewhere to go."""

    problem: Problem
    warnings: list[str]
    """Those of reading it."""
    file: Path | None
    out: Path | None

    @classmethod
    def prepare(cls, read: Callable[[], Problem], file: Path | None, out: Path | None) -> Job:
        """A folder that cannot take the results is refused here, before the work starts."""
        with noted_warnings() as warnings:
            problem = read()
        if out:
            from gfgm_sim.report.outputs import prepare_folder  # Only a report needs matplotlib.

            prepare_folder(out, inputs=[file, *problem.files] if file else [])
        return cls(problem, warnings, file, out)

    def run(self, n_jobs: int | None, repeat: Callable[[Analysis], str], announce: Announce | None = None) -> Analysis:
        """``repeat`` gives the command or the call that the report offers for repeating the run."""
        analysis = analyse_problem(self.problem, n_jobs, self.warnings, announce)
        if self.out:
            from gfgm_sim.report.outputs import write_outputs
            from gfgm_sim.report.page import Origin

            write_outputs(analysis, Origin(self.file, repeat(analysis)), self.out)
        return analysis


def _problem(
    source: Portfolio | str | os.PathLike[str],
    measures: MeasuresLike | None,
    draws: int | None,
    rng: Seed,
    bounds: bool | None,
) -> Problem:
    """What the source states, with the arguments that are given laid over it."""
    wanted = None if measures is None else as_measures(measures)
    problem = (
        replace(_of_portfolio(source), bounds=bounds is not False)
        if isinstance(source, Portfolio)
        else _of_file(Path(source), bounds)
    )
    plan = problem.simulation
    if draws is not None:
        plan = replace(plan, draws=draws)
    if rng is not None:
        plan = replace(plan, seed=rng)
    return replace(problem, measures=wanted or problem.measures, simulation=plan)


def _of_portfolio(book: Portfolio) -> Problem:
    if book.conditions:
        raise InputError(
            "a stressed book has no range to analyse; use gs.evaluate or gs.validate, "
            "or a [[stress]] in a portfolio file to set it beside the plain figures"
        )
    measures, sectors = as_measures(USUAL_MEASURES), book.sectors or ()
    if isinstance(book.copula, DrawsOnlyCopula):
        return Problem(
            book.margins, None, survival=False, law=None, measures=measures, sectors=[*sectors], copula=book.copula
        )
    copula = book.require_gfgm("an analysis")
    return Problem(book.margins, copula.law.p, copula.survival, copula.law, measures, sectors=[*sectors])


def _of_file(path: Path, bounds: bool | None) -> Problem:
    from gfgm_sim.files.options import load_problem  # Only a file needs pydantic and the readers.
    from gfgm_sim.files.tables import Dialect

    return load_problem(path, None, Dialect(), None, {"compute": bounds})


def _python_call(file: Path | None, analysis: Analysis) -> str:
    source = repr(str(file)) if file else "book"
    measures = analysis.problem.measures
    has_own = any(type(measure) is Distortion for measure in measures)  # Its label does not say what it is.
    labels = "measures" if has_own else [str(measure) for measure in measures]
    bounds = "" if analysis.problem.bounds else ", bounds=False"
    return f"gs.analyse({source}, {labels}, {analysis.setup.draws}, rng={analysis.setup.seed}{bounds})"
