"""The two ends of a range, so that one search can serve both."""

import math
from enum import Enum
from typing import TypeVar

T = TypeVar("T")


class End(Enum):
    """*Outward* is down at the lower end, and up at the upper one.

    A better law moves an end's value outward, and a better proof moves its limit inward, until the two meet.
    """

    LOWER = "lower"
    UPPER = "upper"

    @property
    def sign(self) -> int:
        """The factor that turns this end into a minimum."""
        return self.pick(lower=1, upper=-1)

    @property
    def opposite(self) -> "End":
        return self.pick(lower=End.UPPER, upper=End.LOWER)

    @property
    def no_limit(self) -> float:
        """The limit that says nothing."""
        return self.pick(lower=-math.inf, upper=math.inf)

    def pick(self, lower: T, upper: T) -> T:
        return lower if self is End.LOWER else upper

    def passes(self, value: float, other: float) -> bool:
        """Whether the value lies strictly further out than the other."""
        return value < other if self is End.LOWER else value > other

    def outer(self, first: float, second: float) -> float:
        return second if self.passes(second, first) else first

    def inner(self, first: float, second: float) -> float:
        return second if self.passes(first, second) else first

    def outward(self, value: float, by: float) -> float:
        return value - self.sign * by

    def distance(self, inner: float, outer: float) -> float:
        """How much further out ``outer`` lies; negative if it lies further in."""
        return self.sign * (inner - outer)
