"""How heavy a tail is, which decides whether a risk measure is infinite."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gfgm_sim.support.inputs import Array

DEEPEST = 1e-300
_SAME = 1e-15
"""A rate or an order is a few operations away from the parameters, and this close to a number is that number."""
_STRAIGHT = 0.01
"""A slope that still changes by more than this may be a lognormal's, on its way to rising again."""


class Doubt(NamedTuple):
    """The orders or rates at which a probe cannot tell finite from infinite. The default holds none."""

    low: float = math.inf
    high: float = -math.inf

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def times(self, factor: float) -> "Doubt":
        return Doubt(self.low * factor, self.high * factor)


class Tail(NamedTuple):
    """One side of a margin. The defaults describe a bounded side, or one lighter than any exponential."""

    order: float = math.inf
    """Moments of this order and above are infinite."""
    rate: float = math.inf
    """``E[exp(gamma X)]`` is infinite for ``gamma`` above this rate."""
    depth: float = DEEPEST
    """The smallest tail probability at which the quantile function can be trusted."""
    finite_at_rate: bool = False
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


def power(order: float) -> Tail:
    """A tail that falls like ``x ** -order``."""
    if math.isinf(order):
        return Tail()
    return Tail(round(order) if math.isclose(order, round(order), rel_tol=_SAME) else order, 0.0)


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
    relevant = [doubt for doubt in doubts if doubt.low <= min(least, doubt.high)]
    return Doubt(min(d.low for d in relevant), max(d.high for d in relevant)) if relevant else Doubt()


def classify(distances: Array, depths: Array, depth: float) -> Tail:
    """Judge an unbounded tail from its distances to the centre at four depths ``-log P``, each twice the last.

    The slope of distance against depth tends to ``1 / rate``. It settles like ``1 / depth`` in an exponential
    tail, keeps falling in a lighter one, and keeps rising in a heavier one. A narrow lognormal looks light at any
    depth that floats can reach, so a falling slope proves nothing about the mgf.
    """
    slopes = np.diff(distances) / np.diff(depths)
    before, change = np.diff(slopes)
    resolution = 1e-6 if depth < 1e-30 else 2e-3
    settled = abs(change) < 1e-9 * slopes[-1] or 0.35 * before**2 < change * before < 0.65 * before**2
    if settled and (limit := slopes[-1] + change) > 0.25 * slopes[-1]:
        slack = resolution + 2 * abs(change) / limit
        rate = (1 - 1e-9) / (limit + 0.05 * abs(change))
        least = 1 - slack if abs(change) < _STRAIGHT * limit else 0
        return Tail(rate=rate, depth=depth, doubtful_rates=Doubt(least, 1 + slack).times(rate))
    if change <= 0 or not (distances > 0).all():
        return Tail(depth=depth, doubtful_rates=Doubt(0, math.inf))
    *_, earlier, order = np.diff(depths) / np.diff(np.log(distances))
    drift = abs(order - earlier)
    if drift > 0.2 * order:  # No power of x: moments may exist far beyond this order, and so may the mgf.
        unsure = Doubt(order - drift, math.inf if order > earlier else order)
        return Tail(order, 0.0, depth, doubtful_orders=unsure, doubtful_rates=Doubt(0, 2 / slopes[-1]))
    slack = resolution + 3 * drift
    order = round(order) if abs(order - round(order)) < resolution else order
    return Tail(order, 0.0, depth, doubtful_orders=Doubt(order - slack, order + slack))
