"""How heavy a tail is, which decides whether a risk measure is infinite."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import TINY

_SAME = 1e-15
"""A rate or an order is a few operations away from the parameters, and this close to a number is that number."""


class TailSide(IntEnum):
    """A side of a distribution, as the sign of the direction in which its tail lies."""

    LEFT = -1
    RIGHT = 1

    def end_of(self, support: Interval) -> float:
        return support.high if self is TailSide.RIGHT else support.low


class Undecided(NamedTuple):
    """The orders or rates at which a probe cannot tell finite from infinite. The default holds none."""

    low: float = math.inf
    high: float = -math.inf

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def times(self, factor: float) -> "Undecided":
        return Undecided(self.low * factor, self.high * factor)


class Tail(NamedTuple):
    """One side of a margin. The defaults describe a bounded side, or one lighter than any exponential.

    A Pareto of shape 3 has ``Tail(order=3, rate=0)``, a lognormal ``Tail(rate=0)``, and a gamma of rate 2:

    >>> tail = Tail(rate=2)
    >>> tail.has_mgf(1.9), tail.has_mgf(2)
    (True, False)
    """

    order: float = math.inf
    """Moments of this order and above are infinite."""
    rate: float = math.inf
    """``E[exp(gamma X)]`` is infinite for ``gamma`` above this rate."""
    depth: float = TINY
    """The smallest tail probability at which the quantile function can be trusted."""
    finite_at_rate: bool = False
    """Whether the mgf is finite at ``rate`` itself, as an inverse Gaussian's is."""
    doubtful_orders: Undecided = Undecided()
    doubtful_rates: Undecided = Undecided()

    def has_mgf(self, gamma: float) -> bool:
        """Whether this side leaves ``E[exp(gamma X)]`` finite."""
        return self.finite_at_rate if math.isclose(gamma, self.rate, rel_tol=_SAME) else gamma < self.rate

    def scaled(self, scale: float) -> "Tail":
        return self._replace(rate=self.rate / scale, doubtful_rates=self.doubtful_rates.times(1 / scale))


class AssumedTail(NamedTuple):
    """Large losses that a margin's data do not state, and that it supplies by a rule."""

    start: float
    chance: float
    """The probability of such a loss."""
    scale: float
    """A plausible mean of its excess over ``start``."""
    how: str
    """Where the data end and what is assumed from there, in words for a warning."""


class Tails(NamedTuple):
    left: Tail
    right: Tail

    def on(self, side: TailSide) -> Tail:
        return self.right if side is TailSide.RIGHT else self.left


def power(order: float) -> Tail:
    """A tail that falls like ``x ** -order``."""
    if math.isinf(order):
        return Tail()
    is_whole = math.isclose(order, round(order), rel_tol=_SAME)
    return Tail(order=round(order) if is_whole else order, rate=0.0)


def heaviest(tails: Iterable[Tail]) -> Tail:
    """The tail of a mixture."""
    tails = list(tails)
    order, rate = min(tail.order for tail in tails), min(tail.rate for tail in tails)
    return Tail(
        order,
        rate,
        finite_at_rate=all(tail.finite_at_rate for tail in tails if tail.rate == rate),
        doubtful_orders=_jointly_undecided([tail.doubtful_orders for tail in tails], order),
        doubtful_rates=_jointly_undecided([tail.doubtful_rates for tail in tails], rate),
    )


def _jointly_undecided(ranges: list[Undecided], least: float) -> Undecided:
    """A part's undecided range matters only if it begins before another part has made the mixture's figure infinite."""
    relevant = [each for each in ranges if each.low <= min(least, each.high)]
    if not relevant:
        return Undecided()
    return Undecided(min(each.low for each in relevant), max(each.high for each in relevant))
