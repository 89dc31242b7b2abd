"""The figures that several sections of an analysis need. Each is computed once, when it is first asked for."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import cached_property, partial

import xarray as xr

from gfgm_sim.analysis.caveats import Remarks
from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.stated_correlations import too_many_for_bounds, without_correlations
from gfgm_sim.analysis.stressing import Stress, stressed
from gfgm_sim.analysis.validation import Judgement, judge
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.constraints import CorrelationConstraint, meets, read_constraints
from gfgm_sim.bounds.risk_bounds import Bounds, Evaluated, LeapWarning, bound_measures, including
from gfgm_sim.errors import InputError, LimitError, ignored_warnings, warn
from gfgm_sim.exact.calculator import Calculators
from gfgm_sim.exact.evaluate import evaluate_by, loosening
from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.numerics.estimates import Moments
from gfgm_sim.simulation.covers import CoverPart
from gfgm_sim.simulation.methods import check_draws, method_for, needed_draws
from gfgm_sim.simulation.result import Simulation
from gfgm_sim.simulation.simulate import run_simulation
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

_USUAL_RTOL = 1e-5
"""The tolerance of exact values, unless the problem states one."""
_TIGHTEST_RTOL_OF_BOUNDS = 1e-4
"""A search evaluates many laws, so it is held to less than one exact value is."""
_USUAL_DRAWS = 1_000_000
_USUAL_LOSSES = 200_000_000
"""Draws times risks: a large book gets fewer draws, so that its cross-check takes seconds."""
_MOST_LOSSES_UNASKED = 50 * _USUAL_LOSSES
"""More would take minutes, which the user should choose."""
_SPARE_DRAWS = 10
"""This multiple of the fewest draws that a tail allows gives a standard error worth printing."""


class Workings:
    """A problem with its open settings settled, and what follows from it."""

    def __init__(self, problem: Problem, n_jobs: int | None) -> None:
        self.problem = without_correlations(problem) if too_many_for_bounds(problem) else problem
        self.draws = _draws(problem)
        self.seed = resolve_seed(problem.simulation.seed)
        self.n_jobs = check_jobs(n_jobs)
        self.rtol = problem.rtol or _USUAL_RTOL
        self.remarks = Remarks()
        self.calculators = Calculators(problem.measures, allocate=True)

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
        draws = max(self.draws, needed_draws(measures, method))
        return run_simulation(book, measures, draws, rng=self.seed, n_jobs=self.n_jobs, method=method, of=of)

    @cached_property
    def book(self) -> Portfolio | None:
        """The portfolio under the chosen law, if there is one."""
        return self.problem.portfolio(self.problem.law) if self.problem.law else None

    @cached_property
    def risks(self) -> Risks:
        problem = self.problem
        return self.book.risks if self.book else split_risks(problem.margins, problem.p, problem.survival)

    @cached_property
    def constraints(self) -> list[CorrelationConstraint]:
        """The correlations that every law of the class must have."""
        return read_constraints(self.risks, **self.problem.correlations)

    @cached_property
    def exact(self) -> xr.Dataset | None:
        """The chosen law's values and allocations, as ``evaluate`` gives them."""
        if self.book is None:
            return None
        return self.within_reach(partial(evaluate_by, self.calculators, self.book))

    @cached_property
    def judgement(self) -> Judgement | None:
        """The chosen law's exact values against a simulation."""
        if self.book is None or self.exact is None:
            return None
        return judge(self.simulation(self.book, self.problem.measures), self.book, self.exact)

    @cached_property
    def standalone(self) -> Moments:
        """Each measure of each risk alone, by measure and risk."""
        return standalone_figures(self.risks, self.problem.measures)

    @cached_property
    def stresses(self) -> list[Stress]:
        return [stressed(self.book, stress) for stress in self.problem.stresses] if self.book else []

    @cached_property
    def figures(self) -> dict[Measure, MeasureEstimate]:
        """The chosen law's value of each measure; none without a law."""
        return {} if self.exact is None else figures_by_measure(self.problem.measures, self.exact)

    @cached_property
    def bounds(self) -> dict[Measure, Bounds]:
        """The range of each measure over the class; none where a limit stands in the way."""
        law, found = self.problem.law, self._searched_bounds()
        if law is None:
            return found
        if not meets(law, self.constraints):
            warn("the chosen law lacks the stated correlations, so its values may lie outside the bounds")
            return found
        return {
            measure: including(bounds, law, self.figures[measure].value, self.figures[measure].error)
            for measure, bounds in found.items()
        }

    @cached_property
    def budget(self) -> Budget:
        """The time for the bounds, which starts with their search."""
        return Budget(self.problem.time_limit)

    def _searched_bounds(self) -> dict[Measure, Bounds]:
        problem = self.problem
        rtol = max(self.rtol, _TIGHTEST_RTOL_OF_BOUNDS)
        known = Evaluated(problem.law, self.figures) if problem.law else None
        try:
            # A law's exact values bring the same warning.
            with ignored_warnings(LeapWarning) if problem.law else nullcontext():
                found = bound_measures(
                    self.risks, problem.measures, self.constraints, budget=self.budget, rtol=rtol, known=known
                )
        except LimitError as error:
            if problem.law is None or problem.has_correlations:  # The bounds are then what was asked for.
                raise
            warn(f"the bounds are left out: {error}")
            return {}
        return dict(zip(problem.measures, found, strict=True))


def figures_by_measure(measures: list[Measure], exact: xr.Dataset) -> dict[Measure, MeasureEstimate]:
    """From a result of ``evaluate``."""
    figures = map(MeasureEstimate, exact["value"].values, exact["error"].values)
    return dict(zip(measures, figures, strict=True))


def _draws(problem: Problem) -> int:
    plan, d = problem.simulation, len(problem.p)
    if plan.draws is not None:
        return check_draws(plan.draws, problem.measures, plan.method)
    usual = min(_USUAL_DRAWS, _USUAL_LOSSES // d)
    draws = max(usual, _SPARE_DRAWS * needed_draws(problem.measures, plan.method))
    if draws * d > _MOST_LOSSES_UNASKED:
        raise InputError(f'so far a tail needs {draws:,} plain draws; set draws, or method = "importance"')
    return draws
