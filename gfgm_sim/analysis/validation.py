"""Simulation against exact results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from gfgm_sim.errors import InputError, warn
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Measure, MeasuresLike, as_measures
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.tolerances import SAME, TINY
from gfgm_sim.numerics.types import FloatArray, Seed
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.estimators.order_statistics import OrderStatistics
from gfgm_sim.simulation.estimators.tails import Quantile, Shortfall
from gfgm_sim.simulation.estimators.window import REACH
from gfgm_sim.simulation.result import Simulation
from gfgm_sim.simulation.simulate import run_simulation
from gfgm_sim.simulation.substitutes import substitute
from gfgm_sim.support import inputs
from gfgm_sim.support.formats import LARGE_ERROR, is_large, small, with_error

if TYPE_CHECKING:
    import xarray as xr

FALSE_ALARM = 1e-3
"""The chance that a right model fails, over all the comparisons of one call together."""

_FAR_ABOVE = 5
"""An exact error of so many standard errors hides more than the threshold for ``z`` does, whatever the comparisons."""
_NEGLIGIBLE = 1e-5
"""Of the total's spread. The usual ``rtol`` allows this error even to a value of 0."""
_SUBSTITUTE_DRAWS = 1000
"""The fewest that every method accepts."""
_SUBSTITUTE_RTOL = LARGE_ERROR
"""A substitute is not reported, so its exact value need only be close enough for a conclusive check."""
_SAME_SUM = 10 * SAME
"""Two sums that differ by less than this share agree."""
_TRIED_SCORES = np.arange(2, 6.1, 0.25)
"""A lower score passes anyway, and a higher one fails."""
_UNSEEN_DRAW = 4
"""A missed draw may add this many times as much to a share as a usual one, since the largest are the rarest."""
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
    allocate: bool = False,
) -> xr.Dataset:
    """Simulate ``book`` and compare with its exact values, or with those of a ``reference`` portfolio.

    Returns ``exact``, ``error``, ``simulated``, ``stderr`` and ``z`` for each measure, and ``passed``. The attribute
    ``verdict`` is ``"failed"`` if some ``z`` lies beyond the attribute ``critical_z``, which grows with the number of
    comparisons. Otherwise it is ``"passed"``, or ``"inconclusive"`` if an exact value is too rough to be found wrong.

    A VaR is judged by the count of draws on each side of the exact value. A measure without a reliable standard
    error has a ``z`` of NaN, and a substitute is judged in its place: for a distortion the same ``g``, cut off where
    the draws thin out, and otherwise a VaR.

    With ``allocate`` the verdict covers the shares too: ``allocation``, ``allocation_error``, ``allocation_simulated``,
    ``allocation_stderr`` and ``allocation_z``, by measure and risk. Shares without a reliable standard error have a
    ``z`` of NaN, and make the verdict inconclusive. A ``reference`` is matched by name if it has the same names, and
    otherwise by position.

    >>> import gfgm_sim as gs
    >>> from scipy import stats
    >>> book = gs.Portfolio([stats.gamma(2)] * 5, gs.GFGM(gs.bernoulli.comonotone([0.5] * 5)))
    >>> bool(validate(book, ["VaR 0.99", "ES 0.99"], 100_000, rng=1)["passed"])
    True
    """
    book, measures = as_book(book), as_measures(measures)
    reference = book if reference is None else as_book(reference)
    if not reference.has_exact_results:
        reference.require_states("validate, which compares with exact values,")
    allocate = inputs.flag(allocate, "allocate")
    if allocate and reference.d != book.d:
        raise InputError(f"to compare shares, the reference needs the book's {book.d} risks; it has {reference.d}")
    run = run_simulation(book, measures, n, rng=rng, n_jobs=n_jobs, method=method)
    exact = evaluate(reference, measures, allocate, rtol=rtol)
    return with_verdict(*judge(run, reference, exact, allocate))


class Verdict(StrEnum):
    PASSED = "passed"
    INCONCLUSIVE = "inconclusive"
    FAILED = "failed"
    UNCHECKED = "unchecked"
    """Of an analysis whose figures are simulated, with no exact ones to hold them against."""


class Check(NamedTuple):
    """One estimate against its exact value."""

    z: float
    conclusive: bool
    """Whether the exact value is close enough for a wrong one to show."""


class Judgement(NamedTuple):
    table: xr.Dataset
    """The comparisons, by measure."""
    checks: list[Check]
    """Those on which the verdict rests, with substitutes for the measures that simulation cannot check."""

    @property
    def scores(self) -> list[float]:
        return [check.z for check in self.checks]


def judge(run: Simulation, reference: Portfolio | None, exact: xr.Dataset, allocate: bool = False) -> Judgement:
    simulated = run.dataset(allocate=False).rename(value="simulated")
    checks = _checks(run, exact)
    z = [checks[measure].z if measure in checks else math.nan for measure in run.measures]
    table = simulated.assign(exact=exact["value"], error=exact["error"], z=("measure", z))
    unjudged = [measure for measure in run.measures if measure not in checks]
    of_substitutes = _checks_of_substitutes(unjudged, run, reference, exact.attrs["rtol"]) if unjudged else []
    totals = Judgement(table[["exact", "error", "simulated", "stderr", "z"]], [*checks.values(), *of_substitutes])
    if not allocate:
        return totals
    shares = judge_shares(run, exact, totals.table)
    left_out = with_unchecked_shares(shares.table)
    if left_out:
        warn(f"simulation cannot check the shares of {', '.join(left_out)}: their standard errors are not reliable")
    unmade = [Check(0.0, conclusive=False) for _ in left_out]
    return Judgement(totals.table.assign(shares.table), totals.checks + shares.checks + unmade)


def judge_shares(run: Simulation, exact: xr.Dataset, totals: xr.Dataset) -> Judgement:
    """Each exact share against its simulated one, given the comparisons of the totals.

    Interchangeable risks have one estimate, so they count as one comparison.
    """
    names = list(run.book.names)
    table = exact[["allocation", "allocation_error"]].drop_attrs()
    table = table.sel(risk=names) if set(table["risk"].values) == set(names) else table.assign_coords(risk=names)
    simulated, stderr, z = np.full((3, len(run.measures), run.book.d), np.nan)
    least = np.array([margin.support.low for margin in run.book.margins])
    checks = []
    for row, measure in enumerate(run.measures):
        if measure not in run.shares:
            continue
        total = totals.isel(measure=row)
        estimate = run.with_shares(measure, MeasureEstimate(total["simulated"].item(), total["stderr"].item()))
        simulated[row], stderr[row] = estimate.shares, estimate.share_errors
        values, errors = table["allocation"].values[row], table["allocation_error"].values[row]
        if not (run.trusted(measure) and np.isfinite(values).all()) or run.shares[measure].unreliable:
            continue
        weights = np.abs(values) / max(np.abs(values).sum(), TINY)
        plain = z_score(simulated[row], stderr[row], values, errors + weights * _excused_miss(total))
        z[row] = _allowing_for_few_draws(plain, simulated[row], stderr[row], least)
        if run.source.replicates > 1:
            z[row] = [_from_student(score, freedom=run.source.replicates - 1) for score in z[row]]
        # A rough share hides a fault only if its error is large beside the whole, too.
        is_rough = (errors > LARGE_ERROR * np.abs(values).sum()) & (errors > _FAR_ABOVE * stderr[row])
        is_rough &= errors > _NEGLIGIBLE * run.book.risks.spread
        if is_rough.any():
            warn(f"the cross-check of the shares of {measure} is inconclusive: the exact ones have too large an error")
        _, distinct = np.unique([simulated[row], values], axis=1, return_index=True)
        checks += [Check(float(z[row, risk]), conclusive=not is_rough[risk]) for risk in distinct]
    columns = {"allocation_simulated": simulated, "allocation_stderr": stderr, "allocation_z": z}
    return Judgement(table.assign({name: (("measure", "risk"), each) for name, each in columns.items()}), checks)


def with_unchecked_shares(table: xr.Dataset) -> list[str]:
    """The measures that have exact shares, but no scores for them."""
    is_unchecked = (table["allocation"].notnull() & table["allocation_z"].isnull()).any("risk")
    return [str(label) for label in table["measure"].values[is_unchecked.values]]


def _allowing_for_few_draws(z: FloatArray, share: FloatArray, stderr: FloatArray, least: FloatArray) -> FloatArray:
    """A share that missed some rare losses has too small a standard error as well.

    So, as in Wilson's score test, the variance is what it would be had they been drawn: each adds its square. A share
    that lies ``k`` standard errors from 0, or from the risk's ``least`` loss, is worth ``k**2`` like draws.
    """
    distance = np.minimum(np.abs(share), np.abs(share - least))
    one_draw = _UNSEEN_DRAW * stderr / np.maximum(distance, stderr + TINY)  # In standard errors.
    return z / np.sqrt(1 + one_draw * np.abs(z))


def _excused_miss(total: xr.Dataset) -> float:
    """The part of a total's miss that its score puts down to skew or to a jump. Its shares inherit that part."""
    simulated, stderr, exact, error, z = (total[name].item() for name in ("simulated", "stderr", "exact", "error", "z"))
    return float(np.fmax(abs(simulated - exact) - error - abs(z) * stderr, 0))


def with_verdict(table: xr.Dataset, checks: Sequence[Check], comparisons: int | None = None) -> xr.Dataset:
    """Where each check is the worst of several, ``comparisons`` says how many there were in all."""
    critical = critical_z(comparisons or len(checks))
    if not all(abs(check.z) <= critical for check in checks):
        verdict = Verdict.FAILED
    else:
        verdict = Verdict.PASSED if all(check.conclusive for check in checks) else Verdict.INCONCLUSIVE
    return table.assign(passed=verdict is Verdict.PASSED).assign_attrs(critical_z=critical, verdict=verdict.value)


def critical_z(comparisons: int) -> float:
    """Bonferroni's threshold, which holds however the comparisons depend on each other."""
    return float(-special.ndtri(FALSE_ALARM / (2 * comparisons)))


def z_score(
    simulated: FloatArray | float, stderr: FloatArray | float, exact: FloatArray | float, error: FloatArray | float
) -> FloatArray:
    """The distance, in standard errors, from the estimate to the nearest value that ``exact`` allows."""
    round_off = _SAME_SUM * np.maximum(np.abs(exact), np.abs(simulated))
    miss = np.maximum(np.abs(simulated - exact) - error - round_off, 0)
    return np.sign(simulated - exact) * miss / np.maximum(stderr, TINY + miss / _LARGEST_SCORE)


def _checks_of_substitutes(
    unjudged: list[Measure], run: Simulation, reference: Portfolio | None, rtol: float
) -> list[Check]:
    """Where a substitute cannot be judged either, it gets one in turn. That ends with a VaR, which always can."""
    if reference is None:
        warn(f"simulation cannot check {_listed(unjudged)}")
        return []
    draws = max(run.source.n, _SUBSTITUTE_DRAWS)
    judged: dict[Measure, Check] = {}
    left = unjudged
    while left:
        substitutes = list(dict.fromkeys(substitute(measure, draws) for measure in left))
        second = run_simulation(
            run.book, substitutes, draws, run.source.seed, run.n_jobs, run.method, of=run.source.cover
        )
        exact, _ = loosening(partial(evaluate, reference, substitutes, False), max(rtol, _SUBSTITUTE_RTOL))
        judged |= _checks(second, exact)
        left = [measure for measure in substitutes if measure not in judged]
    warn(f"simulation cannot check {_listed(unjudged)}; the verdict rests on {_listed(list(judged))} instead")
    return list(judged.values())


def _checks(run: Simulation, exact: xr.Dataset) -> dict[Measure, Check]:
    """Of the measures that simulation can check. There is a warning where one could not have failed."""
    figures = dict(zip(run.measures, map(MeasureEstimate, exact["value"].values, exact["error"].values), strict=True))
    checks = {}
    for measure, figure in figures.items():
        z = _score(run, measure, figure)
        if math.isnan(z):
            continue
        if run.source.replicates > 1:
            z = _from_student(z, freedom=run.source.replicates - 1)
        has_failed = abs(z) > _TRIED_SCORES[-1]
        checks[measure] = Check(z, conclusive=has_failed or not _is_too_rough(figure, run, measure))
    if rough := [measure for measure, check in checks.items() if not check.conclusive]:
        first = figures[rough[0]]
        warn(
            f"the cross-check of {_listed(rough)} is inconclusive: the exact {rough[0]} is "
            f"{with_error(first.value, first.error)}, and so large an error hides what draws with a sampling error "
            f"of {small(run.estimates[rough[0]].error)} would show"
        )
    return checks


def has_large_error(exact: MeasureEstimate, risks: Risks) -> bool:
    """Of a figure of the total. A value near 0 is held against the spread."""
    return is_large(exact.error, exact.value) and bool(exact.error > _NEGLIGIBLE * risks.spread)


def _is_too_rough(exact: MeasureEstimate, run: Simulation, measure: Measure) -> bool:
    return has_large_error(exact, run.book.risks) and exact.error > _FAR_ABOVE * run.estimates[measure].error


def _score(run: Simulation, measure: Measure, exact: MeasureEstimate) -> float:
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


def _mean_score(estimator: Estimator, estimate: MeasureEstimate, exact: MeasureEstimate) -> float:
    """The score of an estimate that is a mean of draws, allowing for its skew."""

    def plain_score(figure: MeasureEstimate) -> float:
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
        if estimator.reach(tried, upward=score < 0) * (1 + _SAME_SUM) >= miss:
            return math.copysign(tried, score)
    return score


def _count_score(seen: OrderStatistics, exact: MeasureEstimate) -> float:
    """At most ``1 - level`` of the law lies above its VaR, and at least that much from its VaR up."""
    tail, error = 1 - seen.level, exact.error + SAME * abs(exact.value)
    over = seen.exceedance(min(exact.value + error, seen.window.high))
    from_up = seen.reaching(max(exact.value - error, seen.window.low))
    if over.chance <= tail <= from_up.chance:
        return 0.0
    share, stderr = over if over.chance > tail else from_up
    stderr = max(seen.level_error, stderr, TINY)
    if seen.weighted:
        return (share - tail) / stderr
    # Replicates are worth as many plain draws as their scatter says.
    draws = seen.draws if seen.above.replicates == 1 else tail * (1 - tail) / stderr**2
    # The signed root of the binomial deviance is close to normal even for a few draws in the tail.
    deviance = special.rel_entr(share, tail) + special.rel_entr(1 - share, 1 - tail)
    return math.copysign(math.sqrt(2 * draws * max(deviance, 0)), share - tail)


def _listed(measures: list[Measure]) -> str:
    return ", ".join(map(str, measures))
