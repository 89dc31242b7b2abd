"""Monte Carlo estimates of risk measures.

1. A source draws the totals in blocks (``sources``, or another of the ``methods``).
2. Each measure's estimator accumulates them, and keeps no draws (``estimators``).
3. Its estimate is checked against the model's rare outcomes (``rare``), and reported (``result``).
4. A second pass over the same draws shares it out among the risks (``allocation``).
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import Measure, MeasuresLike, as_measures
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import Seed
from gfgm_sim.simulation.covers import CoverPart
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.estimators.calculator import Estimators
from gfgm_sim.simulation.estimators.order_statistics import WindowMissedError
from gfgm_sim.simulation.estimators.window import REACH
from gfgm_sim.simulation.existence import existence_of
from gfgm_sim.simulation.methods import METHODS, aimed_levels, check_method
from gfgm_sim.simulation.rare.checks import RareChecks
from gfgm_sim.simulation.result import Simulation
from gfgm_sim.simulation.sources import Source
from gfgm_sim.simulation.standalone import with_standalone
from gfgm_sim.simulation.stopping import Stopping, stopping_rule
from gfgm_sim.simulation.streaming import stream
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.progress import progress
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

_FIRST_ROUND = 2**15
"""About so many draws come before the windows first narrow, and until then all are kept."""
_WIDENING = 8
"""Of the windows' reach, after a quantile has left one."""


def simulate(
    book: BookLike,
    measures: MeasuresLike,
    n: int | None = None,
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
    method: str = "plain",
    allocate: bool = False,
    target_stderr: float | None = None,
    standalone: bool = False,
) -> xr.Dataset:
    """Estimates measures of the total from ``n`` draws, which are streamed and not kept.

    Returns ``value(measure)`` and ``stderr(measure)``; with ``allocate``, also the Euler contributions
    ``allocation(measure, risk)`` and ``allocation_stderr``. Where no standard error exists, it is ``inf``.

    Args:
        method: ``"plain"``, ``"stratified"``, ``"sobol"`` or ``"importance"``. All but the first need a
            GFGM or factor copula. The middle two round ``n`` up to whole replicates, as the attribute ``draws`` says.
        target_stderr: Stop once every standard error is at most this. ``n``, if given, is then the most draws.
        standalone: Add ``standalone(measure, risk)`` and ``diversification(measure)``, their sum less ``value``,
            each with its ``_stderr``. Every kind of risk then gets as many draws of its own as the book had.

    >>> import gfgm_sim as gs
    >>> die = gs.Discrete(range(1, 7), ["1/6"] * 6)
    >>> book = gs.Portfolio([die, die], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> simulate(book, gs.VaR(0.95), 100_000, rng=1)["value"].item()
    11.0
    """
    book, measures = as_book(book), as_measures(measures)
    run = run_simulation(book, measures, n, rng=rng, n_jobs=n_jobs, method=method, target=target_stderr)
    result = run.dataset(allocate)
    warn_of_assumed_tails(book.risks, run.measures, list(result["value"].values))

    def on_its_own(risk: Portfolio, seed: int) -> list[MeasureEstimate]:
        own_run = run_simulation(risk, measures, run.source.n, rng=seed, n_jobs=n_jobs, method=method)
        return [own_run.reported(measure, f"{measure} of {risk.names[0]!r} alone") for measure in measures]

    return with_standalone(result, book, run.source.seed, on_its_own) if standalone else result


def run_simulation(
    book: Portfolio,
    measures: list[Measure],
    n: int | None,
    rng: Seed,
    n_jobs: int | None,
    method: str,
    target: float | None = None,
    of: CoverPart | None = None,
) -> Simulation:
    """One pass over the draws. With ``of``, the measures are those of what a cover on the total cedes or leaves."""
    method, n_jobs = check_method(method), check_jobs(n_jobs)
    existence = {measure: existence_of(measure, book, of) for measure in measures}
    stopping = stopping_rule(n, target, existence, method)
    if method != "plain" and book.sampler.is_plain_only:
        book.require_states(f'method="{method}", under a stress or without common factors,')
    source = METHODS[method](book.sampler, resolve_seed(rng), stopping.most_draws, aimed_levels(measures))
    source = replace(source, cover=of)

    wanted = [measure for measure in measures if not existence[measure].is_infinite]
    estimators, draws = _accumulate(source, wanted, stopping, n_jobs, REACH)
    source = replace(source, n=draws)
    estimates = {measure: estimator.figure() for measure, estimator in estimators.items()}

    checks = RareChecks(source, book.names)
    too_rare = {
        measure: checks.too_rare(estimator, estimates[measure])
        for measure, estimator in estimators.items()
        if existence[measure].has_stderr
    }
    return Simulation(book, measures, method, n_jobs, source, existence, estimators, estimates, checks, too_rare)


def _accumulate(
    source: Source, measures: list[Measure], stopping: Stopping, n_jobs: int | None, reach: float
) -> tuple[dict[Measure, Estimator], int]:
    """Feed each measure's estimator in rounds of blocks. Returns the estimators, and how many draws they got.

    Between rounds, the window around each quantile narrows to ``reach`` standard errors.
    """
    calculator = Estimators(source, reach)
    estimators = {measure: measure.computed_by(calculator) for measure in measures}
    terms = [term.estimator for estimator in estimators.values() for term in estimator.terms]
    accumulators = list(dict.fromkeys(each.accumulator for each in [*estimators.values(), *terms]))
    blocks = range(min(max(_FIRST_ROUND // source.block_size, 1), source.blocks))
    try:
        with progress("Simulating", stopping.known_draws(source)) as report:
            while blocks:
                for done in stream(source, blocks, accumulators, n_jobs):
                    report(done)
                for window in calculator.windows.values():
                    window.narrow()
                growth = stopping.growth(source, estimators.values(), done)
                blocks = range(blocks.stop, min(math.ceil(blocks.stop * growth), source.blocks))
    except WindowMissedError:
        return _accumulate(source, measures, stopping, n_jobs, reach * _WIDENING)
    return estimators, done
