"""Monte Carlo estimates of risk measures."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import Measure, as_measures, levels_of
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.model.results import Figure, tabulate
from gfgm_sim.simulation.estimators import Estimator, Estimators, Quantile, Shortfall
from gfgm_sim.simulation.importance import Importance
from gfgm_sim.simulation.rare import MOST_UNSEEN, Outcomes, RareOutcomes, allowance
from gfgm_sim.simulation.shares import Classes
from gfgm_sim.simulation.sources import Plain, Sobol, Stratified
from gfgm_sim.simulation.streaming import Features, stream
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.simulation.window import REACH, Window, WindowMissedError
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.progress import progress
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

METHODS: dict[str, type[Plain]] = {"plain": Plain, "stratified": Stratified, "sobol": Sobol, "importance": Importance}

_LEAST_IN_TAIL = 10
_MOST_DOMINANCE = 0.4
"""Where one draw makes up more of an estimate's variance than this, the standard error is not to be trusted."""
_ROUND_OFF = 1e-9
"""An error below this share of a value is of no account."""
_ORDINARY_EXCESS = 10
"""Any smooth tail has a few draws' worth of its mean excess beyond the largest draw, and hardly ever this many.

Replicates can have so small an error that this would count as a missed loss.
"""
_MOST_NAMED = 5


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
    result = run.dataset(allocate)
    warn_of_assumed_tails(book.risks, run.measures, list(result["value"].values))
    return result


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
            for measure in (each for each in measures if not each.is_finite(book.risks, 2)):
                raise InputError(
                    f"no standard error exists for {measure}, so no target can be met: a tail is too heavy"
                )
        elif n is None:
            raise InputError("give the number of draws n, or target_stderr")
        n = check_draws(limits.DRAWS.most if n is None else n, measures, method)
        self.source = METHODS[method](book._sampler, resolve_seed(rng), n, levels_of(measures))
        self._rare = RareOutcomes(self.source.sampler)
        self._doubts: dict[Measure, str | None] = {}
        reach = REACH
        while not self._run(reach):
            reach *= 8

    def _run(self, reach: float) -> bool:
        """Rounds of blocks at most double the draws, and windows narrow between them."""
        source, calculator = self.source, Estimators(self.source, reach)
        finite = [measure for measure in self.measures if measure.is_finite(self.book.risks)]
        self.estimators: dict[Measure, Estimator] = {measure: measure.computed_by(calculator) for measure in finite}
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
        return measure.is_finite(self.book.risks, 2) and self._doubt(measure) is None

    def _doubt(self, measure: Measure) -> str | None:
        """What is drawn too rarely for the measure's standard error to hold, if anything is."""
        if measure not in self._doubts:
            self._doubts[measure] = self._too_rare(self.estimators[measure])
        return self._doubts[measure]

    def _too_rare(self, estimator: Estimator) -> str | None:
        if isinstance(estimator, Quantile):  # It counts draws, however large they are.
            return None
        source, rare, figure = self.source, self._rare, estimator.figure()
        stderr = figure.error + _ROUND_OFF * abs(figure.value)
        losses = allowance(self._losses, estimator.effect, source.n)
        if losses.stderr > stderr:
            blame = losses.blame[self.book.risks.kind_of]
            return f"large losses or gains of {self._named(blame >= blame.max() / 2)}"
        if allowance(source.as_drawn(rare.states, by_kind=False), estimator.effect, source.n).stderr > stderr:
            return "states of the indicators"
        if isinstance(estimator, Shortfall):
            window = estimator.accumulator
            bearable = min(MOST_UNSEEN.values()) * stderr * (1 - window.level)
            if source.replicates > 1:
                bearable = max(bearable, _ORDINARY_EXCESS * (figure.value - window.quantile()) / source.n)
            if rare.excess_of_states(window.largest) > bearable:
                return "states of the indicators"
            if rare.excess_of_losses(window.largest, source.seed, source.n) > bearable:
                return "totals beyond the largest draw"
        return "a few large totals" if estimator.dominance() >= _MOST_DOMINANCE else None

    @cached_property
    def _losses(self) -> Outcomes:
        return self.source.as_drawn(self._rare.losses, by_kind=True)

    def _named(self, chosen: Array) -> str:
        names = [repr(self.book.names[j]) for j in np.flatnonzero(chosen)]
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        return ", ".join(names[:_MOST_NAMED]) + more

    def figure(self, measure: Measure) -> Figure:
        if measure not in self.estimators:
            warn(f"{measure} is infinite for these margins, and no standard error exists")
            return Figure(measure.infinite_value(self.book.risks), math.inf)
        estimator = self.estimators[measure]
        figure = estimator.figure()
        if not measure.is_finite(self.book.risks, 2):
            warn(f"no standard error exists for {measure}: a tail is too heavy. Use the exact value")
            return Figure(figure.value, math.inf)
        if doubt := self._doubt(measure):
            warn(
                f"the standard error of {measure} is unreliable: it rests on {doubt}, which are drawn too rarely. "
                "Use more draws, or the exact value"
            )
        if isinstance(estimator, Quantile) and (cliff := estimator.cliff(self.book.risks.spread)):
            warn(
                f"the simulated {measure} may lie on the wrong side of a gap: no draw fell between {cliff.low:.6g} "
                f"and {cliff.high:.6g}, and the level is too close to that gap to tell. Use the exact value"
            )
        return figure

    def dataset(self, allocate: bool) -> "xr.Dataset":
        figures = {measure: self.figure(measure) for measure in self.measures}
        if allocate:
            self._allocate(figures)
        attrs = {"seed": self.source.seed, "method": self.method, "draws": self.source.n}
        return tabulate(self.book, self.measures, list(figures.values()), "stderr", allocate, **attrs)

    def _allocate(self, figures: dict[Measure, Figure]) -> None:
        risks, source = self.book.risks, self.source
        medians = self._rare.medians[risks.kind_of]
        classes = Classes(self.book.copula.law.swappable_classes(risks.kind_of), medians)
        allocators = {m: each for m in self.estimators if (each := self.estimators[m].allocator(classes))}
        tallies = [
            Features(each.features, partial(Tally, source.replicates, each.k, len(classes.sizes)))
            for each in allocators.values()
        ]
        with progress("Allocating", source.n) as report:
            for done in stream(source, range(source.blocks), tallies, self.n_jobs, losses=True):
                report(done)
        losses = self._losses.rows(risks.kind_of[classes.first])._replace(copies=classes.sizes)
        floor = risks.sizes @ (self._rare.medians + self._rare.losses.shifts[:, 0])
        for (measure, allocator), features in zip(allocators.items(), tallies, strict=True):
            value, stderr = figures[measure][:2]
            shares, errors = allocator.shares(features.tally)
            if self.trusted(measure):
                self._check_shares(measure, losses, classes, errors + _ROUND_OFF * abs(value))
            errors = allocator.unseen(losses, errors, floor) + (math.inf if math.isinf(stderr) else 0)
            figures[measure] = Figure(value, stderr, shares[classes.labels], errors[classes.labels])

    def _check_shares(self, measure: Measure, losses: Outcomes, classes: Classes, errors: Array) -> None:
        """Losses that are drawn often enough in the whole book can still be too rare in each risk."""
        estimator = self.estimators[measure]
        if isinstance(estimator, Quantile):
            return
        rows = (losses.rows([row]) for row in range(len(errors)))
        allowances = np.array([allowance(row, estimator.effect, self.source.n).stderr for row in rows])
        doubtful = allowances > classes.sizes * errors
        if doubtful.any():
            warn(
                f"in the allocation of {measure}, the standard error is unreliable for "
                f"{self._named(doubtful[classes.labels])}: large losses are drawn too rarely there"
            )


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
