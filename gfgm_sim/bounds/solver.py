"""Which method finds each end of each measure, and how its findings become a ``Bound``."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.any_copula.envelope import Envelope
from gfgm_sim.bounds.bracket import Attained, Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.search import DistortionSearch, distortion_search
from gfgm_sim.bounds.distorted.shapes import comonotone_end
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.evaluator import Evaluated, Evaluator
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.linear.moments import entropic_bracket, std_bracket
from gfgm_sim.bounds.proven.one_risk import var_by_one_risk
from gfgm_sim.bounds.results import Bound, Bounds, LeapWarning, Range
from gfgm_sim.bounds.route import Route
from gfgm_sim.bounds.schemes import SharedScheme
from gfgm_sim.bounds.searches.law_by_law import LawByLaw
from gfgm_sim.bounds.searches.tail_measures import AllLevels, TailEnds
from gfgm_sim.errors import LimitError, warn
from gfgm_sim.model.measures import ES, Distortion, Mean, Measure, TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate

_ERROR_IN_GAPS = 0.01
"""A value's error is of no account while it is this share of its bracket."""


class BothEnds(NamedTuple):
    lower: Bound
    upper: Bound

    @classmethod
    def of(cls, find: Callable[[End], Bound]) -> "BothEnds":
        return cls(lower=find(End.LOWER), upper=find(End.UPPER))


class Run:
    """What the measures of one run share."""

    def __init__(self, frechet: FrechetClass, measures: Sequence[Measure], known: Evaluated | None) -> None:
        parts = [part for measure in measures for part in measure.parts]
        self.frechet = frechet
        self.evaluator = Evaluator(frechet, _asked_of_comonotone(frechet, parts), known)
        self.all_levels = AllLevels(frechet, levels={part.level for part in parts if isinstance(part, TailMeasure)})
        self.envelope = Envelope(frechet.risks)
        self._found: dict[Measure, Bounds] = {}
        self._distorted: DistortionSearch | None = None

    def bounds(self, measure: Measure, budget: Budget) -> Bounds:
        """A measure that is also a part of another is searched once."""
        if measure not in self._found:
            self._found[measure] = Solver(self, measure, budget).bounds()
        return self._found[measure]

    def distorted_end(self, distortion: Distortion, end: End, budget: Budget) -> Attained:
        """Law by law on that route, and wherever the shared lattices turn out to be out of reach."""
        if self.frechet.route is not Route.LAW_BY_LAW:
            with suppress(LimitError):
                self._distorted = self._distorted or distortion_search(self.frechet, self.evaluator, budget)
                return self._distorted.attained(distortion, end, budget)
        return LawByLaw(self.frechet, self.evaluator, budget).distorted(distortion, end)


class Solver:
    """The calculator of both ends of one measure. The methods are those of the first table in ``docs/bounds.md``."""

    def __init__(self, run: Run, measure: Measure, budget: Budget) -> None:
        self._run, self._frechet, self._risks = run, run.frechet, run.frechet.risks
        self._evaluator = run.evaluator
        self._measure = measure
        self._budget = budget
        self._method = "convex order"

    def bounds(self) -> Bounds:
        if self._frechet.program:  # Among equally good laws, the one found must not depend on earlier measures.
            self._frechet.program.forget_last_solution()
        if self._measure.is_finite(self._risks):
            envelope = self._measure.computed_by(self._run.envelope)  # It cannot be cut short, so it goes first.
            ends = self._measure.computed_by(self)
        else:
            ends = self._same_under_every_law()
            envelope = self._run.envelope.of_infinite(self._measure, ends.upper.value)
        lower, upper = self._within(ends, envelope)
        return Bounds(lower, upper, envelope, self._method, str(self._measure), survival=bool(self._risks.high_state))

    def value_at_risk(self, level: float) -> BothEnds:
        """``proven/__init__.py`` lists the proofs. One risk's limits need no allowance, so they are taken in last."""
        by_one_risk, on_a_gap = var_by_one_risk(self._risks, level)
        if not by_one_risk.lower < by_one_risk.upper:
            ends = self._same_under_every_law()
        elif self._frechet.route is Route.LAW_BY_LAW:
            law_by_law = LawByLaw(self._frechet, self._evaluator, self._budget)
            ends = BothEnds.of(lambda end: self._attained(law_by_law.quantile(level, end), end))
        else:
            search = TailEnds(self._run.all_levels, VaR(level), self._budget)
            ends = BothEnds.of(lambda end: self._from_scheme(search.shared, search.quantile(end, known=by_one_risk)))
        if on_a_gap and self._frechet.is_sharp(ends.lower.value, by_one_risk.lower):
            self._warn_of_leap(ends.lower.law)
        return self._within(ends, by_one_risk)

    def shortfall(self, level: float) -> BothEnds:
        frechet, evaluator = self._frechet, self._evaluator
        if frechet.route is Route.LAW_BY_LAW:  # Such a book has no constraints, so its upper end is settled.
            law_by_law = LawByLaw(frechet, evaluator, self._budget)
            return self._convex(lambda end: self._attained(law_by_law.least_shortfall(level), end))

        search = cache(lambda: TailEnds(self._run.all_levels, ES(level), self._budget))
        if frechet.route is Route.SHARED_LATTICE:  # The lattices are dear, and the lower end needs them anyway.
            evaluator.read_comonotone(search().shared.last_steps, ES(level))
        return self._convex(lambda end: self._from_scheme(search().shared, search().shortfall(end)))

    def entropic(self, gamma: float) -> BothEnds:
        return self._convex(lambda end: self._from_bracket(entropic_bracket(self._frechet, end, gamma, self._budget)))

    def std(self) -> BothEnds:
        return self._convex(lambda end: self._from_bracket(std_bracket(self._frechet, end, self._budget)))

    def distorted(self, distortion: Distortion) -> BothEnds:
        """A concave distortion rises with the convex order, and a convex one falls."""
        if sum(not margin.is_constant for margin in self._risks.margins) <= 1:
            return self._same_under_every_law()
        shape = comonotone_end(distortion)

        def find(end: End) -> Bound:
            if shape and (law := self._frechet.extreme_in_convex_order(End.UPPER if end is shape else End.LOWER)):
                return self._settled(law, end)
            upper_search_follows = end is End.LOWER and not (shape is End.UPPER and self._frechet.has_comonotone)
            budget = self._budget.part(1 / 2 if upper_search_follows else 1)
            return self._attained(self._run.distorted_end(distortion, end, budget), end)

        return BothEnds.of(find)

    def less_mean(self, measure: Measure) -> BothEnds:
        """The mean is the same under every law. Whether an end is sharp is judged before it is taken off."""
        whole = self._run.bounds(measure, self._budget)
        mean = self._evaluator.figure(self._frechet.comonotone, Mean())
        self._method = whole.method

        def shifted(end: End) -> Bound:
            found = end.pick(whole.lower, whole.upper)
            limit = end.outward(found.limit - mean.value, by=mean.error)
            return replace(found, value=found.value - mean.value, limit=limit, error=found.error + mean.error)

        return BothEnds.of(shifted)

    def mean(self) -> BothEnds:
        return self._same_under_every_law()

    def _same_under_every_law(self) -> BothEnds:
        """The ends of a measure that the margins alone settle. Any law of the class attains both."""
        self._method = "margins alone"
        frechet = self._frechet
        law = frechet.comonotone if frechet.has_comonotone else frechet.balanced(self._risks.p)
        return BothEnds.of(lambda end: self._settled(law, end))

    def _convex(self, search: Callable[[End], Bound]) -> BothEnds:
        """A convex measure needs a search only at an end where the convex order names no law."""
        laws = {end: self._frechet.extreme_in_convex_order(end) for end in End}
        # An evaluation cannot be cut short, so the searches get the time that those leave.
        settled = {end: self._settled(law, end) for end, law in laws.items() if law}
        return BothEnds.of(lambda end: settled.get(end) or search(end))

    def _settled(self, law: Law, end: End) -> Bound:
        """The end at a law that is known to attain it."""
        figure = self._evaluator.figure(law, self._measure)
        return self._bound(law, figure.value, figure.error, limit=end.outward(figure.value, by=figure.error))

    def _attained(self, found: Attained, end: End) -> Bound:
        """An end that comes with its exact figure."""
        self._method = self._frechet.route.method
        figure = found.figure
        return self._bound(found.law, figure.value, figure.error, limit=end.outer(found.limit, figure.value))

    def _from_scheme(self, shared: SharedScheme, bracket: Bracket) -> Bound:
        """The search's own schemes give the value if time is up, or if they are fine enough for a wide gap."""
        frechet, figure = self._frechet, None
        if not shared.flat and (
            self._budget.spent or frechet.rough or not frechet.is_sharp(bracket.value, bracket.limit)
        ):
            figure = self._evaluator.figure_on(shared.last_steps, bracket.law, self._measure)
            is_fine_enough = figure.error <= max(frechet.rtol * abs(figure.value) / 2, _ERROR_IN_GAPS * bracket.width)
            if not (is_fine_enough or self._budget.spent):
                figure = None
        return self._from_bracket(bracket, figure, shared.errors[bracket.end], shared.flat)

    def _from_bracket(
        self, bracket: Bracket, figure: MeasureEstimate | None = None, search_error: float = 0.0, flat: bool = False
    ) -> Bound:
        """From a bracket on rounded margins to one on the true margins.

        The value is computed anew. The limit moves outward by the scheme's estimated error, or by twice the error that
        the new value shows, whichever is larger. So the limit is proven only up to those estimates.
        """
        self._method = self._frechet.route.method
        end, figure = bracket.end, figure or self._evaluator.figure(bracket.law, self._measure)
        if flat:  # On a flat interval of the cdf, how far the search's own value is off says nothing of its limit.
            allowance = search_error
            at_least_to = end.outward(figure.value, by=figure.error)
        else:
            allowance = max(search_error, 2 * abs(figure.value - bracket.value), figure.error)
            at_least_to = figure.value
        limit = end.outer(end.outward(bracket.limit, by=allowance), at_least_to)
        return self._bound(bracket.law, figure.value, figure.error, limit=limit)

    def _within(self, ends: BothEnds, proven: Range) -> BothEnds:
        """Take in limits that were proven in another way. A limit never moves inside its value."""

        def tightened(end: End) -> Bound:
            found = end.pick(ends.lower, ends.upper)
            limit = end.inner(found.limit, end.pick(proven.lower, proven.upper))
            bound = self._bound(found.law, found.value, found.error, limit=end.outer(limit, found.value))
            return replace(bound, sharp=bound.sharp or found.sharp)

        return BothEnds.of(tightened)

    def _bound(self, law: Law, value: float, error: float, *, limit: float) -> Bound:
        return Bound(
            value=float(value),
            law=law.labelled(self._risks.labels),
            limit=float(limit),
            sharp=self._frechet.is_sharp(value, limit),
            error=float(error),
        )

    def _warn_of_leap(self, law: Law) -> None:
        if message := self._evaluator.caveat(law, self._measure):
            warn(message, LeapWarning)


def _asked_of_comonotone(frechet: FrechetClass, measures: Sequence[Measure]) -> list[Measure]:
    """The figures of the comonotone law that need a lattice, and that these measures' bounds will rest on."""
    asked: list[Measure] = []
    for measure in measures:
        has_comonotone_end = isinstance(measure, Distortion) and comonotone_end(measure) is not None
        if (isinstance(measure, ES) or has_comonotone_end) and frechet.has_comonotone:
            asked.append(measure)
        elif isinstance(measure, VaR) and frechet.route is Route.LAW_BY_LAW:
            asked += [measure, ES(measure.level)]
    return list(dict.fromkeys(asked))
