"""Which method finds each end of each measure, and how its findings become a ``Bound``."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.brackets.large_books import Attained, LargeBookEnds, too_large_to_search
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.by_figures import end_by_figures
from gfgm_sim.bounds.distorted.ends import DistortedEnds
from gfgm_sim.bounds.distorted.shapes import comonotone_side
from gfgm_sim.bounds.ends.end import End
from gfgm_sim.bounds.ends.moment_ends import entropic_end, std_end
from gfgm_sim.bounds.ends.one_risk import quantile_limits
from gfgm_sim.bounds.ends.shared_scheme import SharedScheme
from gfgm_sim.bounds.ends.tail_ends import Groundwork, TailEnds
from gfgm_sim.bounds.envelope import Envelope
from gfgm_sim.bounds.evaluator import Evaluated, Evaluator
from gfgm_sim.bounds.results import Bound, Bounds, LeapWarning, Range
from gfgm_sim.bounds.side import Side
from gfgm_sim.bounds.space import Space
from gfgm_sim.errors import LimitError, warn
from gfgm_sim.model.measures import ES, Distortion, Mean, Measure, TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate

_ERROR_IN_GAPS = 0.01
"""A value's error is of no account while it is this share of its bracket."""


class BothEnds(NamedTuple):
    lower: Bound
    upper: Bound

    @classmethod
    def of(cls, find: Callable[[Side], Bound]) -> "BothEnds":
        return cls(lower=find(Side.LOWER), upper=find(Side.UPPER))


class Run:
    """What the measures of one run share."""

    def __init__(self, space: Space, measures: Sequence[Measure], known: Evaluated | None) -> None:
        parts = [part for measure in measures for part in measure.parts]
        self.space = space
        self.evaluator = Evaluator(space, _asked_of_the_worst_law(space, parts), known)
        self.groundwork = Groundwork(space, levels={part.level for part in parts if isinstance(part, TailMeasure)})
        self.envelope = Envelope(space.risks)
        self._found: dict[Measure, Bounds] = {}
        self._distorted: DistortedEnds | None = None

    def bounds(self, measure: Measure, budget: Budget) -> Bounds:
        """A measure that is also a part of another is searched once."""
        if measure not in self._found:
            self._found[measure] = Solver(self, measure, budget).bounds()
        return self._found[measure]

    def distorted_end(self, distortion: Distortion, side: Side, budget: Budget) -> Attained:
        """By a search, unless the book is too large for its lattices."""
        if not too_large_to_search(self.space):
            with suppress(LimitError):
                self._distorted = self._distorted or DistortedEnds(self.space, self.evaluator, budget)
                return self._distorted.end(distortion, side, budget)
        return end_by_figures(self.space, self.evaluator, distortion, side, budget)


class Solver:
    """The calculator of both ends of one measure. The methods are those of the first table in ``docs/bounds.md``."""

    def __init__(self, run: Run, measure: Measure, budget: Budget) -> None:
        self._run, self._space, self._risks = run, run.space, run.space.risks
        self._evaluator = run.evaluator
        self._measure = measure
        self._budget = budget
        self._method = "convex order"

    def bounds(self) -> Bounds:
        if self._space.cells:  # Among equally good laws, the one found must not depend on earlier measures.
            self._space.cells.forget_last_solution()
        if self._measure.is_finite(self._risks):
            envelope = self._measure.computed_by(self._run.envelope)  # It cannot be cut short, so it goes first.
            ends = self._measure.computed_by(self)
        else:
            ends = self.mean()
            envelope = self._run.envelope.of_infinite(self._measure, ends.upper.value)
        lower, upper = self._within(ends, envelope)
        return Bounds(lower, upper, envelope, self._method, str(self._measure), survival=bool(self._risks.high_state))

    def value_at_risk(self, level: float) -> BothEnds:
        certain = quantile_limits(self._risks, level)
        if not certain.low < certain.high:
            ends = self.mean()
        elif too_large_to_search(self._space):
            large = LargeBookEnds(self._space, self._evaluator, level, self._budget)
            ends = BothEnds.of(lambda side: self._attained(large.quantile(side), side))
        else:
            search = TailEnds(self._run.groundwork, VaR(level), self._budget)
            ends = BothEnds.of(lambda side: self._found_on(search.shared, search.quantile(side)))
        if certain.on_a_gap and self._space.is_sharp(ends.lower.value, certain.low):
            self._warn_of_leap(ends.lower.law)
        return self._within(ends, Range(certain.low, certain.high))

    def shortfall(self, level: float) -> BothEnds:
        space, evaluator = self._space, self._evaluator
        if too_large_to_search(space):  # Such a book has no demands, so its upper end is settled.
            large = LargeBookEnds(space, evaluator, level, self._budget)
            return self._convex(lambda side: self._attained(large.least_shortfall(), side))

        search = cache(lambda: TailEnds(self._run.groundwork, ES(level), self._budget))
        if not space.cells:  # The lattices are dear, and the lower end needs them anyway.
            evaluator.read_the_worst_law(search().shared.last_steps, ES(level))
        return self._convex(lambda side: self._found_on(search().shared, search().shortfall(side)))

    def entropic(self, gamma: float) -> BothEnds:
        return self._convex(lambda side: self._found(entropic_end(self._space, side, gamma, self._budget)))

    def std(self) -> BothEnds:
        return self._convex(lambda side: self._found(std_end(self._space, side, self._budget)))

    def distorted(self, distortion: Distortion) -> BothEnds:
        """A concave distortion rises with the convex order, and a convex one falls."""
        if sum(not margin.is_constant for margin in self._risks.margins) <= 1:
            return self.mean()
        shape = comonotone_side(distortion)

        def find(side: Side) -> Bound:
            if shape and (law := self._space.extreme_in_convex_order(Side.UPPER if side is shape else Side.LOWER)):
                return self._settled(law, side)
            upper_search_follows = side is Side.LOWER and not (shape is Side.UPPER and self._space.worst_is_allowed)
            budget = self._budget.part(1 / 2 if upper_search_follows else 1)
            return self._attained(self._run.distorted_end(distortion, side, budget), side)

        return BothEnds.of(find)

    def less_mean(self, measure: Measure) -> BothEnds:
        """The mean is the same under every law. Whether an end is sharp is judged before it is taken off."""
        whole = self._run.bounds(measure, self._budget)
        mean = self._evaluator.figure(self._space.worst, Mean())
        self._method = whole.method

        def shifted(side: Side) -> Bound:
            end = side.pick(whole.lower, whole.upper)
            limit = side.outward(end.limit - mean.value, by=mean.error)
            return replace(end, value=end.value - mean.value, limit=limit, error=end.error + mean.error)

        return BothEnds.of(shifted)

    def mean(self) -> BothEnds:
        """Also serves any other measure that is the same under every law, such as an infinite one."""
        self._method = "margins alone"
        space = self._space
        law = space.worst if space.worst_is_allowed else space.calm(self._risks.p)
        return BothEnds.of(lambda side: self._settled(law, side))

    def _convex(self, search: Callable[[Side], Bound]) -> BothEnds:
        """A convex measure needs a search only at an end where the convex order names no law."""
        laws = {side: self._space.extreme_in_convex_order(side) for side in Side}
        # An evaluation cannot be cut short, so the searches get the time that those leave.
        settled = {side: self._settled(law, side) for side, law in laws.items() if law}
        return BothEnds.of(lambda side: settled.get(side) or search(side))

    def _settled(self, law: Law, side: Side) -> Bound:
        """The end at a law that is known to attain it."""
        figure = self._evaluator.figure(law, self._measure)
        return self._bound(law, figure.value, figure.error, limit=side.outward(figure.value, by=figure.error))

    def _attained(self, end: Attained, side: Side) -> Bound:
        """An end that comes with its exact figure."""
        self._method = "linear program" if self._space.cells else "bracket"
        figure = end.figure
        return self._bound(end.law, figure.value, figure.error, limit=side.outer(end.limit, figure.value))

    def _found_on(self, shared: SharedScheme, end: End) -> Bound:
        """The search's own schemes give the value if time is up, or if they are fine enough for a wide gap."""
        space, figure = self._space, None
        if not shared.flat and (self._budget.spent or space.rough or not space.is_sharp(end.value, end.limit)):
            figure = self._evaluator.figure_on(shared.last_steps, end.law, self._measure)
            is_fine_enough = figure.error <= max(space.rtol * abs(figure.value) / 2, _ERROR_IN_GAPS * end.gap)
            if not (is_fine_enough or self._budget.spent):
                figure = None
        return self._found(end, figure, shared.errors[end.side], shared.flat)

    def _found(
        self, end: End, figure: MeasureEstimate | None = None, search_error: float = 0.0, flat: bool = False
    ) -> Bound:
        """The end of a search. Its value is computed anew, and its limit moves out by the error of the search."""
        self._method = "linear program" if self._space.cells else "bracket"
        side, figure = end.side, figure or self._evaluator.figure(end.law, self._measure)
        if flat:  # On a flat stretch of the cdf, how far the search's own value is off says nothing of its limit.
            allowance = search_error
            at_least_to = side.outward(figure.value, by=figure.error)
        else:
            allowance = max(search_error, 2 * abs(figure.value - end.value), figure.error)
            at_least_to = figure.value
        limit = side.outer(side.outward(end.limit, by=allowance), at_least_to)
        return self._bound(end.law, figure.value, figure.error, limit=limit)

    def _within(self, ends: BothEnds, proven: Range) -> BothEnds:
        """Take in limits that were proven in another way. A limit never moves inside its value."""

        def tightened(side: Side) -> Bound:
            end = side.pick(ends.lower, ends.upper)
            limit = side.inner(end.limit, side.pick(proven.lower, proven.upper))
            bound = self._bound(end.law, end.value, end.error, limit=side.outer(limit, end.value))
            return replace(bound, sharp=bound.sharp or end.sharp)

        return BothEnds.of(tightened)

    def _bound(self, law: Law, value: float, error: float, *, limit: float) -> Bound:
        return Bound(
            value=float(value),
            law=law.labelled(self._risks.labels),
            limit=float(limit),
            sharp=self._space.is_sharp(value, limit),
            error=float(error),
        )

    def _warn_of_leap(self, law: Law) -> None:
        if message := self._evaluator.caveat(law, self._measure):
            warn(message, LeapWarning)


def _asked_of_the_worst_law(space: Space, measures: Sequence[Measure]) -> list[Measure]:
    """The figures of the comonotone law that need a lattice, and that these measures' bounds will rest on."""
    asked: list[Measure] = []
    for measure in measures:
        has_comonotone_end = isinstance(measure, Distortion) and comonotone_side(measure) is not None
        if (isinstance(measure, ES) or has_comonotone_end) and space.worst_is_allowed:
            asked.append(measure)
        elif isinstance(measure, VaR) and too_large_to_search(space):
            asked += [measure, ES(measure.level)]
    return list(dict.fromkeys(asked))
