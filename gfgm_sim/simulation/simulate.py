"""Monte Carlo estimates of risk measures."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from gfgm_sim import inputs, limits
from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.measures import Measure, TailMeasure, as_measures
from gfgm_sim.parallel import check_jobs
from gfgm_sim.portfolio import Portfolio, require_portfolio
from gfgm_sim.progress import progress
from gfgm_sim.results import Figure, tabulate
from gfgm_sim.sampling.streams import resolve_seed
from gfgm_sim.simulation.estimators import Estimator, Estimators
from gfgm_sim.simulation.sources import Plain
from gfgm_sim.simulation.streaming import Features, stream
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.simulation.window import REACH, Window, WindowMissedError

if TYPE_CHECKING:
    import xarray as xr

METHODS: dict[str, type[Plain]] = {"plain": Plain}

_LEAST_IN_TAIL = 10
_MOST_DOMINANCE = 0.4
"""Where one draw makes up more of an estimate's variance than this, the standard error is not to be trusted."""


def simulate(
    book: Portfolio,
    measures: Any,
    n: int,
    *,
    rng: Any = None,
    n_jobs: int | None = 1,
    method: str = "plain",
    allocate: bool = False,
) -> "xr.Dataset":
    """Estimate measures of the total from ``n`` draws, none of which is kept.

    Returns ``value(measure)`` and ``stderr(measure)``; with ``allocate``, also the Euler contributions
    ``allocation(measure, risk)`` and ``allocation_stderr``. Where no standard error exists, it is ``inf``.

    >>> import gfgm_sim as gs
    >>> die = gs.Discrete(range(1, 7), ["1/6"] * 6)
    >>> book = gs.Portfolio([die, die], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> simulate(book, gs.VaR(0.95), 100_000, rng=1)["value"].item()
    11.0
    """
    run = Simulation(require_portfolio(book), as_measures(measures), n, rng, n_jobs, method)
    return run.dataset(allocate)


class Simulation:
    """One pass over the draws, from which estimates and allocations can then be read."""

    def __init__(
        self, book: Portfolio, measures: list[Measure], n: int, rng: Any, n_jobs: int | None, method: str
    ) -> None:
        self.book, self.measures, self.method, self.n_jobs = (
            book,
            measures,
            check_method(method),
            check_jobs(n_jobs),
        )
        levels = sorted({measure.level for measure in measures if isinstance(measure, TailMeasure)})
        n = check_draws(n, [] if METHODS[method].weighted else levels)
        self.source = METHODS[method](book._sampler, resolve_seed(rng), n, levels)
        reach = REACH
        while not self._run(reach):
            reach *= 8

    def _run(self, reach: float) -> bool:
        calculator = Estimators(self.source, reach)
        finite = [measure for measure in self.measures if measure._finite(self.book._risks)]
        self.estimators: dict[Measure, Estimator] = {measure: measure._on(calculator) for measure in finite}
        accumulators = list(dict.fromkeys(each.accumulator for each in self.estimators.values()))
        with progress("Simulating", self.source.n) as report:
            for blocks in _rounds(self.source):
                for done in stream(self.source, blocks, accumulators, self.n_jobs):
                    report(done)
                try:
                    for accumulator in accumulators:
                        if isinstance(accumulator, Window):
                            accumulator.narrow()
                except WindowMissedError:
                    return False
        return True

    def trusted(self, measure: Measure) -> bool:
        """Whether the measure's standard error exists, and rests on more than a few draws."""
        return measure._finite(self.book._risks, 2) and self.estimators[measure].dominance() < _MOST_DOMINANCE

    def figure(self, measure: Measure) -> Figure:
        if measure not in self.estimators:
            warn(f"{measure} is infinite for these margins, and no standard error exists")
            return Figure(measure._infinity(self.book._risks), math.inf)
        figure = self.estimators[measure].figure()
        if not measure._finite(self.book._risks, 2):
            warn(f"no standard error exists for {measure}: a tail is too heavy. Use the exact value")
            return Figure(figure.value, math.inf)
        if not self.trusted(measure):
            warn(f"a single draw dominates the simulated {measure}, so its standard error is unreliable")
        return figure

    def dataset(self, allocate: bool) -> "xr.Dataset":
        figures = {measure: self.figure(measure) for measure in self.measures}
        if allocate:
            self._allocate(figures)
        attrs = {"seed": self.source.seed, "method": self.method, "draws": self.source.n}
        return tabulate(self.book, self.measures, list(figures.values()), "stderr", allocate, **attrs)

    def _allocate(self, figures: dict[Measure, Figure]) -> None:
        risks, source = self.book._risks, self.source
        centres = risks.each(lambda margin: margin._median)[risks.kind_of]
        allocators = {m: each for m in self.estimators if (each := self.estimators[m].allocator(centres))}
        tallies = [
            Features(each.features, partial(Tally, source.replicates, each.k, risks.d))
            for each in allocators.values()
        ]
        with progress("Allocating", source.n) as report:
            for done in stream(source, range(source.blocks), tallies, self.n_jobs, losses=True):
                report(done)
        for (measure, allocator), features in zip(allocators.items(), tallies, strict=True):
            value, stderr = figures[measure][:2]
            shares, errors = allocator.shares(features.tally)
            figures[measure] = Figure(value, stderr, shares, errors + (math.inf if math.isinf(stderr) else 0))


def check_method(method: Any) -> str:
    if method not in list(METHODS):
        raise InputError(f"unknown method {method!r:.60}; {suggest(method, METHODS)}")
    return str(method)


def check_draws(n: Any, levels: list[float]) -> int:
    limits.DRAWS.check(n := inputs.whole(n, "the number of draws", least=2))
    for level in levels[::-1]:
        if n < (needed := math.ceil(round(_LEAST_IN_TAIL / min(level, 1 - level), 3))):
            raise InputError(
                f"{n:,} draws leave fewer than {_LEAST_IN_TAIL} beyond the level {level}; "
                f"at least {needed:,} draws are needed"
            )
    return n


def _rounds(source: Plain) -> Iterator[range]:
    """Runs of blocks that double in length. Windows narrow between them."""
    start, stop = 0, max(source.replicates, 2**15 // source.block_size)
    while start < source.blocks:
        yield range(start, min(stop, source.blocks))
        start, stop = stop, 2 * stop
