"""The one entry point for bounds on a risk measure."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.brackets.large_books import Attained, LargeBookEnds, too_large_to_search
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.demands import read_demands, read_known, warn_if_missed
from gfgm_sim.bounds.ends.moment_ends import entropic_end, std_end
from gfgm_sim.bounds.ends.one_risk import quantile_limits
from gfgm_sim.bounds.ends.searches import LOWER, UPPER, End
from gfgm_sim.bounds.ends.tail_ends import TailEnds
from gfgm_sim.bounds.envelope import Envelope, Range
from gfgm_sim.bounds.space import Space
from gfgm_sim.errors import InputError, ModelWarning, suggest
from gfgm_sim.exact.evaluate import Exact, loosening
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import ES, Measure, VaR, as_measure
from gfgm_sim.model.results import Figure
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.support import inputs
from gfgm_sim.support.progress import progress

_METHODS = ("auto", "bracket")


class LeapWarning(ModelWarning):
    """The bounds of a VaR would be very different at a slightly different level."""


@dataclass(frozen=True)
class Bound:
    """One end of a measure's range over the class. The true end lies between ``value`` and ``limit``.

    Attributes:
        value: What ``law`` gives.
        law: A law of the class.
        limit: No law of the class gets past this.
        sharp: Whether the two agree within the tolerance.
        error: The numerical error of ``value``.
    """

    value: float
    law: Law
    limit: float
    sharp: bool
    error: float

    def __repr__(self) -> str:
        return f"{self.value:.6g} (sharp)" if self.sharp else f"{self.value:.6g} (attained; limit {self.limit:.6g})"


@dataclass(frozen=True)
class Bounds:
    """Both ends, the ``envelope`` that holds under any copula, and the ``method`` that found the ends."""

    lower: Bound
    upper: Bound
    envelope: Range
    method: str
    measure: str
    survival: bool

    def __repr__(self) -> str:
        form = "survival" if self.survival else "direct"
        envelope = f"any copula {self.envelope.lower:.6g} to {self.envelope.upper:.6g}"
        return f"<{self.measure} from {self.lower} to {self.upper}; {envelope}; {form} form, by {self.method}>"


def risk_bounds(
    margins: Any,
    p: Any,
    measure: Any,
    survival: bool = False,
    *,
    spearman: Any = None,
    pearson: Any = None,
    time_limit: float = 60.0,
    rtol: float = 1e-4,
    method: str = "auto",
) -> Bounds:
    """The least and the greatest value of a measure over all GFGM copulas with this ``p``.

    Args:
        spearman, pearson: What is known of the correlations: a mapping from pairs of names or positions, or
            from ``"all"``, to a value or a range ``(low, high)``. A bare value or range applies to all pairs.
            Or a matrix, with NaN for what is unknown.
        time_limit: Seconds after which the search stops and returns its best bracket.
        rtol: How close ``value`` and ``limit`` must be for an end to count as sharp.
        method: ``"bracket"`` forces the method for large books.

    >>> from scipy import stats
    >>> bounds = risk_bounds([stats.expon(scale=10)] * 100, "1/3", "ES 0.95", survival=True)
    >>> bounds.lower, bounds.upper
    (1191.27 (sharp), 1858.18 (sharp))
    """
    spearman, pearson = read_known(spearman, "spearman"), read_known(pearson, "pearson")
    matrix_labels = getattr(spearman, "labels", None) or getattr(pearson, "labels", None)
    risks, measure = risks_from(margins, p, survival, matrix_labels), as_measure(measure)
    if method not in _METHODS:
        raise InputError(f"unknown method {method!r:.60}; {suggest(method, _METHODS)}")
    demands = read_demands(risks, spearman, pearson)
    if demands and method == "bracket":
        raise InputError('known correlations need method="auto"')
    seconds = math.inf if time_limit in (None, math.inf) else inputs.number(time_limit, "time_limit")
    if seconds < 0:
        raise InputError(f"time_limit must not be negative; got {time_limit}")
    with progress(f"Bounding {measure}", None) as report:
        space = Space(risks, demands, method == "bracket", inputs.tolerance(rtol), Budget(seconds, report))
        solver = _Solver(space, measure)
        if measure.is_finite(risks):
            (lower, upper), envelope = measure.computed_by(solver), measure.computed_by(Envelope(risks))
        else:
            lower, upper = solver.mean()
            envelope = Range(
                lower.value if risks.each(lambda m: m.left_tail.order).min() > 1 else -math.inf, upper.value
            )
    warn_if_missed([lower.law, upper.law], demands)
    lower, upper = _within(lower, upper, envelope, space)
    warn_of_assumed_tails(risks, [measure], [upper.value])
    return Bounds(lower, upper, envelope, solver.method, str(measure), bool(risks.high_state))


def including(bounds: Bounds, law: Law, value: float, error: float) -> Bounds:
    """Take in a law of the class that does better than an end's own, if only by a numerical error."""
    ends = {}
    for side, sign in (("lower", LOWER), ("upper", UPPER)):
        end = getattr(bounds, side)
        if sign * end.limit - error <= sign * value < sign * end.value:
            limit = sign * min(sign * end.limit, sign * value)
            ends[side] = replace(end, value=value, law=law, limit=limit, error=error)
    return replace(bounds, **ends)


class _Solver:
    """The calculator of both ends."""

    def __init__(self, space: Space, measure: Measure) -> None:
        self._space, self._measure = space, measure
        self.method = "convex order"

    def value_at_risk(self, level: float) -> tuple[Bound, Bound]:
        space, certain = self._space, quantile_limits(self._space.risks, level)
        if certain.low < certain.high and too_large_to_search(space):
            large = LargeBookEnds(space, level)
            lower, upper = (self._attained(large.quantile(sign), sign) for sign in (LOWER, UPPER))
        elif certain.low < certain.high:
            ends = TailEnds(space, VaR(level))
            lower, upper = (self._found(ends.quantile(sign), ends.errors[sign], ends.flat) for sign in (LOWER, UPPER))
        else:
            lower, upper = self.mean()
        if certain.on_a_gap and bound(space, lower.value, lower.law, certain.low, lower.error).sharp:
            self._warn_of_leap(lower.law)
        return _within(lower, upper, Range(certain.low, certain.high), space)

    def shortfall(self, level: float) -> tuple[Bound, Bound]:
        def search(sign: int) -> Bound:
            if too_large_to_search(self._space):  # Without demands, the upper end is settled.
                return self._attained(LargeBookEnds(self._space, level).least_shortfall(), sign)
            ends = TailEnds(self._space, ES(level))
            return self._found(ends.shortfall(sign), ends.errors[sign])

        return self._convex(search)

    def entropic(self, gamma: float) -> tuple[Bound, Bound]:
        return self._convex(lambda sign: self._found(entropic_end(self._space, sign, gamma)))

    def std(self) -> tuple[Bound, Bound]:
        return self._convex(lambda sign: self._found(std_end(self._space, sign)))

    def mean(self) -> tuple[Bound, Bound]:
        """Also serves any other measure that is the same under every law, such as an infinite one."""
        law = self._space.worst if self._space.worst_is_allowed else self._space.calm(self._space.risks.p)
        self.method = "margins alone"
        return self._settled(law, LOWER), self._settled(law, UPPER)

    def _warn_of_leap(self, law: Law) -> None:
        def caveat(rtol: float) -> str | None:
            return Exact(self._space.risks, law, [self._measure], rtol).caveat(self._measure)

        if message := loosening(caveat, self._space.rtol)[0]:
            warnings.warn(message, LeapWarning, stacklevel=2)

    def _convex(self, search: Callable[[int], Bound]) -> tuple[Bound, Bound]:
        laws = {sign: self._space.settled(sign) for sign in (LOWER, UPPER)}
        lower, upper = (self._settled(law, sign) if law else search(sign) for sign, law in laws.items())
        return lower, upper

    def _settled(self, law: Law, sign: int) -> Bound:
        value, error = self._evaluate(law)[:2]
        return bound(self._space, value, law, value - sign * error, error)

    def _attained(self, end: Attained, sign: int) -> Bound:
        self.method = "bracket"
        value, error = end.figure.value, end.figure.error
        return bound(self._space, value, end.law, sign * min(sign * end.limit, sign * value), error)

    def _found(self, end: End, search_error: float = 0.0, flat: bool = False) -> Bound:
        """The value is computed anew, and the limit moves out by the error of the lattice it was proven on.

        On a flat stretch of the cdf, how far the search's own value is off says nothing about that error.
        """
        self.method = "linear program" if self._space.cells else "bracket"
        value, error = self._evaluate(end.law)[:2]
        allowance = search_error if flat else max(search_error, 2 * abs(value - end.value), error)
        limit = end.sign * min(end.sign * end.limit - allowance, end.sign * value - flat * error)
        return bound(self._space, value, end.law, limit, error)

    def _evaluate(self, law: Law) -> Figure:
        def figure(rtol: float) -> Figure:
            return Exact(self._space.risks, law, [self._measure], rtol).figure(self._measure)

        return loosening(figure, self._space.tolerance_for(law))[0]


def bound(space: Space, value: float, law: Law, limit: float, error: float) -> Bound:
    sharp = value == limit or abs(value - limit) <= space.rtol * max(abs(value), space.risks.spread)
    return Bound(float(value), law.labelled(space.risks.labels), float(limit), bool(sharp), float(error))


def _within(lower: Bound, upper: Bound, envelope: Range, space: Space) -> tuple[Bound, Bound]:
    """Take in limits that were proven in another way."""
    least, most = (
        min(max(lower.limit, envelope.lower), lower.value),
        max(min(upper.limit, envelope.upper), upper.value),
    )
    return bound(space, lower.value, lower.law, least, lower.error), bound(
        space, upper.value, upper.law, most, upper.error
    )
