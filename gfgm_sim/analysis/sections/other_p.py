"""How far the answer rests on ``p``, and which ``p`` can have the stated correlations."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.stated_correlations import MAX_ENTROPY, max_entropy_law
from gfgm_sim.bernoulli import comonotone
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.constraints import read_constraints
from gfgm_sim.bounds.linear.feasibility import each_is_feasible, is_feasible
from gfgm_sim.errors import LimitError, withheld_warnings
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.model.measures import Measure, TailMeasure
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits

_PERCENTS = (50, 80, 95)
"""In the standard form the worst tail grows with ``p``. The survival form takes the mirror images."""
_TRIED_PERCENTS = (5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95)
_RTOL = 1e-3
_MOST_KINDS = 150
"""With more, splitting the margins anew for each ``p`` takes seconds."""
_MOST_RISKS_TOGETHER = 8
"""Up to here, a program on all outcomes of the indicators takes a moment."""


def other_p(setup: Setup, findings: Findings) -> xr.Dataset:
    """``other_p_value`` and ``other_p_error`` of one measure, under a law that every ``p`` has."""
    problem = setup.problem
    measure = _main_measure(findings)
    if not _can_vary(setup) or measure is None:
        return xr.Dataset()
    points = [(100 - percent if problem.survival else percent) / 100 for percent in _PERCENTS]
    name, law_at = _law_for_any_p(problem)
    try:
        with withheld_warnings():  # The run's own figures bring those on the margins, and the errors are shown.
            books = [problem.portfolio(law_at(np.full(problem.d, p))) for p in points]
            found = [evaluate(book, measure, rtol=_RTOL) for book in books]
    except LimitError:
        return xr.Dataset()
    variables = {f"other_p_{part}": ("other_p", [each[part].item() for each in found]) for part in ("value", "error")}
    return xr.Dataset(variables, {"other_p": points}, {"other_p_measure": str(measure), "other_p_law": name})


def reach_of_p(setup: Setup, findings: Findings) -> xr.Dataset:
    """``reaches_correlations``, by ``tried_p``. For many risks it is judged pair by pair, as ``reach_of`` says."""
    problem = setup.problem
    is_stated = any(problem.stated_correlations.values())
    if not (is_stated and _can_vary(setup)) or problem.d > limits.CORRELATED_RISKS.most:
        return xr.Dataset()
    together = problem.d <= _MOST_RISKS_TOGETHER

    def reaches(p: float) -> bool:
        risks = split_risks(problem.margins, np.full(problem.d, p), problem.survival)
        constraints = read_constraints(risks, **problem.stated_correlations)
        return each_is_feasible(risks.p, constraints) and (not together or is_feasible(risks.p, constraints))

    points = [percent / 100 for percent in _TRIED_PERCENTS]
    try:
        with withheld_warnings():
            variables = {"reaches_correlations": ("tried_p", [reaches(p) for p in points])}
    except LimitError:
        return xr.Dataset()
    return xr.Dataset(variables, {"tried_p": points}, {"reach_of": "all pairs" if together else "each pair"})


def _can_vary(setup: Setup) -> bool:
    problem = setup.problem
    if not problem.bounds or problem.copula is not None or problem.p is None or problem.d == 1:
        return False
    return len(setup.risks.kind_margins) <= _MOST_KINDS


def _main_measure(findings: Findings) -> Measure | None:
    """The first finite one that looks at the tail, or else the first finite one but the mean."""
    values = {measure: bounds.upper.value for measure, bounds in findings.bounds.items()}
    values |= {measure: figure.value for measure, figure in findings.figures.items()}
    finite = [measure for measure, value in values.items() if math.isfinite(value) and str(measure) != "mean"]
    of_the_tail = [measure for measure in finite if any(isinstance(part, TailMeasure) for part in measure.parts)]
    return next(iter(of_the_tail + finite), None)


def _law_for_any_p(problem: Problem) -> tuple[str, Callable[[FloatArray], Law]]:
    """Most laws belong to their ``p``. The comonotone one, the strongest dependence of a class, stands in for them."""
    if problem.law and problem.law.name == MAX_ENTROPY and problem.d <= _MOST_RISKS_TOGETHER:
        stated = problem.stated_correlations
        return MAX_ENTROPY, lambda p: max_entropy_law(problem.margins, p, problem.survival, stated).law
    return "comonotone", comonotone
