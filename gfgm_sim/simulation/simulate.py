"""Monte Carlo estimates of risk measures."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim import inputs, limits
from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.measures import Measure, as_measures, levels_of
from gfgm_sim.parallel import check_jobs
from gfgm_sim.portfolio import Portfolio, require_portfolio
from gfgm_sim.progress import progress
from gfgm_sim.results import Figure, tabulate
from gfgm_sim.seeds import resolve_seed
from gfgm_sim.simulation.estimators import Estimator, Estimators
from gfgm_sim.simulation.importance import Importance
from gfgm_sim.simulation.shares import Classes
from gfgm_sim.simulation.sources import Plain, Sobol, Stratified
from gfgm_sim.simulation.streaming import Features, stream
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.simulation.window import REACH, Window, WindowMissedError

if TYPE_CHECKING:
    import xarray as xr

METHODS: dict[str, type[Plain]] = {"plain": Plain, "stratified": Stratified, "sobol": Sobol, "importance": Importance}

_LEAST_IN_TAIL = 10
_MOST_DOMINANCE = 0.4
"""Where one draw makes up more of an estimate's variance than this, the standard error is not to be trusted."""
_FEW, _MOST_UNSEEN = 10, 2.5
"""Nor is it where losses that are drawn fewer times than the first make up more standard errors than the second."""


def simulate(
    book: Portfolio,
    measures: Any,
    n: int | None = None,
    *,
    rng: Any = None,
    n_jobs: int | None = 1,
    method: str = "plain",
    allocate: bool = False,
    target_stderr: float | None = None,
) -> "xr.Dataset":
    """Estimate measures of the total from ``n`` draws, which are streamed and not kept.

    Returns ``value(measure)`` and ``stderr(measure)``; with ``allocate``, also the Euler contributions
    ``allocation(measure, risk)`` and ``allocation_stderr``. Where no standard error exists, it is ``inf``.

    Args:
        method: ``"plain"``, ``"stratified"``, ``"sobol"`` or ``"importance"``. The middle two round ``n`` up
            to whole replicates; the attribute ``draws`` says how many were made.
        target_stderr: Stop once every standard error is at most this. ``n``, if given, is then the most draws.

    >>> import gfgm_sim as gs
    >>> die = gs.Discrete(range(1, 7), ["1/6"] * 6)
    >>> book = gs.Portfolio([die, die], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> simulate(book, gs.VaR(0.95), 100_000, rng=1)["value"].item()
    11.0
    """
    run = Simulation(require_portfolio(book), as_measures(measures), n, rng, n_jobs, method, target_stderr)
    return run.dataset(allocate)


class Simulation:
    """One pass over the draws, from which estimates and allocations can then be read."""

    def __init__(
        self,
        book: Portfolio,
        measures: list[Measure],
        n: int | None,
        rng: Any,
        n_jobs: int | None,
        method: str,
        target: float | None = None,
    ) -> None:
        self.book, self.measures = book, measures
        self.method, self.n_jobs = check_method(method), check_jobs(n_jobs)
        self._target, self._open_ended = None, n is None
        if target is not None:
            self._target = inputs.positive(target, "target_stderr")
            for measure in (each for each in measures if not each._finite(book._risks, 2)):
                raise InputError(
                    f"no standard error exists for {measure}, so no target can be met: a tail is too heavy"
                )
        elif n is None:
            raise InputError("give the number of draws n, or target_stderr")
        n = check_draws(limits.DRAWS.most if n is None else n, measures, method)
        self.source = METHODS[method](book._sampler, resolve_seed(rng), n, levels_of(measures))
        reach = REACH
        while not self._run(reach):
            reach *= 8

    def _run(self, reach: float) -> bool:
        """Rounds of blocks at most double the draws, and windows narrow between them."""
        source, calculator = self.source, Estimators(self.source, reach)
        finite = [measure for measure in self.measures if measure._finite(self.book._risks)]
        self.estimators: dict[Measure, Estimator] = {measure: measure._on(calculator) for measure in finite}
        accumulators = list(dict.fromkeys(each.accumulator for each in self.estimators.values()))
        start, stop = 0, min(max(source.replicates, 2**15 // source.block_size), source.blocks)
        with progress("Simulating", None if self._target else source.n) as report:
            while start < stop:
                for done in stream(source, range(start, stop), accumulators, self.n_jobs):
                    report(done)
                try:
                    for accumulator in accumulators:
                        if isinstance(accumulator, Window):
                            accumulator.narrow()
                except WindowMissedError:
                    return False
                start, stop = stop, min(math.ceil(stop * self._growth(done)), source.blocks)
        source.n = done
        return True

    def _growth(self, done: int) -> float:
        """By what factor the draws are to grow in the next round; 1 when the target is met."""
        if self._target is None:
            return 2.0
        settled = done >= min(10 * needed_draws(self.measures, self.method), self.source.n)
        factor = max(estimator.figure().error for estimator in self.estimators.values()) ** 2 / self._target**2
        if factor > 1 and done >= self.source.n:
            warn(f"after {done:,} draws the largest standard error is {factor**0.5:.3g} times the target")
        if settled and self._open_ended:
            limits.DRAWS.check(factor * done / 10, "target_stderr would need at least")
        return 2.0 if not settled else 1.0 if factor <= 1 else min(2.0, 1.05 * factor)

    def trusted(self, measure: Measure) -> bool:
        """Whether the measure's standard error exists, rests on more than a few draws, and misses no rare loss."""
        if not measure._finite(self.book._risks, 2):
            return False
        estimator = self.estimators[measure]
        value, stderr = estimator.figure()[:2]
        unseen = estimator.leverage() and estimator.leverage() * self._rarely_drawn
        return estimator.dominance() < _MOST_DOMINANCE and unseen <= _MOST_UNSEEN * stderr + 1e-9 * abs(value)

    @cached_property
    def _rarely_drawn(self) -> float:
        """The largest expected loss that a kind of risk has beyond what these draws reach a few times."""
        risks = self.book._risks
        if self.source.weighted:
            return 0.0
        starts = [
            m.isf(min(_FEW / (self.source.n * size), 0.5))
            for (m, _), size in zip(risks.kinds, risks.sizes, strict=True)
        ]
        return max(
            size * m._stop_loss(t).value for (m, _), size, t in zip(risks.kinds, risks.sizes, starts, strict=True)
        )

    def figure(self, measure: Measure) -> Figure:
        if measure not in self.estimators:
            warn(f"{measure} is infinite for these margins, and no standard error exists")
            return Figure(measure._infinity(self.book._risks), math.inf)
        figure = self.estimators[measure].figure()
        if not measure._finite(self.book._risks, 2):
            warn(f"no standard error exists for {measure}: a tail is too heavy. Use the exact value")
            return Figure(figure.value, math.inf)
        if not self.trusted(measure):
            warn(f"the standard error of {measure} is unreliable: it rests on losses that are drawn too rarely")
        return figure

    def dataset(self, allocate: bool) -> "xr.Dataset":
        figures = {measure: self.figure(measure) for measure in self.measures}
        if allocate:
            self._allocate(figures)
        attrs = {"seed": self.source.seed, "method": self.method, "draws": self.source.n}
        return tabulate(self.book, self.measures, list(figures.values()), "stderr", allocate, **attrs)

    def _allocate(self, figures: dict[Measure, Figure]) -> None:
        risks, source = self.book._risks, self.source
        medians = risks.each(lambda margin: margin._median)[risks.kind_of]
        classes = Classes(self.book.copula.law._classes(risks.kind_of), medians)
        allocators = {m: each for m in self.estimators if (each := self.estimators[m].allocator(classes))}
        tallies = [
            Features(each.features, partial(Tally, source.replicates, each.k, len(classes.sizes)))
            for each in allocators.values()
        ]
        with progress("Allocating", source.n) as report:
            for done in stream(source, range(source.blocks), tallies, self.n_jobs, losses=True):
                report(done)
        for (measure, allocator), features in zip(allocators.items(), tallies, strict=True):
            value, stderr = figures[measure][:2]
            shares, errors = np.array(allocator.shares(features.tally))[:, classes.labels]
            figures[measure] = Figure(value, stderr, shares, errors + (math.inf if math.isinf(stderr) else 0))


def check_method(method: Any) -> str:
    if method not in list(METHODS):
        raise InputError(f"unknown method {method!r:.60}; {suggest(method, METHODS)}")
    return str(method)


def needed_draws(measures: list[Measure], method: str) -> int:
    """The fewest draws that leave enough in every tail."""
    tails = [] if METHODS[check_method(method)].weighted else [min(a, 1 - a) for a in levels_of(measures)]
    return max([2, *(math.ceil(round(_LEAST_IN_TAIL / tail, 3)) for tail in tails)])


def check_draws(n: Any, measures: list[Measure], method: str) -> int:
    limits.DRAWS.check(n := inputs.whole(n, "the number of draws", least=2))
    if n < (needed := needed_draws(measures, method)):
        raise InputError(
            f"{n:,} draws leave fewer than {_LEAST_IN_TAIL} in the tail; at least {needed:,} draws are needed"
        )
    return n
