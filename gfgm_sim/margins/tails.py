"""How heavy a tail is, which decides whether a risk measure is infinite."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import TINY

_SAME = 1e-15
"""A rate or an order is a few operations away from the parameters, and this close to a number is that number."""


class Side(IntEnum):
    """A side of a distribution, as the sign of the direction in which its tail lies."""

    LEFT = -1
    RIGHT = 1

    def end_of(self, support: Interval) -> float:
        return support.high if self is Side.RIGHT else support.low


class Doubt(NamedTuple):
    """The orders or rates at which a probe cannot tell finite from infinite. The default holds none."""

    low: float = math.inf
    high: float = -math.inf

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def times(self, factor: float) -> "Doubt":
        return Doubt(self.low * factor, self.high * factor)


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
    doubtful_orders: Doubt = Doubt()
    doubtful_rates: Doubt = Doubt()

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

    def on(self, side: Side) -> Tail:
        return self.right if side is Side.RIGHT else self.left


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
        doubtful_orders=_joint_doubt([tail.doubtful_orders for tail in tails], order),
        doubtful_rates=_joint_doubt([tail.doubtful_rates for tail in tails], rate),
    )


def _joint_doubt(doubts: list[Doubt], least: float) -> Doubt:
    """A part's doubt matters only if it begins before another part has made the mixture's figure infinite."""
    relevant = [doubt for doubt in doubts if doubt.low <= min(least, doubt.high)]
    if not relevant:
        return Doubt()
    return Doubt(min(doubt.low for doubt in relevant), max(doubt.high for doubt in relevant))
