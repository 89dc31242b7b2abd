"""The survival function of a mixture of very many betas, tabulated once.

The range of ``log x`` is halved again and again. An event leaves a cell as soon as a cubic describes its survival
function there, so it costs some tens of evaluations wherever it lies. The cubics of one cell add up to a cubic.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

_TOLERANCE = 2e-7
"""How far an event's cubic may miss, relative to the loss or to its probability."""
_FLATTEST = 1e-6
"""Times the tolerance, this is still well above the round-off of SciPy's incomplete beta function."""
_SMALLEST = 1e-9
"""The table starts at this share of the mean loss."""
_NEVER = 1e-30
"""A probability that no level can tell from 0."""
_FIRST_CELLS = 4
_HALVINGS = 28
"""These leave cells of about a hundred-millionth of the loss."""
_EVEN_KNOTS = 2**17
"""Straight lines between so many knots follow a cubic about as closely as it follows the truth."""
_BATCH = 20_000
"""The events that are tabulated together, which bounds the memory."""


class Betas(NamedTuple):
    """With probability ``weight``, a loss is ``exposure`` times a beta with the shapes ``a`` and ``b``."""

    weight: FloatArray
    a: FloatArray
    b: FloatArray
    exposure: FloatArray

    def take(self, chosen: BoolArray | IntArray | slice) -> "Betas":
        return Betas(*(column[chosen] for column in self))

    @property
    def mean(self) -> FloatArray:
        return self.exposure * self.a / (self.a + self.b)


class Tabulated(NamedTuple):
    """``P(X > x)`` at rising ``x``, and an estimate of its error."""

    x: FloatArray
    sf: FloatArray
    error: FloatArray


class _Axis(NamedTuple):
    """A place runs from 0 at ``start`` to 1 at the greatest exposure, evenly in ``log x``."""

    start: float
    span: float
    typical: float
    """The mean loss. Errors at smaller losses matter less in a sum."""

    def x(self, places: NDArray[np.floating]) -> FloatArray:
        return self.start * np.exp(self.span * places)


class _Point(NamedTuple):
    """A weighted survival function, and how fast it falls with ``log x``."""

    sf: FloatArray
    fall: FloatArray


class _Cubics(NamedTuple):
    """Cubics on cells of one width, by their four Bernstein coefficients, a row each."""

    width: float
    cells: IntArray
    coefficients: FloatArray

    @classmethod
    def through(cls, width: float, cells: IntArray, left: _Point, right: _Point) -> "_Cubics":
        """The slopes are limited so that each cubic only falls."""
        drop = (left.sf - right.sf).clip(min=0)
        second = left.sf - np.minimum(left.fall * width / 3, drop)
        third = right.sf + np.minimum(right.fall * width / 3, drop)
        return cls(width, cells, np.array([left.sf, second, third, right.sf]))

    def miss(self, middle: _Point) -> FloatArray:
        """How far each cubic is from the truth, judged by the value and the slope in its middle."""
        first, second, third, last = self.coefficients
        missed_value = (first + 3 * second + 3 * third + last) / 8 - middle.sf
        missed_fall = 0.75 * (first + second - third - last) - middle.fall * self.width
        return np.minimum(np.abs(missed_value) + np.abs(missed_fall) / 4, first - last)

    def summed(self, chosen: BoolArray) -> "_Cubics":
        """One cubic for each cell that has any of the chosen."""
        cells, where = np.unique(self.cells[chosen], return_inverse=True)
        sums = [np.bincount(where, row[chosen], len(cells)) for row in self.coefficients]
        return _Cubics(self.width, cells, np.array(sums))

    def add_to(self, total: FloatArray, places: FloatArray) -> None:
        """Add the values at sorted places."""
        starts, stops = (np.searchsorted(places, (self.cells + end) * self.width) for end in (0, 1))
        # For each place inside a cell: which cell is its own, and its position among all places.
        own = np.repeat(np.arange(len(starts)), stops - starts)
        inside = np.arange(len(own)) + (stops - np.cumsum(stops - starts))[own]
        t = places[inside] / self.width - self.cells[own]
        first, second, third, last = self.coefficients[:, own]
        total[inside] += (1 - t) ** 2 * (first * (1 - t) + 3 * second * t) + t**2 * (3 * third * (1 - t) + last * t)


def tabulate(betas: Betas) -> Tabulated:
    """The error is the difference from a table with cells twice as wide."""
    typical, top = float(np.average(betas.mean, weights=betas.weight)), float(betas.exposure.max())
    start = _SMALLEST * typical
    span = math.log(top / start)
    axis = _Axis(start, span, typical)
    batches = math.ceil(len(betas.a) / _BATCH)
    fine: list[_Cubics] = []
    coarse: list[_Cubics] = []
    for first in range(batches):
        for whole, left_half, right_half in _describe(betas.take(slice(first, None, batches)), axis):
            coarse.append(whole)
            fine += [left_half, right_half]
    # Cells too narrow for the even knots get knots of their own.
    narrow = [cubics for cubics in fine if cubics.width < 8 / _EVEN_KNOTS]
    within = np.arange(9)[:, None] / 8
    edges = [((cubics.cells + within) * cubics.width).ravel() for cubics in narrow]
    places = np.unique(np.concatenate([np.linspace(0, 1, _EVEN_KNOTS + 1), *edges]))
    sf, rough = _total(fine, places), _total(coarse, places)
    x = np.append(axis.x(places[:-1]), top)
    chords = np.interp(x, x[::2], sf[::2])
    error = np.abs(sf - rough) + np.abs(sf - chords) / 2
    return Tabulated(x, np.maximum.accumulate(sf[::-1])[::-1], error)


def _total(pieces: list[_Cubics], places: FloatArray) -> FloatArray:
    total = np.zeros(len(places))
    for cubics in pieces:
        cubics.add_to(total, places)
    return total


def _describe(betas: Betas, axis: _Axis) -> Iterator[tuple[_Cubics, _Cubics, _Cubics]]:
    """For each width of cell, the events that it settles: their cubics on the whole cells, and on both halves."""
    log_norm = special.betaln(betas.a, betas.b)
    # A beta that is nearly all or nothing has a flat sf, on which a small miss in probability is a large one in loss.
    steepness = (betas.a + betas.b).clip(_FLATTEST, 1)

    def at(events: IntArray, places: NDArray[np.floating]) -> _Point:
        point = _evaluate(betas.take(events), log_norm[events], axis.x(places))
        return _Point(np.where(places < 1, point.sf, 0), point.fall * axis.span)

    count, width = len(betas.a), 1 / _FIRST_CELLS
    events, cells = np.repeat(np.arange(count), _FIRST_CELLS), np.tile(np.arange(_FIRST_CELLS), count)
    left, right = at(events, cells * width), at(events, (cells + 1) * width)
    everyone = np.zeros(len(events))  # At most the whole mixture's sf, anywhere in the cell.
    for halving in range(_HALVINGS + 1):
        middle = at(events, (cells + 0.5) * width)
        whole = _Cubics.through(width, cells, left, right)
        miss = whole.miss(middle)
        _, where = np.unique(cells, return_inverse=True)
        everyone = np.maximum(everyone, np.bincount(where, right.sf)[where])
        # The events' misses have either sign, so they add up like the root of their number.
        probability = middle.sf + everyone / math.sqrt(count)
        allowed = _TOLERANCE * (steepness[events] * probability + middle.fall / axis.span) + _NEVER
        importance = np.minimum(1, axis.x((cells + 1) * width) / axis.typical)
        done = (miss * importance <= allowed) | (halving == _HALVINGS)
        left_half = _Cubics.through(width / 2, 2 * cells, left, middle)
        right_half = _Cubics.through(width / 2, 2 * cells + 1, middle, right)
        yield whole.summed(done), left_half.summed(done), right_half.summed(done)
        if done.all():
            return
        rest = ~done
        left, right = _joined(left, middle, rest), _joined(middle, right, rest)
        on_the_left = np.maximum(everyone, np.bincount(where, middle.sf)[where])
        everyone = np.append(on_the_left[rest], everyone[rest])
        events = np.tile(events[rest], 2)
        cells = np.append(2 * cells[rest], 2 * cells[rest] + 1)
        width /= 2


def _joined(first: _Point, second: _Point, chosen: BoolArray) -> _Point:
    return _Point(np.append(first.sf[chosen], second.sf[chosen]), np.append(first.fall[chosen], second.fall[chosen]))


def _evaluate(betas: Betas, log_norm: FloatArray, x: FloatArray) -> _Point:
    """Each beta at its own ``x``."""
    sf, fall = np.zeros((2, len(x)))
    inside = x < betas.exposure
    weight, a, b, exposure = betas.take(inside)
    share = x[inside] / exposure
    low = share < a / (a + b)
    # SciPy's betaincc would give the upper tail directly, but takes many times as long.
    tail = special.betainc(np.where(low, a, b), np.where(low, b, a), np.where(low, share, 1 - share))
    sf[inside] = weight * np.where(low, 1 - tail, tail)
    fall[inside] = weight * np.exp(a * np.log(share) + (b - 1) * np.log1p(-share) - log_norm[inside])
    return _Point(sf, fall)
