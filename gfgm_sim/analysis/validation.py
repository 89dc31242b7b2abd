"""Simulation against exact results."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from gfgm_sim.errors import warn
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.model.measures import Measure, VaR, as_measures
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.simulation.estimators import Estimator, Quantile, Shortfall
from gfgm_sim.simulation.simulate import Simulation
from gfgm_sim.simulation.window import REACH, Window

if TYPE_CHECKING:
    import xarray as xr

FALSE_ALARM = 1e-3
"""The chance that a right model fails, over all the comparisons of one call together."""


def validate(
    book: Portfolio,
    measures: Any,
    n: int,
    *,
    rng: Any = None,
    n_jobs: int | None = 1,
    reference: Portfolio | None = None,
    method: str = "plain",
    rtol: float = 1e-5,
) -> "xr.Dataset":
    """Simulate ``book`` and compare with its exact values, or with those of a ``reference`` portfolio.

    Returns ``exact``, ``error``, ``simulated``, ``stderr`` and ``z`` for each measure, and ``passed``: whether
    every ``z`` lies within the attribute ``critical_z``, which grows with the number of comparisons. A VaR is
    judged by the count of draws on each side of the exact value. A measure without a reliable standard error
    has a ``z`` of NaN, and a VaR is judged in its place.

    >>> import gfgm_sim as gs
    >>> from scipy import stats
    >>> book = gs.Portfolio([stats.gamma(2)] * 5, gs.GFGM(gs.bernoulli.comonotone([0.5] * 5)))
    >>> bool(validate(book, ["VaR 0.99", "ES 0.99"], 100_000, rng=1)["passed"])
    True
    """
    measures = as_measures(measures)
    run = Simulation(require_portfolio(book), measures, n, rng, n_jobs, method)
    reference = book if reference is None else reference
    return with_verdict(*judge(run, reference, evaluate(reference, measures, rtol=rtol)))


def judge(run: Simulation, reference: Portfolio, exact: "xr.Dataset") -> tuple["xr.Dataset", list[float]]:
    """The table of comparisons, and the scores on which the verdict rests."""
    simulated = run.dataset(allocate=False)
    z = _scores(run, exact)
    judged = list(z[~np.isnan(z)])
    if unjudged := [m for m, score in zip(run.measures, z, strict=True) if math.isnan(score)]:
        stand_ins = as_measures([VaR(getattr(m, "level", 0.9)) for m in unjudged])
        warn(f"simulation cannot check {_listed(unjudged)}; the verdict rests on {_listed(stand_ins)} instead")
        draws = max(run.source.n, 1000)
        second = Simulation(run.book, stand_ins, draws, run.source.seed, run.n_jobs, run.method)
        judged += list(_scores(second, evaluate(reference, stand_ins, rtol=max(exact.attrs["rtol"], 1e-3))))
    table = simulated.rename(value="simulated").assign(exact=exact["value"], error=exact["error"], z=("measure", z))
    return table[["exact", "error", "simulated", "stderr", "z"]], judged


def with_verdict(table: "xr.Dataset", scores: Any, comparisons: int | None = None) -> "xr.Dataset":
    critical = critical_z(comparisons or len(scores))
    return table.assign(passed=bool(np.max(np.abs(scores)) <= critical)).assign_attrs(critical_z=critical)


def critical_z(comparisons: int) -> float:
    """Bonferroni's threshold, which holds however the comparisons depend on each other."""
    return float(-special.ndtri(FALSE_ALARM / (2 * comparisons)))


def z_score(simulated: Any, stderr: Any, exact: Any, error: Any) -> Any:
    """The distance, in standard errors, from the estimate to the nearest value that ``exact`` allows."""
    gap = simulated - exact
    gap = np.sign(gap) * np.maximum(np.abs(gap) - error - 1e-11 * np.maximum(abs(exact), abs(simulated)), 0)
    return gap / np.maximum(stderr, 1e-300 + 1e-100 * np.abs(gap))


def _scores(run: Simulation, exact: "xr.Dataset") -> Any:
    scores = []
    for measure, value, error in zip(run.measures, exact["value"].values, exact["error"].values, strict=True):
        if math.isinf(value) and measure in run.estimators:
            scores.append(-math.inf)
        elif not run.trusted(measure):
            scores.append(math.nan)
        elif isinstance(estimator := run.estimators[measure], Quantile):
            scores.append(_count_score(estimator.accumulator, value, error + 1e-12 * abs(value)))
        else:
            scores.append(_mean_score(estimator, value, error))
    if run.source.replicates == 1:
        return np.array(scores)
    return np.array([_from_student(score, run.source.replicates - 1) for score in scores])


def _from_student(score: float, freedom: int) -> float:
    """The normal score that is as unlikely as one whose standard error came from replicates (Wallace, 1959)."""
    return math.copysign(math.sqrt((freedom - 0.5) * math.log1p(score * score / freedom)), score)


def _mean_score(estimator: Estimator, value: float, error: float) -> float:
    """The score of an estimate that is a mean of draws, allowing for its skew."""
    figure = estimator.figure()
    score = float(z_score(figure.value, figure.error, value, error))
    if score > 0 and isinstance(estimator, Shortfall):  # The true VaR may lie below the draws', across a gap.
        score = min(float(z_score(each.value, each.error, value, error)) for each in estimator.candidates(REACH))
    if not (dominance := estimator.dominance()):
        return score
    # A run with too few large draws has too small a standard error as well. So the estimate is judged as a
    # Poisson count of draws as large as its largest one, by the signed root of the deviance.
    seen = 1 / dominance
    missing = abs(score) / math.sqrt(seen)
    return math.copysign(math.sqrt(2 * seen * (missing - math.log1p(missing))), score)


def _count_score(window: Window, value: float, error: float) -> float:
    """At most ``1 - level`` of the law lies above its VaR, and at least that much from its VaR up."""
    tail = 1 - window.level
    over = window.exceedance(min(value + error, window.high))
    from_up = window.exceedance(np.nextafter(max(value - error, window.low), -math.inf))
    if over.chance <= tail <= from_up.chance:
        return 0.0
    share, stderr = over if over.chance > tail else from_up
    if window.weighted:
        return (share - tail) / max(window.level_error(), stderr, 1e-300)
    # The signed root of the binomial deviance is close to normal even for a few draws in the tail.
    deviance = special.rel_entr(share, tail) + special.rel_entr(1 - share, 1 - tail)
    draws = window.draws
    if len(window.above.draws) > 1:  # Replicates are worth as many plain draws as their scatter says.
        draws = tail * (1 - tail) / max(window.level_error(), stderr) ** 2
    return math.copysign(math.sqrt(2 * draws * max(deviance, 0)), share - tail)


def _listed(measures: list[Measure]) -> str:
    return ", ".join(map(str, measures))
