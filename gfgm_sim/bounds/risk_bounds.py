"""The entry points for bounds on risk measures: one for users, and one for callers that already hold the risks."""

from __future__ import annotations

import math
from collections.abc import Sequence

from gfgm_sim.bounds.budget import UNLIMITED, Budget
from gfgm_sim.bounds.constraints import (
    CorrelationConstraint,
    Correlations,
    constraints_for_bounds,
    read_known,
    warn_if_missed,
)
from gfgm_sim.bounds.evaluator import Evaluated
from gfgm_sim.bounds.frechet_class import frechet_class
from gfgm_sim.bounds.results import Bound, Bounds, LeapWarning, including
from gfgm_sim.bounds.solver import Run
from gfgm_sim.errors import InputError, suggest
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import Distortion, Measure, MeasureLike, TailMeasure, as_measure
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.numerics.types import Probabilities
from gfgm_sim.support import inputs
from gfgm_sim.support.progress import progress

__all__ = [
    "Bound",
    "Bounds",
    "Evaluated",
    "LeapWarning",
    "bound_measures",
    "including",
    "risk_bounds",
    "several_bounds",
]

_METHODS = ("auto", "bracket")


def risk_bounds(
    margins: MarginsLike,
    p: Probabilities,
    measure: MeasureLike,
    survival: bool = False,
    *,
    spearman: Correlations = None,
    pearson: Correlations = None,
    time_limit: float | None = 60.0,
    rtol: float = 1e-4,
    method: str = "auto",
) -> Bounds:
    """The least and the greatest value of a measure over all GFGM copulas with this ``p``.

    Args:
        spearman, pearson: What is known of the correlations: a mapping from pairs of names or positions, or
            from ``"all"``, to a value or a range ``(low, high)``. A bare value or range applies to all pairs.
            Or a matrix, with NaN for what is unknown. Identical risks with one value or range for all pairs may be
            any number; other books may have up to 16 risks.
        time_limit: Seconds for the whole call, which then returns its best bracket. One evaluation may come on top.
        rtol: How close ``value`` and ``limit`` must be for an end to count as sharp.
        method: ``"bracket"`` does without the linear program and the least law in convex order. A small book is then
            bracketed on a shared lattice, as one with too many unlike risks for the program is anyway.

    >>> from scipy import stats
    >>> bounds = risk_bounds([stats.expon(scale=10)] * 100, "1/3", "ES 0.95", survival=True)
    >>> bounds.lower, bounds.upper
    (1191.27 (sharp), 1858.18 (sharp))
    """
    (bounds,) = several_bounds(
        margins,
        p,
        [measure],
        survival,
        spearman=spearman,
        pearson=pearson,
        time_limit=time_limit,
        rtol=rtol,
        method=method,
    )
    return bounds


def several_bounds(
    margins: MarginsLike,
    p: Probabilities,
    measures: Sequence[MeasureLike],
    survival: bool,
    *,
    spearman: Correlations = None,
    pearson: Correlations = None,
    time_limit: float | None = 60.0,
    rtol: float = 1e-4,
    method: str = "auto",
) -> list[Bounds]:
    """``risk_bounds`` for several measures, which pool their time limits and share their work."""
    budget = Budget(len(measures) * _seconds(time_limit))
    spearman, pearson = read_known(spearman, "spearman"), read_known(pearson, "pearson")
    matrix_labels = getattr(spearman, "labels", None) or getattr(pearson, "labels", None)
    risks = risks_from(margins, p, survival, matrix_labels)
    checked = [as_measure(measure) for measure in measures]
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r:.60}; {suggest(method, _METHODS)}")
    constraints = constraints_for_bounds(risks, spearman, pearson)
    bracket = method == "bracket"
    if constraints and bracket:
        raise InputError('known correlations need method="auto"')
    return bound_measures(risks, checked, constraints, budget=budget, rtol=inputs.tolerance(rtol), bracket=bracket)


def bound_measures(
    risks: TwoStateRisks,
    measures: Sequence[Measure],
    constraints: Sequence[CorrelationConstraint] = (),
    *,
    budget: Budget = UNLIMITED,
    rtol: float = 1e-4,
    bracket: bool = False,
    known: Evaluated | None = None,
) -> list[Bounds]:
    """For callers that hold the risks. Each measure gets an equal share of the time that is left.

    ``known`` is a law that the caller has evaluated. If it is the comonotone one, that work is not done again.
    """
    run = Run(frechet_class(risks, constraints, rtol=rtol, bracket=bracket, budget=budget), measures, known)
    found = {}
    quickest_first = sorted(measures, key=lambda measure: any(map(_needs_a_lattice, measure.parts)))
    for done, measure in enumerate(quickest_first):
        with progress(f"Bounding {measure}", None) as report:
            found[measure] = run.bounds(measure, budget.part(1 / (len(measures) - done), report))
    for measure in measures:
        warn_if_missed([found[measure].lower.law, found[measure].upper.law], constraints)
        warn_of_assumed_tails(risks, [measure], [found[measure].upper.value])
    return [found[measure] for measure in measures]


def _needs_a_lattice(measure: Measure) -> bool:
    return isinstance(measure, TailMeasure | Distortion)


def _seconds(time_limit: float | None) -> float:
    if time_limit in (None, math.inf):
        return math.inf
    seconds = inputs.number(time_limit, "time_limit")
    if seconds < 0:
        raise InputError(f"time_limit must not be negative; got {time_limit}")
    return seconds
