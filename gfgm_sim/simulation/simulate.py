"""Monte Carlo estimates of risk measures."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from gfgm_sim.errors import InputError, warn
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.model.measures import Distortion, Entropic, Measure, MeasuresLike, as_measures
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.other_copulas import OtherCopula
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate, tabulate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import Seed
from gfgm_sim.simulation.allocation import Allocation
from gfgm_sim.simulation.calculator import Estimators
from gfgm_sim.simulation.covers import Side
from gfgm_sim.simulation.doubts import Doubts
from gfgm_sim.simulation.estimators import Estimator, Quantile
from gfgm_sim.simulation.methods import METHODS, aimed_levels, check_draws, check_method, needed_draws
from gfgm_sim.simulation.order_statistics import WindowMissedError
from gfgm_sim.simulation.standalone import with_standalone
from gfgm_sim.simulation.streaming import stream
from gfgm_sim.simulation.window import REACH
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.progress import progress
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

_FIRST_ROUND = 2**15
"""About so many draws come before the windows first narrow, and until then all are kept."""
_FULL_GROWTH = 2.0
"""A round at most doubles the draws, so that the windows stay narrow."""
_WIDENING = 8
"""Of the windows' reach, after a quantile has left one."""
_SETTLED = 10
"""A standard error is held against the target only after this many times the fewest draws."""
_OVERSHOOT = 1.05
"""The last round aims a little past the target, so that noise seldom calls for another."""
_FORECAST_DOUBT = 10
"""An early standard error may overstate the draws needed, but not by this factor."""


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
) -> "xr.Dataset":
    """Estimate measures of the total from ``n`` draws, which are streamed and not kept.

    Returns ``value(measure)`` and ``stderr(measure)``; with ``allocate``, also the Euler contributions
    ``allocation(measure, risk)`` and ``allocation_stderr``. Where no standard error exists, it is ``inf``.

    Args:
        method: ``"plain"``, ``"stratified"``, ``"sobol"`` or ``"importance"``. All but the first need a
            GFGM copula. The middle two round ``n`` up to whole replicates; the attribute ``draws`` says how many.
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
    run = Simulation(book, measures, n, rng=rng, n_jobs=n_jobs, method=method, target=target_stderr)
    result = run.dataset(allocate)
    warn_of_assumed_tails(book.risks, run.measures, list(result["value"].values))

    def on_its_own(risk: Portfolio, seed: int) -> list[MeasureEstimate]:
        own_run = Simulation(risk, measures, run.source.n, rng=seed, n_jobs=n_jobs, method=method)
        return [own_run.reported(measure, f"{measure} of {risk.names[0]!r} alone") for measure in measures]

    return with_standalone(result, book, run.source.seed, on_its_own) if standalone else result


class Simulation:
    """One pass over the draws, from which estimates and allocations can then be read.

    With ``of``, the measures are those of one side of a cover on the total. They have no allocations.

    Attributes:
        estimators: For each measure that is finite.
        estimates: Their figures, whether or not the standard errors can be trusted.
    """

    def __init__(
        self,
        book: Portfolio,
        measures: list[Measure],
        n: int | None,
        rng: Seed,
        n_jobs: int | None,
        method: str,
        target: float | None = None,
        of: Side | None = None,
    ) -> None:
        self.book, self.measures, self.side = book, measures, of
        self.method, self.n_jobs = check_method(method), check_jobs(n_jobs)
        if method != "plain":
            book.require_gfgm(f'method="{method}"')
        self._target, self._open_ended = self._checked_target(target), n is None
        if n is None and target is None:
            raise InputError("give the number of draws n, or target_stderr")
        most_draws = check_draws(limits.DRAWS.most if n is None else n, measures, method)
        self.source = METHODS[method](book.sampler, resolve_seed(rng), most_draws, aimed_levels(measures))
        self.source.side = of

        self.estimators = self._run_until_windows_hold()
        self.estimates = {measure: estimator.figure() for measure, estimator in self.estimators.items()}
        self._doubts = Doubts(self.source, book.names)
        self._too_rare = {
            measure: self._doubts.too_rare(estimator, self.estimates[measure])
            for measure, estimator in self.estimators.items()
            if self._has_stderr(measure)
        }

    def trusted(self, measure: Measure) -> bool:
        """Whether the measure's standard error exists, rests on more than a few draws, and misses no rare loss."""
        return measure in self._too_rare and self._too_rare[measure] is None

    def dataset(self, allocate: bool) -> "xr.Dataset":
        """The result, with a warning for each figure that cannot be taken as it stands."""
        figures = {measure: self.reported(measure, str(measure)) for measure in self.measures}
        if allocate and not self.side:
            allocation = Allocation(self.source, list(self.estimators.values()), self._doubts, self.n_jobs)
            for measure, estimator in self.estimators.items():
                figures[measure] = allocation.added_to(figures[measure], estimator)
                if self.trusted(measure):
                    allocation.warn_of_rare_losses(measure, estimator, figures[measure].value)
        attrs = {"seed": self.source.seed, "method": self.method, "draws": self.source.n}
        if self.source.skipper:
            attrs["sampler"] = "skipping"
        return tabulate(self.book, self.measures, list(figures.values()), "stderr", allocate, **attrs)

    def _has_stderr(self, measure: Measure) -> bool:
        return self._is_finite(measure, power=2) and _gamma(measure) < self._critical_rate.low / 2

    @cached_property
    def _critical_rate(self) -> Interval:
        """Where the entropic measure turns infinite through the copula, although no margin makes it so."""
        copula, risks = self.book.unstressed.copula, self.book.risks
        if isinstance(copula, OtherCopula) and any(isinstance(each, Entropic) for each in self.measures):
            rates = risks.each(lambda margin: margin.right_tail.rate)[risks.kind_of]
            if 0 < rates.min() < math.inf:
                return copula.critical_rate(rates)
        return Interval(math.inf, math.inf)

    def _is_finite(self, measure: Measure, power: int = 1) -> bool:
        risks = self.book.risks
        if _gamma(measure) > self._critical_rate.high:
            return False
        return self.side.is_finite(measure, risks, power) if self.side else measure.is_finite(risks, power)

    def _may_be_offset(self, measure: Measure) -> bool:
        """Whether the margins make the measure infinite, but this copula may set gains against the losses."""
        copula = self.book.unstressed.copula
        if not isinstance(copula, OtherCopula) or self._is_finite(measure):
            return False
        return not copula.keeps_infinite(measure, self.book.risks)

    def _checked_target(self, target: float | None) -> float | None:
        if target is None:
            return None
        target = inputs.positive(target, "target_stderr")
        if heavy := [measure for measure in self.measures if not self._has_stderr(measure)]:
            reason = _why_no_stderr(heavy[0])
            raise InputError(f"no standard error exists for {heavy[0]}, so no target can be met: {reason}")
        return target

    def _run_until_windows_hold(self) -> dict[Measure, Estimator]:
        reach = REACH
        while True:
            try:
                return self._run(reach)
            except WindowMissedError:
                reach *= _WIDENING

    def _run(self, reach: float) -> dict[Measure, Estimator]:
        """Draw in rounds of blocks, and narrow the windows between them."""
        source, calculator = self.source, Estimators(self.source, reach)
        finite = [measure for measure in self.measures if self._is_finite(measure) or self._may_be_offset(measure)]
        estimators = {measure: measure.computed_by(calculator) for measure in finite}
        terms = [term.estimator for estimator in estimators.values() for term in estimator.terms]
        accumulators = list(dict.fromkeys(each.accumulator for each in [*estimators.values(), *terms]))

        first_blocks = max(_FIRST_ROUND // source.block_size, 1)
        blocks = range(min(first_blocks, source.blocks))
        with progress("Simulating", None if self._target else source.n) as report:
            while blocks:
                for done in stream(source, blocks, accumulators, self.n_jobs):
                    report(done)
                for window in calculator.windows.values():
                    window.narrow()
                growth = self._growth(list(estimators.values()), done)
                blocks = range(blocks.stop, min(math.ceil(blocks.stop * growth), source.blocks))
        source.n = done
        return estimators

    def _growth(self, estimators: list[Estimator], done: int) -> float:
        """By what factor the draws are to grow in the next round; 1 when the target is met."""
        replicates_have_begun = done > (self.source.replicates - 1) * self.source.block_size
        if self._target is None or not replicates_have_begun:
            return _FULL_GROWTH
        needed = max(estimator.figure().error for estimator in estimators) ** 2 / self._target**2
        if needed > 1 and done >= self.source.n:
            warn(f"after {done:,} draws the largest standard error is {needed**0.5:.3g} times the target")
        if done < min(_SETTLED * needed_draws(self.measures, self.method), self.source.n):
            return _FULL_GROWTH
        if self._open_ended:
            limits.DRAWS.check(needed * done / _FORECAST_DOUBT, "target_stderr would need at least")
        return 1.0 if needed <= 1 else min(_FULL_GROWTH, _OVERSHOOT * needed)

    def reported(self, measure: Measure, label: str) -> MeasureEstimate:
        """The measure's figure, with a warning under this label if it cannot be taken as it stands."""
        if measure not in self.estimators:
            warn(f"{label} is infinite for these margins, and no standard error exists")
            return MeasureEstimate(measure.infinite_value(self.book.risks), math.inf)
        estimator, figure = self.estimators[measure], self.estimates[measure]
        way_out = ". Use the exact value" if self.book.has_indicators else ""
        if self._may_be_offset(measure):
            warn(f"{label} may be infinite: it is for one risk alone, but under this copula gains may offset losses")
            return MeasureEstimate(figure.value, math.inf)
        if _gamma(measure) >= self._critical_rate.low:
            warn(f"{label} may be infinite, as this copula can bring the risks' exponential tails together")
            return MeasureEstimate(figure.value, math.inf)
        if not self._has_stderr(measure):
            warn(f"no standard error exists for {label}: {_why_no_stderr(measure)}{way_out}")
            return MeasureEstimate(figure.value, math.inf)
        if doubt := self._too_rare[measure]:
            warn(
                f"the standard error of {label} is unreliable: it rests on {doubt}, which are drawn too rarely. "
                f"Use more draws{', or the exact value' if way_out else ''}"
            )
        quantiles = [term.estimator for term in estimator.terms if isinstance(term.estimator, Quantile)]
        for cliff in filter(None, (quantile.cliff() for quantile in quantiles)):
            warn(
                f"the simulated {label} may lie on the wrong side of a gap: no draw fell between {cliff.low:.6g} "
                f"and {cliff.high:.6g}, and the level is too close to that gap to tell{way_out}"
            )
        return figure._replace(error=math.hypot(figure.error, self._margin_error(measure)))

    def _margin_error(self, measure: Measure) -> float:
        """Draws of a computed margin follow its table, and no number of them removes the table's error."""
        return measure.computed_by(MarginErrors(self.book.risks)) if self.side is None else 0.0


def _gamma(measure: Measure) -> float:
    """The rate at which a measure weighs the total exponentially."""
    return measure.gamma if isinstance(measure, Entropic) else 0.0


def _why_no_stderr(measure: Measure) -> str:
    if isinstance(measure, Distortion):
        return "it gives too much weight to totals beyond the last draw, which the estimate leaves out"
    return "a tail is too heavy"
