"""The main steps of an analysis, on whose results its sections and the report build."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.routes import ExactRoute, Route, SimulatedRoute
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.stressing import Stress, stressed
from gfgm_sim.analysis.validation import Judgement
from gfgm_sim.bounds.any_copula.envelope import Envelope
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.constraints import meets
from gfgm_sim.bounds.results import Range
from gfgm_sim.bounds.risk_bounds import Bounds, Evaluated, LeapWarning, bound_measures, including
from gfgm_sim.errors import LimitError, ignored_warnings, warn
from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.estimates import Estimates

_TIGHTEST_RTOL_OF_BOUNDS = 1e-4
"""A search evaluates many laws, so it is held to less than one exact value is."""


class FirstFigures(NamedTuple):
    """The measures under the chosen copula, which are known long before the rest."""

    problem: Problem
    figures: dict[Measure, MeasureEstimate]
    is_simulated: bool


Announce = Callable[[FirstFigures], object]


@dataclass(frozen=True)
class Findings:
    stresses: list[Stress]
    route: Route
    """How the figures of the chosen copula are found, in every section."""
    found: xr.Dataset | None
    """The chosen copula's values and allocations, as the route gives them."""
    figures: dict[Measure, MeasureEstimate]
    """The same values by measure; none without a copula. If they are simulated, each error is a standard error."""
    bounds: dict[Measure, Bounds]
    """The range of each measure over the class; none unasked, without a ``p``, or where a limit stands in the way."""
    envelopes: dict[Measure, Range]
    """The limits of each measure under any copula."""
    is_cut_short: bool
    """Whether the search for the bounds met its time limit."""
    judgement: Judgement | None
    """The chosen copula's values as the results hold them: if they are exact, against a simulation."""
    judgement_of_shares: Judgement | None
    standalone: Estimates
    """Each measure of each risk alone, by measure and risk."""

    @property
    def is_simulated(self) -> bool:
        return isinstance(self.route, SimulatedRoute)

    @property
    def exact(self) -> xr.Dataset | None:
        """What was found, unless it is simulated."""
        return None if self.is_simulated else self.found


def find(setup: Setup, announce: Announce | None = None) -> Findings:
    """What may be refused comes first: a stress that cannot hold, and then correlations that no law has."""
    book, problem, measures = setup.book, setup.problem, setup.problem.measures
    stresses = [stressed(book, stress) for stress in problem.stresses] if book else []
    route, found = by_the_best_route(setup, book, measures, allocate=True) if book else (ExactRoute(setup), None)
    figures = {} if found is None else figures_by_measure(measures, found)

    if announce and figures:
        announce(FirstFigures(problem, figures, isinstance(route, SimulatedRoute)))

    budget = Budget(problem.time_limit)
    bounds = _including_the_chosen_law(setup, figures, _search_bounds(setup, figures, budget))
    envelopes = {measure: ends.envelope for measure, ends in bounds.items()} or _envelopes(setup)

    judgement = of_shares = None
    if book is not None and found is not None:
        judgement, of_shares = route.judged_with_shares(book, measures, found)
    standalone = standalone_figures(setup.risks, measures)
    return Findings(
        stresses, route, found, figures, bounds, envelopes, budget.ran_out, judgement, of_shares, standalone
    )


def by_the_best_route(
    setup: Setup, book: Portfolio, measures: list[Measure], allocate: bool
) -> tuple[Route, xr.Dataset]:
    """Exact figures where the book has them. Common factors may need more nodes than the limits allow."""
    route: Route
    if book.has_exact_results:
        route = ExactRoute(setup)
        try:
            return route, route.figures(book, measures, allocate)
        except LimitError as error:
            if book.has_states:
                raise
            warn(f"all figures are simulated, as exact ones are out of reach: {error}")
    route = SimulatedRoute(setup)
    return route, route.figures(book, measures, allocate)


def _envelopes(setup: Setup) -> dict[Measure, Range]:
    """For a problem without bounds, which would bring their own."""
    if not setup.problem.bounds:
        return {}
    risks, envelope = setup.risks, Envelope(setup.risks)
    try:
        return {
            measure: measure.computed_by(envelope)
            if measure.is_finite(risks)
            else envelope.of_infinite(measure, measure.infinite_value(risks))
            for measure in setup.problem.measures
        }
    except LimitError as error:
        warn(f"the limits under any copula are left out: {error}")
        return {}


def _search_bounds(setup: Setup, figures: dict[Measure, MeasureEstimate], budget: Budget) -> dict[Measure, Bounds]:
    problem = setup.problem
    if problem.p is None or not problem.bounds:
        return {}
    rtol = max(setup.rtol, _TIGHTEST_RTOL_OF_BOUNDS)
    known = Evaluated(problem.law, figures) if problem.law else None
    try:
        # A law's exact values bring the same warning.
        with ignored_warnings(LeapWarning) if problem.law else nullcontext():
            found = bound_measures(
                setup.risks, problem.measures, setup.constraints, budget=budget, rtol=rtol, known=known
            )
    except LimitError as error:
        if setup.book is None or (problem.law and problem.has_correlations):  # The bounds were what was asked for.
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
        consequence = ", so its values may lie outside the bounds" if setup.problem.bounds else ""
        warn(f"the chosen law lacks the stated correlations{consequence}")
        return found
    return {
        measure: including(bounds, law, figures[measure].value, figures[measure].error)
        for measure, bounds in found.items()
    }


def figures_by_measure(measures: list[Measure], exact: xr.Dataset) -> dict[Measure, MeasureEstimate]:
    """From a result of ``evaluate``."""
    figures = map(MeasureEstimate, exact["value"].values, exact["error"].values)
    return dict(zip(measures, figures, strict=True))
