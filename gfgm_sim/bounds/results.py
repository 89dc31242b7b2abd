"""Bounds as users receive them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.end import End
from gfgm_sim.errors import ModelWarning


class LeapWarning(ModelWarning):
    """The bounds of a VaR would be very different at a slightly different level."""


class Range(NamedTuple):
    lower: float
    upper: float


@dataclass(frozen=True)
class Bound:
    """One end of a measure's range over the class. The true end lies between ``value`` and ``limit``.

    Attributes:
        value: What ``law`` gives.
        law: A law of the class.
        limit: No law of the class gets past this. It is proven up to the estimated discretisation error, by which it
            has been moved outward.
        sharp: Whether the two agree within the tolerance.
        error: The numerical error of ``value``.
    """

    value: float
    law: Law
    limit: float
    sharp: bool
    error: float

    def __float__(self) -> float:
        """The attained ``value``, whether or not it is sharp."""
        return float(self.value)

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


def including(bounds: Bounds, law: Law, value: float, error: float) -> Bounds:
    """Take in a law of the class that does better than an end's own, if only by a numerical error."""

    def improved(bound: Bound, end: End) -> Bound:
        contradicts_the_limit = end.passes(value, end.outward(bound.limit, by=error))
        if contradicts_the_limit or not end.passes(value, bound.value):
            return bound
        return replace(bound, value=value, law=law, limit=end.outer(bound.limit, value), error=error)

    return replace(bounds, lower=improved(bounds.lower, End.LOWER), upper=improved(bounds.upper, End.UPPER))
