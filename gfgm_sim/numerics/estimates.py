"""Numbers that travel with a bound on their error."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.types import FloatArray

NOTHING = -1e300
"""The logarithm of zero, kept finite so that differences of logarithms stay defined."""


class Estimate(NamedTuple):
    """One number, and a generous estimate of its error."""

    value: float
    error: float


class Estimates(NamedTuple):
    """An array of numbers, such as one for each state, each with its error."""

    value: FloatArray
    error: FloatArray


class Logs(NamedTuple):
    """The logarithm of a positive quantity for each state, and a bound on the error of that logarithm."""

    value: FloatArray
    error: FloatArray

    def plus(self, other: "Logs") -> "Logs":
        """The sum of both quantities."""
        value = np.logaddexp(self.value, other.value)
        # Each part's error counts by its share, without the round-off of adding it to a large logarithm.
        with np.errstate(divide="ignore"):
            excess = [part.value - value + part.error + np.log(-np.expm1(-part.error)) for part in (self, other)]
        return Logs(value, np.logaddexp(0, np.logaddexp(*excess)))

    def up_to(self, remainder: FloatArray) -> "Logs":
        """With a further part, of whose logarithm only an upper bound is known."""
        return Logs(self.value, self.error + np.logaddexp(0, remainder - self.value))

    def share(self, part: "Logs") -> FloatArray:
        """Another quantity as a share of this one."""
        return np.exp(part.value - self.value.clip(min=NOTHING))

    def exponentiated(self) -> Estimates:
        value = np.exp(self.value)
        return Estimates(value, value * self.error)


ZERO = Logs(np.full(1, NOTHING), np.zeros(1))
"""No quantity. It broadcasts to any number of states."""


def log_positive(x: FloatArray) -> FloatArray:
    """The logarithm of the positive part."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0))
