"""The axis along which a curve runs, and how the curve goes on past its last nodes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gfgm_sim.margins import gaps
from gfgm_sim.margins.tabulated.asymptote import OneLargeLoss, Point
from gfgm_sim.margins.tails import Tail
from gfgm_sim.numerics.types import FloatArray

_LAST_LOGIT = 690.0
_FALLS = np.geomspace(0.05, _LAST_LOGIT, 200)
"""By how much the log probability has fallen at each knot of a continuation."""
_LARGEST_LOG = 345.0
_SLOPE_OVER = 2.0
"""The slope at an end is taken over this many logits."""


class Knots(NamedTuple):
    """Places on the axis, with the logits of their levels and the errors of those."""

    w: FloatArray
    logits: FloatArray
    errors: FloatArray


class Axis:
    """Maps the totals onto the positive numbers, with the gaps closed up.

    Both a power of the distance from an end and a power tail then have a logit that is straight in the logarithm.
    """

    def __init__(self, intervals: FloatArray, median: float, unit: float) -> None:
        wide = intervals[intervals[:, 1] > intervals[:, 0]]
        self._gaps, self._median, self._unit = gaps.between(wide), median, unit
        self._starts, self._ends = wide.T
        self._closed = np.append(0, np.cumsum(np.diff(self._gaps, axis=1)))
        self.low, self.high = float(self._starts[0]), float(self._ends[-1] - self._closed[-1])

    def place(self, x: FloatArray) -> FloatArray:
        interval = np.searchsorted(self._starts[1:], x, side="right")
        y = x.clip(self._starts[interval], self._ends[interval]) - self._closed[interval]
        if math.isinf(self.low) and math.isinf(self.high):
            return np.exp(np.arcsinh((y - self._median) / self._unit))
        with np.errstate(divide="ignore", over="ignore"):  # The largest floats lie at infinity.
            above = y - self.low if math.isfinite(self.low) else self._unit
            return np.asarray(above / (self.high - y if math.isfinite(self.high) else self._unit))

    def total(self, w: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            if math.isfinite(self.low) and math.isfinite(self.high):
                y = self.low + (self.high - self.low) / (1 + 1 / w)
            elif math.isfinite(self.low):
                y = self.low + self._unit * w
            elif math.isfinite(self.high):
                y = self.high - self._unit / w
            else:
                y = self._median + self._unit * (w - 1 / w) / 2
        return y + self._closed[np.searchsorted((self._ends - self._closed)[:-1], y)]


def continued_down(knots: Knots, axis: Axis, tail: Tail) -> Knots:
    inward = Knots(knots.w, -knots.logits, knots.errors)
    further = _straight_on(Knots(*(column[::-1] for column in inward)), axis, tail, math.isfinite(axis.low))
    return Knots(further.w[::-1], -further.logits[::-1], further.errors[::-1])


def continued_up(knots: Knots, axis: Axis, tail: Tail, asymptote: OneLargeLoss | None, mass: float) -> Knots:
    """``mass`` is the probability that the curve holds."""
    along_asymptote = asymptote and _along_asymptote(knots, axis, asymptote, mass)
    return along_asymptote or _straight_on(knots, axis, tail, math.isfinite(axis.high))


def _inner_knot(knots: Knots) -> int:
    is_well_inside = knots.logits < knots.logits[-1] - _SLOPE_OVER
    return int(np.flatnonzero(is_well_inside)[-1]) if is_well_inside.any() else 0


def _straight_on(knots: Knots, axis: Axis, tail: Tail, is_bounded: bool) -> Knots:
    """A light tail falls on as an exponential, and any other as a power. It is a guess, and its errors say so."""
    ends = [_inner_knot(knots), -1]
    rise = max(float(np.diff(knots.logits[ends])[0]), 1 / _LAST_LOGIT)
    falls = _FALLS[knots.logits[-1] + _FALLS < _LAST_LOGIT]
    if is_bounded or tail.rate == 0:
        inner, last = np.log(knots.w[ends])
        logs_per_fall = (last - inner) / rise if math.isinf(tail.order) else np.sign(last - inner) / tail.order
        w = np.exp((last + falls * logs_per_fall).clip(-_LARGEST_LOG, _LARGEST_LOG))
    else:
        inner, last = axis.total(knots.w[ends])
        w = axis.place(last + falls * (last - inner) / rise)
    is_new = np.diff(w, prepend=knots.w[-1]) != 0
    return Knots(w[is_new], knots.logits[-1] + falls[is_new], knots.errors[-1] + falls[is_new])


def _along_asymptote(knots: Knots, axis: Axis, asymptote: OneLargeLoss, mass: float) -> Knots | None:
    ends = [_inner_knot(knots), -1]
    sfs = mass * expit(-knots.logits[ends])
    nodes = asymptote.nodes_after(*map(Point, axis.total(knots.w[ends]), sfs, sfs * knots.errors[ends]))
    if nodes is None:
        return None
    return Knots(axis.place(nodes.x), np.log(mass - nodes.sf) - np.log(nodes.sf), nodes.noise / nodes.sf)
