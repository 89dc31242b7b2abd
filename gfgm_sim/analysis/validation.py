"""Simulation against exact results."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from gfgm_sim.errors import warn
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.model.measures import Measure, MeasuresLike, as_measures
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import Figure
from gfgm_sim.simulation.estimators import Estimator, Quantile, Shortfall
from gfgm_sim.simulation.order_statistics import OrderStatistics
from gfgm_sim.simulation.simulate import Simulation
from gfgm_sim.simulation.stand_ins import stand_in
from gfgm_sim.simulation.window import REACH
from gfgm_sim.support.types import FloatArray, Seed

if TYPE_CHECKING:
    import xarray as xr

FALSE_ALARM = 1e-3
"""The chance that a right model fails, over all the comparisons of one call together."""

_STAND_IN_DRAWS = 1000
"""The fewest that every method accepts."""
_STAND_IN_RTOL = 1e-3
"""A stand-in is not reported, so its exact value need be no closer."""
_ROUND_OFF = 1e-11
"""Two sums that differ by less than this share agree."""
_SAME_TOTAL = 1e-12
"""A draw within this share of the exact VaR lies on it."""
_TRIED_SCORES = np.arange(2, 6.1, 0.25)
"""A lower score passes anyway, and a higher one fails."""
_LEAST_STDERR = 1e-300
_LARGEST_SCORE = 1e100
"""For a miss with a standard error of zero. Its square is still finite."""


def validate(
    book: BookLike,
    measures: MeasuresLike,
    n: int,
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
    reference: BookLike | None = None,
    method: str = "plain",
    rtol: float = 1e-5,
) -> "xr.Dataset":
    """Simulate ``book`` and compare with its exact values, or with those of a ``reference`` portfolio.

    Returns ``exact``, ``error``, ``simulated``, ``stderr`` and ``z`` for each measure, and ``passed``: whether
    every ``z`` lies within the attribute ``critical_z``, which grows with the number of comparisons. A VaR is
    judged by the count of draws on each side of the exact value. A measure without a reliable standard error
    has a ``z`` of NaN, and a stand-in is judged in its place: for a distortion the same ``g``, cut off where
    the draws thin out, and otherwise a VaR.

    >>> import gfgm_sim as gs
    >>> from scipy import stats
    >>> book = gs.Portfolio([stats.gamma(2)] * 5, gs.GFGM(gs.bernoulli.comonotone([0.5] * 5)))
    >>> bool(validate(book, ["VaR 0.99", "ES 0.99"], 100_000, rng=1)["passed"])
    True
    """
    book, measures = as_book(book), as_measures(measures)
    reference = book if reference is None else as_book(reference)
    reference.require_gfgm("validate, which compares with exact values,")
    run = Simulation(book, measures, n, rng=rng, n_jobs=n_jobs, method=method)
    table, scores = judge(run, reference, evaluate(reference, measures, rtol=rtol))
    return with_verdict(table, scores)


class Judgement(NamedTuple):
    table: "xr.Dataset"
    """The comparisons, by measure."""
    scores: list[float]
    """Those on which the verdict rests, with stand-ins for the measures that simulation cannot check."""


def judge(run: Simulation, reference: Portfolio | None, exact: "xr.Dataset") -> Judgement:
    simulated = run.dataset(allocate=False).rename(value="simulated")
    z = _scores(run, exact)
    table = simulated.assign(exact=exact["value"], error=exact["error"], z=("measure", z))
    scores = [score for score in z if not math.isnan(score)]
    if unjudged := [measure for measure, score in zip(run.measures, z, strict=True) if math.isnan(score)]:
        scores += _scores_of_stand_ins(unjudged, run, reference, exact.attrs["rtol"])
    return Judgement(table[["exact", "error", "simulated", "stderr", "z"]], scores)


def with_verdict(
    table: "xr.Dataset", scores: Sequence[float] | FloatArray, comparisons: int | None = None
) -> "xr.Dataset":
    """Where each score is the largest of several, ``comparisons`` says how many there were in all."""
    critical = critical_z(comparisons or len(scores))
    passed = bool(np.max(np.abs(scores)) <= critical)
    return table.assign(passed=passed).assign_attrs(critical_z=critical)


def critical_z(comparisons: int) -> float:
    """Bonferroni's threshold, which holds however the comparisons depend on each other."""
    return float(-special.ndtri(FALSE_ALARM / (2 * comparisons)))


def z_score(
    simulated: FloatArray | float, stderr: FloatArray | float, exact: FloatArray | float, error: FloatArray | float
) -> FloatArray:
    """The distance, in standard errors, from the estimate to the nearest value that ``exact`` allows."""
    round_off = _ROUND_OFF * np.maximum(np.abs(exact), np.abs(simulated))
    miss = np.maximum(np.abs(simulated - exact) - error - round_off, 0)
    return np.sign(simulated - exact) * miss / np.maximum(stderr, _LEAST_STDERR + miss / _LARGEST_SCORE)


def _scores_of_stand_ins(
    unjudged: list[Measure], run: Simulation, reference: Portfolio | None, rtol: float
) -> list[float]:
    """Where a stand-in cannot be judged either, it gets one in turn. That ends with a VaR, which always can."""
    if reference is None:
        warn(f"simulation cannot check {_listed(unjudged)}")
        return []
    draws = max(run.source.n, _STAND_IN_DRAWS)
    judged: dict[Measure, float] = {}
    left = unjudged
    while left:
        stand_ins = list(dict.fromkeys(stand_in(measure, draws) for measure in left))
        second = Simulation(run.book, stand_ins, draws, run.source.seed, run.n_jobs, run.method, of=run.side)
        exact, _ = loosening(partial(evaluate, reference, stand_ins, False), max(rtol, _STAND_IN_RTOL))
        scores = dict(zip(stand_ins, _scores(second, exact), strict=True))
        judged |= {measure: score for measure, score in scores.items() if not math.isnan(score)}
        left = [measure for measure in stand_ins if measure not in judged]
    warn(f"simulation cannot check {_listed(unjudged)}; the verdict rests on {_listed(list(judged))} instead")
    return list(judged.values())


def _scores(run: Simulation, exact: "xr.Dataset") -> list[float]:
    figures = map(Figure, exact["value"].values, exact["error"].values)
    scores = [_score(run, measure, figure) for measure, figure in zip(run.measures, figures, strict=True)]
    if run.source.replicates == 1:
        return scores
    return [_from_student(score, freedom=run.source.replicates - 1) for score in scores]


def _score(run: Simulation, measure: Measure, exact: Figure) -> float:
    if math.isinf(exact.value) and measure in run.estimators:
        return -math.inf
    if not run.trusted(measure):
        return math.nan
    estimator = run.estimators[measure]
    if isinstance(estimator, Quantile):
        return _count_score(estimator.seen, exact)
    return _mean_score(estimator, run.estimates[measure], exact)


def _from_student(score: float, freedom: int) -> float:
    """The normal score that is as unlikely as one whose standard error came from replicates (Wallace, 1959)."""
    return math.copysign(math.sqrt((freedom - 0.5) * math.log1p(score * score / freedom)), score)


def _mean_score(estimator: Estimator, estimate: Figure, exact: Figure) -> float:
    """The score of an estimate that is a mean of draws, allowing for its skew."""

    def plain_score(figure: Figure) -> float:
        return float(z_score(figure.value, figure.error, exact.value, exact.error))

    score = plain_score(estimate)
    if score > 0 and isinstance(estimator, Shortfall):  # The true VaR may lie below the draws', across a gap.
        score = min(map(plain_score, estimator.candidates(REACH).values()))
    score = _within_reach(estimator, score, miss=abs(estimate.value - exact.value) - exact.error)
    dominance = estimator.dominance()
    if not dominance:
        return score
    # A run with too few large draws has too small a standard error as well. So the estimate is judged as a
    # Poisson count of draws as large as its largest one, by the signed root of the deviance.
    seen = 1 / dominance
    missing = abs(score) / math.sqrt(seen)
    return math.copysign(math.sqrt(2 * seen * (missing - math.log1p(missing))), score)


def _within_reach(estimator: Estimator, score: float, miss: float) -> float:
    """Next to an atom or a gap, draws that are a little further off move the estimate a long way."""
    for tried in _TRIED_SCORES[abs(score) > _TRIED_SCORES]:
        if estimator.reach(tried, upward=score < 0) * (1 + _ROUND_OFF) >= miss:
            return math.copysign(tried, score)
    return score


def _count_score(seen: OrderStatistics, exact: Figure) -> float:
    """At most ``1 - level`` of the law lies above its VaR, and at least that much from its VaR up."""
    tail, error = 1 - seen.level, exact.error + _SAME_TOTAL * abs(exact.value)
    over = seen.exceedance(min(exact.value + error, seen.window.high))
    from_up = seen.reaching(max(exact.value - error, seen.window.low))
    if over.chance <= tail <= from_up.chance:
        return 0.0
    share, stderr = over if over.chance > tail else from_up
    stderr = max(seen.level_error, stderr, _LEAST_STDERR)
    if seen.weighted:
        return (share - tail) / stderr
    # Replicates are worth as many plain draws as their scatter says.
    draws = seen.draws if seen.above.replicates == 1 else tail * (1 - tail) / stderr**2
    # The signed root of the binomial deviance is close to normal even for a few draws in the tail.
    deviance = special.rel_entr(share, tail) + special.rel_entr(1 - share, 1 - tail)
    return math.copysign(math.sqrt(2 * draws * max(deviance, 0)), share - tail)


def _listed(measures: list[Measure]) -> str:
    return ", ".join(map(str, measures))
