"""Each state's quantile function as a piecewise polynomial in the probability of the nearer tail.

The cells shrink geometrically into both tails. A cell that no polynomial fits, as at a kink, is divided. Beyond the
last cell, and where dividing does not help, the quantile is computed exactly.

The table has a row of coefficients for each cell, for a place from -1/2 to 1/2 within it. Its first rows go by state,
then by tail, the lower first, and then from the far end inwards; the parts of divided cells follow. A row without a
polynomial holds NaN, and then the row of its first part, or 0 if it is to be computed exactly.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.states import StateLevels, States
from gfgm_sim.support.numerics import EPS
from gfgm_sim.support.types import BoolArray, FloatArray, IntArray

OCTAVES = 28
"""The cells reach down to a tail probability of ``2^-(OCTAVES + 1)``."""
FAN_BITS = 3
FAN = 2**FAN_BITS
"""Cells in an octave, and parts of a divided cell."""
SIDE = OCTAVES * FAN + 1
"""Rows for one tail of one state. The first stands for all that lies beyond the others."""
TERMS = 6
TOLERANCE = 1e-8
"""The relative error allowed in a value."""
FIRST_PART = 1
"""The column in which a divided cell holds the row of its first part."""

_MOST_CELLS = 40_000
"""A table of 2 MB. A quantile function that needs more has kinks all over."""
_MOST_DIVISIONS = 9
"""A cell that still does not fit then holds so few draws that computing them exactly costs nothing."""
_MOST_RISES = 100
"""A value far from 0 is taken to be no larger than this many times its cell's rise, so that it keeps its detail."""
_NOISE = 64 * EPS
"""The round-off of a computed quantile, which no polynomial can follow."""
_AS_GOOD_AS_ZERO = 1e-20
"""A miss that is this share of the risk's spread can never show in a total."""

_NODES = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
"""Chebyshev's points, through which a cell's polynomial passes."""
_CHECKS = np.array([-0.5, 0, 0.5])
"""The cell's ends and its middle, where it misses most."""
_FROM_NODES = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_AT_CHECKS = np.vander(_CHECKS, TERMS, increasing=True).T


class Whole:
    """A margin as a single state, with as much of ``States`` as a table needs."""

    weights = np.ones(1)

    def __init__(self, margin: Margin) -> None:
        self.margin = margin

    def quantiles(self, levels: StateLevels) -> FloatArray:
        return self.margin.quantile(levels.cdf, levels.sf)

    @property
    def atom_masses(self) -> FloatArray:
        return self.margin.probabilities_between(np.append(-np.inf, self.margin.atoms))[None]


def levels_at(states: IntArray, is_upper: BoolArray, tail: FloatArray, shared: bool = False) -> StateLevels:
    """The levels with this probability in their lower or their upper tail."""
    cdf, sf = np.where(is_upper, 1 - tail, tail), np.where(is_upper, tail, 1 - tail)
    return StateLevels(states, cdf, sf, shared)


class _Cells(NamedTuple):
    """Stretches of probability in one tail of one state."""

    state: IntArray
    is_upper: BoolArray
    start: FloatArray
    width: FloatArray

    def levels(self, shared: bool = False) -> StateLevels:
        """Those of the nodes and then the checks, cell after cell."""
        places = np.append(_NODES, _CHECKS) + 0.5
        tail = self.start[:, None] + self.width[:, None] * places
        states, is_upper = np.repeat(self.state, len(places)), np.repeat(self.is_upper, len(places))
        return levels_at(states, is_upper, tail.ravel(), shared)

    def divided(self, which: BoolArray) -> "_Cells":
        """The parts of these cells."""
        parent = np.repeat(np.flatnonzero(which), FAN)
        place, width = np.arange(len(parent)) % FAN, self.width[parent] / FAN
        return _Cells(self.state[parent], self.is_upper[parent], self.start[parent] + place * width, width)


@cache
def _first_cells(state_count: int) -> tuple[_Cells, StateLevels]:
    """The cells with which every table starts, and their levels."""
    state, side, octave = np.indices((state_count, 2, OCTAVES)).reshape(3, -1)
    start = np.ldexp(1.0, octave - OCTAVES - 1)
    octaves = _Cells(state, is_upper=side == 1, start=start, width=start)
    cells = octaves.divided(np.full(len(start), True))
    return cells, cells.levels(shared=True)


def fit(kind: States | Whole) -> FloatArray:
    """The table for one kind of risk."""
    state_count = len(kind.weights)
    cells, levels = _first_cells(state_count)
    table = np.zeros((state_count * 2 * SIDE, TERMS))
    is_beyond = np.arange(len(table)) % SIDE == 0
    table[is_beyond, 0] = np.nan
    rows = np.flatnonzero(~is_beyond)
    for divisions in range(_MOST_DIVISIONS + 1):
        quantiles = kind.quantiles(levels).reshape(len(rows), -1)
        table[rows], is_misfit = _interpolate(quantiles, kind.margin.profile.spread)
        misfits = rows[is_misfit]
        table[misfits, 0], table[misfits, FIRST_PART] = np.nan, 0

        parts = FAN * len(misfits)
        if parts == 0 or len(table) + parts > _MOST_CELLS or divisions == _MOST_DIVISIONS:
            break
        rows = len(table) + np.arange(parts)
        table[misfits, FIRST_PART] = rows[::FAN]
        table = np.vstack([table, np.empty((parts, TERMS))])
        cells = cells.divided(is_misfit)
        levels = cells.levels()
    return table


def _interpolate(quantiles: FloatArray, spread: float) -> tuple[FloatArray, BoolArray]:
    """Each cell's polynomial through its nodes, and whether it misses at the checks."""
    at_nodes, at_checks = quantiles[:, :TERMS], quantiles[:, TERMS:]
    with np.errstate(invalid="ignore", over="ignore"):
        middle = at_checks[:, _CHECKS == 0]  # Taken out first, so that a flat stretch comes back exactly.
        coefficients = np.einsum("cn,nt->ct", at_nodes - middle, _FROM_NODES)
        miss = np.abs(coefficients @ _AT_CHECKS - (at_checks - middle)).max(axis=1)
        coefficients[:, :1] += middle

        size, rise = np.abs(quantiles).max(axis=1), np.ptp(quantiles, axis=1)
        wanted = TOLERANCE / 2 * np.minimum(size, _MOST_RISES * rise)  # Half, as the checks are only three.
        fits = miss <= wanted + _NOISE * size + _AS_GOOD_AS_ZERO * spread  # False for NaN.
        return coefficients, ~fits
