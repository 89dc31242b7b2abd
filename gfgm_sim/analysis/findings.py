"""The main steps of an analysis, on whose results its sections and the report build."""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import xarray as xr

from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.stressing import Stress, stressed
from gfgm_sim.analysis.validation import Judgement, judge, judge_shares
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.constraints import meets
from gfgm_sim.bounds.risk_bounds import Bounds, Evaluated, LeapWarning, bound_measures, including
from gfgm_sim.errors import LimitError, ignored_warnings, warn
from gfgm_sim.exact.evaluate import evaluate_by
from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.estimates import Estimates

_TIGHTEST_RTOL_OF_BOUNDS = 1e-4
"""A search evaluates many laws, so it is held to less than one exact value is."""


@dataclass(frozen=True)
class Findings:
    stresses: list[Stress]
    exact: xr.Dataset | None
    """The chosen law's values and allocations, as ``evaluate`` gives them."""
    figures: dict[Measure, MeasureEstimate]
    """The same values by measure; none without a law."""
    bounds: dict[Measure, Bounds]
    """The range of each measure over the class; none where a limit stands in the way."""
    is_cut_short: bool
    """Whether the search for the bounds met its time limit."""
    judgement: Judgement | None
    """The chosen law's exact values against a simulation."""
    judgement_of_shares: Judgement | None
    standalone: Estimates
    """Each measure of each risk alone, by measure and risk."""


def find(setup: Setup) -> Findings:
    """What may be refused comes first: a stress that cannot hold, and then correlations that no law has."""
    book, problem, measures = setup.book, setup.problem, setup.problem.measures
    stresses = [stressed(book, stress) for stress in problem.stresses] if book else []

    exact = setup.within_reach(partial(evaluate_by, setup.calculators, book)) if book else None
    figures = {} if exact is None else figures_by_measure(measures, exact)

    budget = Budget(problem.time_limit)
    bounds = _including_the_chosen_law(setup, figures, _search_bounds(setup, figures, budget))

    judgement = of_shares = None
    if book is not None and exact is not None:
        run = setup.simulation(book, measures)
        judgement = judge(run, book, exact)
        of_shares = judge_shares(run, exact, judgement.table)
    standalone = standalone_figures(setup.risks, measures)
    return Findings(stresses, exact, figures, bounds, budget.ran_out, judgement, of_shares, standalone)


def _search_bounds(setup: Setup, figures: dict[Measure, MeasureEstimate], budget: Budget) -> dict[Measure, Bounds]:
    problem = setup.problem
    rtol = max(setup.rtol, _TIGHTEST_RTOL_OF_BOUNDS)
    known = Evaluated(problem.law, figures) if problem.law else None
    try:
        # A law's exact values bring the same warning.
        with ignored_warnings(LeapWarning) if problem.law else nullcontext():
            found = bound_measures(
                setup.risks, problem.measures, setup.constraints, budget=budget, rtol=rtol, known=known
            )
    except LimitError as error:
        if problem.law is None or problem.has_correlations:  # The bounds are then what was asked for.
            raise
        warn(f"the bounds are left out: {error}")
        return {}
    return dict(zip(problem.measures, found, strict=True))


def _including_the_chosen_law(
    setup: Setup, figures: dict[Measure, MeasureEstimate], found: dict[Measure, Bounds]
) -> dict[Measure, Bounds]:
    law = setup.problem.law
    if law is None:
        return found
    if not meets(law, setup.constraints):
        warn("the chosen law lacks the stated correlations, so its values may lie outside the bounds")
        return found
    return {
        measure: including(bounds, law, figures[measure].value, figures[measure].error)
        for measure, bounds in found.items()
    }


def figures_by_measure(measures: list[Measure], exact: xr.Dataset) -> dict[Measure, MeasureEstimate]:
    """From a result of ``evaluate``."""
    figures = map(MeasureEstimate, exact["value"].values, exact["error"].values)
    return dict(zip(measures, figures, strict=True))
