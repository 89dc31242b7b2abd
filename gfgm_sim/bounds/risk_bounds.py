"""The entry points for bounds on risk measures: one for users, and one for callers that already hold the risks."""

import math
from collections.abc import Sequence

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.demands import Correlations, Demand, is_stated, read_demands, read_known, warn_if_missed
from gfgm_sim.bounds.evaluator import Evaluated, Evaluator
from gfgm_sim.bounds.results import Bound, Bounds, LeapWarning, including
from gfgm_sim.bounds.solver import Run, Solver
from gfgm_sim.bounds.space import Space
from gfgm_sim.errors import InputError, suggest
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import Measure, MeasureLike, as_measure
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.progress import progress
from gfgm_sim.support.types import Probabilities

__all__ = ["Bound", "Bounds", "Evaluated", "LeapWarning", "bound_measures", "including", "risk_bounds"]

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
            Or a matrix, with NaN for what is unknown.
        time_limit: Seconds after which the search stops and returns its best bracket.
        rtol: How close ``value`` and ``limit`` must be for an end to count as sharp.
        method: ``"bracket"`` forces the method for large books.

    >>> from scipy import stats
    >>> bounds = risk_bounds([stats.expon(scale=10)] * 100, "1/3", "ES 0.95", survival=True)
    >>> bounds.lower, bounds.upper
    (1191.27 (sharp), 1858.18 (sharp))
    """
    spearman, pearson = read_known(spearman, "spearman"), read_known(pearson, "pearson")
    matrix_labels = getattr(spearman, "labels", None) or getattr(pearson, "labels", None)
    risks = risks_from(margins, p, survival, matrix_labels)
    measure = as_measure(measure)
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r:.60}; {suggest(method, _METHODS)}")
    if is_stated(spearman) or is_stated(pearson):
        limits.BOUNDED_CORRELATED_RISKS.check(risks.d)
    demands = read_demands(risks, spearman, pearson)
    bracket = method == "bracket"
    if demands and bracket:
        raise InputError('known correlations need method="auto"')
    seconds, rtol = _seconds(time_limit), inputs.tolerance(rtol)
    (bounds,) = bound_measures(risks, [measure], demands, seconds_each=seconds, rtol=rtol, bracket=bracket)
    return bounds


def bound_measures(
    risks: Risks,
    measures: Sequence[Measure],
    demands: Sequence[Demand] = (),
    *,
    seconds_each: float = 60.0,
    rtol: float = 1e-4,
    bracket: bool = False,
    known: Evaluated | None = None,
) -> list[Bounds]:
    """``risk_bounds`` for several measures, which share the class of laws and the comonotone law's figures.

    ``known`` is a law that the caller has evaluated. If it is the comonotone one, that work is not done again.
    """
    space = Space(risks, demands, rtol=rtol, bracket=bracket)
    run = Run(space, Evaluator(space, Solver.asked_of_the_worst_law(space, measures), known))
    all_bounds = []
    for measure in measures:
        with progress(f"Bounding {measure}", None) as report:
            bounds = run.bounds(measure, Budget(seconds_each, report))
        warn_if_missed([bounds.lower.law, bounds.upper.law], demands)
        warn_of_assumed_tails(risks, [measure], [bounds.upper.value])
        all_bounds.append(bounds)
    return all_bounds


def _seconds(time_limit: float | None) -> float:
    if time_limit in (None, math.inf):
        return math.inf
    seconds = inputs.number(time_limit, "time_limit")
    if seconds < 0:
        raise InputError(f"time_limit must not be negative; got {time_limit}")
    return seconds
