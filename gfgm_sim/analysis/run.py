"""Everything that ``gfgm-sim run`` computes, gathered in one dataset."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.validation import judge, with_verdict
from gfgm_sim.bounds.demands import meets, read_demands
from gfgm_sim.bounds.risk_bounds import Bound, Bounds, LeapWarning, including, risk_bounds
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.errors import InputError, LimitError, warn
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.fitting.observed import observed_values, warn_if_outside
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.simulation.simulate import Simulation, check_draws, needed_draws
from gfgm_sim.support.datasets import dataset, provenance
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

RTOL = 1e-5
"""The tolerance of exact values, unless the problem states one."""
_BOUNDS_RTOL = 1e-4
"""Bounds are searched to this tolerance at the tightest."""
_USUAL_DRAWS = 1_000_000
_USUAL_CELLS = 200_000_000


@dataclass
class Analysis:
    problem: Problem
    results: xr.Dataset
    bounds: list[Bounds]
    """One for each measure, or none where a limit stood in the way."""
    warnings: list[str] = field(default_factory=list)


def analyse(problem: Problem, n_jobs: int | None) -> Analysis:
    """Bound each measure, and check the chosen law by simulation; without one, the laws at both ends."""
    draws, seed = _draws(problem), resolve_seed(problem.simulation.seed)
    method, n_jobs = problem.simulation.method, check_jobs(n_jobs)
    parts: list[xr.Dataset] = []
    scores: list[float] = []
    exact_method = None

    def check(book: Portfolio, measures: list[Measure], exact: xr.Dataset) -> xr.Dataset:
        table, judged = judge(Simulation(book, measures, draws, seed, n_jobs, method), book, exact)
        scores.extend(judged)
        return table

    bounds = _bounds(problem)
    if problem.law:
        book = problem.portfolio(problem.law)
        exact = _exact(problem, book)
        exact_method = exact.attrs["method"]
        if meets(problem.law, read_demands(book.risks, **problem.correlations)):
            figures = zip(bounds, exact["value"].values, exact["error"].values, strict=False)
            bounds = [including(each, problem.law, value, error) for each, value, error in figures]
        else:
            warn("the chosen law lacks the stated correlations, so its values may lie outside the bounds")
        parts += [check(book, problem.measures, exact), exact[["allocation", "allocation_error"]]]
    for side in () if problem.law else ("lower", "upper"):
        ends = [getattr(each, side) for each in bounds]
        tables = [
            check(problem.portfolio(end.law), [measure], _as_exact(measure, end, problem.rtol or RTOL))
            for measure, end in zip(problem.measures, ends, strict=True)
        ]
        kept = xr.concat(tables, "measure")[["simulated", "stderr", "z"]]
        parts.append(kept.rename({name: f"{side}_{name}" for name in kept}))
    if bounds:
        parts.append(bounds_dataset("measure", list(map(str, problem.measures)), bounds))
    if problem.observed is not None:
        seen = observed_values(problem.observed, problem.measures)
        parts.append(xr.Dataset({"observed": ("measure", seen)}))
        warn_if_outside(problem.observed, problem.measures, bounds)
    results = with_verdict(xr.merge([*parts, _margins(problem)], join="exact", combine_attrs="drop"), scores)
    attrs = provenance(survival=problem.survival, seed=seed, draws=draws, method=method, exact_method=exact_method)
    if problem.notes:
        attrs["notes"] = "\n".join(problem.notes)
    return Analysis(problem, results.assign_attrs(attrs, law=problem.law._name if problem.law else "none"), bounds)


def _exact(problem: Problem, book: Portfolio) -> xr.Dataset:
    wanted = problem.rtol or RTOL
    exact, rtol = loosening(lambda rtol: evaluate(book, problem.measures, allocate=True, rtol=rtol), wanted)
    if rtol > wanted:
        warn(f"the exact values are held to a relative error of {rtol:g}, as {wanted:g} is out of reach")
    return exact


def _bounds(problem: Problem) -> list[Bounds]:
    options = {"time_limit": problem.time_limit / len(problem.measures), **problem.correlations}
    options["rtol"] = max(problem.rtol or RTOL, _BOUNDS_RTOL)
    try:
        with warnings.catch_warnings():
            if problem.law:  # Its exact values bring the same warning.
                warnings.simplefilter("ignore", LeapWarning)
            return [risk_bounds(problem.margins, problem.p, m, problem.survival, **options) for m in problem.measures]
    except LimitError as error:
        if problem.law is None or any(problem.correlations.values()):
            raise
        warn(f"the bounds are left out: {error}")
        return []


def _as_exact(measure: Measure, end: Bound, rtol: float) -> xr.Dataset:
    columns = {"value": ("measure", [end.value]), "error": ("measure", [end.error])}
    return dataset(columns, {"measure": [str(measure)]}, rtol=rtol)


def _draws(problem: Problem) -> int:
    settings, d = problem.simulation, len(problem.p)
    if settings.draws is not None:
        return check_draws(settings.draws, problem.measures, settings.method)
    draws = max(min(_USUAL_DRAWS, _USUAL_CELLS // d), 10 * needed_draws(problem.measures, settings.method))
    if draws * d > 50 * _USUAL_CELLS:
        raise InputError(f'so far a tail needs {draws:,} plain draws; set draws, or method = "importance"')
    return draws


def _margins(problem: Problem) -> xr.Dataset:
    risks = split_risks(problem.margins, problem.p, problem.survival)
    means = risks.each(lambda margin: margin.mean())[risks.kind_of]
    descriptions = np.array([repr(kind.margin) for kind in risks.kinds])[risks.kind_of]
    columns = {"p": problem.p, "mean": means, "sd": risks.stds, "margin": descriptions}
    if any(problem.sectors):
        columns["sector"] = np.array([sector or "" for sector in problem.sectors])
    return dataset({name: ("risk", column) for name, column in columns.items()}, {"risk": list(problem.margins.names)})
