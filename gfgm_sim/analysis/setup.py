"""A problem with its open settings settled, ready for the engines."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from gfgm_sim.analysis.caveats import Remarks
from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.stated_correlations import too_many_for_bounds, without_correlations
from gfgm_sim.bounds.constraints import CorrelationConstraint, read_constraints
from gfgm_sim.errors import InputError, warn
from gfgm_sim.exact.calculators import Calculators
from gfgm_sim.exact.evaluate import loosening
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.splitting import margins_only, split_risks
from gfgm_sim.simulation.covers import CoverPart
from gfgm_sim.simulation.methods import check_draws, method_for, needed_draws
from gfgm_sim.simulation.result import Simulation
from gfgm_sim.simulation.simulate import run_simulation
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

_USUAL_RTOL = 1e-5
"""The tolerance of exact values, unless the problem states one."""
_USUAL_DRAWS = 1_000_000
_USUAL_LOSSES = 200_000_000
"""Draws times risks: a large book gets fewer draws, so that its cross-check takes seconds."""
_MOST_LOSSES_UNASKED = 50 * _USUAL_LOSSES
"""More would take minutes, which the user should choose."""
SPARE_DRAWS = 10
"""This multiple of the fewest draws that a tail allows gives a standard error worth printing."""


@dataclass(frozen=True)
class Setup:
    problem: Problem
    book: Portfolio | None
    """The portfolio under the chosen copula, if there is one."""
    risks: TwoStateRisks
    """Split as the GFGM class has them. Without a class, only their margins count."""
    constraints: list[CorrelationConstraint]
    """The correlations that every law of the class must have."""
    draws: int
    seed: int
    n_jobs: int | None
    rtol: float
    calculators: Calculators
    """Shared, so that the covers reuse the transforms of the gross total."""
    remarks: Remarks
    """Shared, so that a warning which covers and stresses have in common is given once."""

    def within_reach(self, compute: Callable[[float], xr.Dataset]) -> xr.Dataset:
        """Exact values at the problem's tolerance or else, with a warning, at the tightest that can be met."""
        exact, reached = loosening(compute, self.rtol)
        if reached > self.rtol:
            warn(f"the exact values are held to a relative error of {reached:g}, as {self.rtol:g} is out of reach")
        return exact

    def simulation(self, book: Portfolio, measures: list[Measure], of: CoverPart | None = None) -> Simulation:
        """By the stated method. Where that suits the problem's measures but not these, the draws are plain."""
        method = self.problem.simulation.method
        if method_for(self.problem.measures, method) == method:
            method = method_for(measures, method)
        if book.conditions and not book.has_states:  # Only plain draws meet a stress under such a copula.
            method = "plain"
        draws = max(self.draws, needed_draws(measures, method))
        return run_simulation(book, measures, draws, rng=self.seed, n_jobs=self.n_jobs, method=method, of=of)


def set_up(problem: Problem, n_jobs: int | None) -> Setup:
    if too_many_for_bounds(problem):
        problem = without_correlations(problem)
    draws, seed, n_jobs = _draws(problem), resolve_seed(problem.simulation.seed), check_jobs(n_jobs)
    book = problem.chosen_portfolio()
    risks = _risks(problem, book)
    return Setup(
        problem=problem,
        book=book,
        risks=risks,
        constraints=[] if problem.p is None else read_constraints(risks, **problem.correlations),
        draws=draws,
        seed=seed,
        n_jobs=n_jobs,
        rtol=problem.rtol or _USUAL_RTOL,
        calculators=Calculators(problem.measures, allocate=True),
        remarks=Remarks(),
    )


def _risks(problem: Problem, book: Portfolio | None) -> TwoStateRisks:
    if book is not None and book.has_indicators:
        return book.two_state_risks("an analysis")
    if problem.p is None:
        return margins_only(problem.margins)
    return split_risks(problem.margins, problem.p, problem.survival)


def _draws(problem: Problem) -> int:
    plan, d = problem.simulation, problem.d
    if plan.draws is not None:
        return check_draws(plan.draws, problem.measures, plan.method)
    usual = min(_USUAL_DRAWS, _USUAL_LOSSES // d)
    draws = max(usual, SPARE_DRAWS * needed_draws(problem.measures, plan.method))
    if draws * d > _MOST_LOSSES_UNASKED:
        raise InputError(f'so far a tail needs {draws:,} plain draws; set draws, or method = "importance"')
    return draws
