"""Everything that ``gfgm-sim run`` computes, gathered in one dataset."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import xarray as xr

from gfgm_sim.datasets import dataset
from gfgm_sim.errors import InputError, LimitError, warn
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.files.portfolio_file import Problem
from gfgm_sim.measures import TailMeasure
from gfgm_sim.sampling.streams import resolve_seed
from gfgm_sim.simulation.simulate import Simulation, check_draws
from gfgm_sim.validation import compare

T = TypeVar("T")

_TOLERANCES = (1e-5, 1e-4, 1e-3, 1e-2)
_USUAL_DRAWS = 1_000_000
_USUAL_CELLS = 200_000_000


@dataclass
class Analysis:
    problem: Problem
    results: xr.Dataset
    warnings: list[str] = field(default_factory=list)


def analyse(problem: Problem, n_jobs: int) -> Analysis:
    draws, seed = _draws(problem), resolve_seed(problem.simulation.seed)
    if problem.law is None:
        raise InputError("no law is given; add one such as --law comonotone")
    book = problem.portfolio(problem.law)
    exact = loosening(lambda rtol: evaluate(book, problem.measures, allocate=True, rtol=rtol), "exact values")
    run = Simulation(book, problem.measures, draws, seed, n_jobs, problem.simulation.method)
    results = compare(run, book, exact).assign(exact[["allocation", "allocation_error"]])
    return Analysis(problem, results.assign(_margins(problem)))


def loosening(compute: Callable[[float], T], what: str, tolerances: tuple[float, ...] = _TOLERANCES) -> T:
    """A result at the tightest of the tolerances that is within reach."""
    for rtol in tolerances[:-1]:
        try:
            result = compute(rtol)
            break
        except LimitError:
            continue
    else:
        result = compute(rtol := tolerances[-1])
    if rtol > tolerances[0]:
        warn(f"the {what} are held to a relative error of {rtol:g}, as {tolerances[0]:g} is out of reach")
    return result


def _draws(problem: Problem) -> int:
    settings = problem.simulation
    levels = sorted(m.level for m in problem.measures if isinstance(m, TailMeasure))
    if settings.method == "importance":
        levels = []
    if settings.draws is not None:
        return check_draws(settings.draws, levels)
    needed = [math.ceil(100 / min(level, 1 - level)) for level in levels]
    draws = max(min(_USUAL_DRAWS, _USUAL_CELLS // len(problem.p)), *needed, 1000)
    if draws * len(problem.p) > 50 * _USUAL_CELLS:
        raise InputError(f'the level {levels[-1]} needs {draws:,} plain draws; set draws, or method = "importance"')
    return draws


def _margins(problem: Problem) -> xr.Dataset:
    moments = {id(margin): margin for margin in problem.margins}
    known = {key: (margin.mean(), margin.std(), repr(margin)) for key, margin in moments.items()}
    means, stds, descriptions = map(list, zip(*(known[id(margin)] for margin in problem.margins), strict=True))
    columns = {"p": problem.p, "mean": means, "sd": stds, "margin": descriptions}
    return dataset({name: ("risk", column) for name, column in columns.items()}, {"risk": list(problem.margins.names)})
