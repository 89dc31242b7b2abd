"""Tables that map a uniform 64-bit word to a value of ``Z0`` or ``Z1``, never decreasing in the word.

A discrete margin is a list of cut points with a guide into it. Any other margin is a piecewise polynomial.
Its cells shrink geometrically into both tails, and a cell that a polynomial does not fit, as at a kink, is
divided. Beyond the last cell the quantile is computed exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.states import States
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import EPS, thresholds

OCTAVES = 28
"""The cells reach down to a tail probability of ``2^-(OCTAVES + 1)``."""
FAN_BITS = 3
FAN = 2**FAN_BITS
"""Cells in an octave, and parts of a divided cell."""
SIDE = OCTAVES * FAN + 1
"""Cells for one tail of one state. The first stands for all that lies beyond the others."""
TERMS = 6
TOLERANCE = 1e-8
"""The relative error allowed in a value."""
_MOST_CELLS = 40_000
_MOST_DIVISIONS = 9

_NODES = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
_CHECKS = np.array([-0.5, 0, 0.5])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_AT_CHECKS = np.vander(_CHECKS, TERMS, increasing=True).T


class Tables(NamedTuple):
    """The tables of all kinds of risk, end to end."""

    layout: Array
    """For each kind: where its cells or guide, its cuts and its values start, and its guide's bits or 0."""
    cells: Array
    """Coefficients. A divided cell holds NaN and its first part's row; an exact one NaN and 0."""
    guides: Array
    cuts: Array
    values: Array


def build(kinds: Sequence[States]) -> Tables:
    return join([listed(k.margin.atoms, k.atom_masses) if k.margin.is_discrete else _fitted(k) for k in kinds])


def join(parts: Sequence[Tables]) -> Tables:
    sizes = np.array([[len(part.cells), len(part.guides), len(part.cuts)] for part in parts])
    cells, guides, cuts = (np.cumsum(sizes, axis=0) - sizes).T
    bits = np.array([part.layout[0, 2] for part in parts])
    layout = np.column_stack([np.where(bits, guides, cells), cuts, bits])
    return Tables(layout, *(np.concatenate(column) for column in list(zip(*parts, strict=True))[1:]))


def listed(values: Array, masses: Array) -> Tables:
    """The table of one kind whose two states have these pmfs on the values."""
    bits = int(np.clip(len(values).bit_length() + 3, 6, 21))
    cuts = [np.append(thresholds(mass), ~np.uint64(0)) for mass in masses]
    starts = np.arange(2**bits, dtype=np.uint64) << np.uint64(64 - bits)
    guides = np.concatenate([np.searchsorted(cut, starts) + state * len(cut) for state, cut in enumerate(cuts)])
    parts = guides.astype(np.uint32), np.concatenate(cuts), np.tile(values, 2)
    return Tables(np.array([[0, 0, bits]]), np.empty((0, TERMS)), *parts)


def _fitted(kind: States) -> Tables:
    nothing = np.empty(0, np.uint32), np.empty(0, np.uint64), np.empty(0)
    return Tables(np.zeros((1, 3), int), _polynomials(kind), *nothing)


def exact_values(kind: States, states: Array, words: Array) -> Array:
    """The value that each word stands for in its state, computed without a table."""
    upper = words >> np.uint64(63) == 1
    tail = np.ldexp(np.where(upper, ~words, words) + 0.5, -64)
    return _quantiles(kind, states, upper, tail)


def _quantiles(kind: States, states: Array, upper: Array, tail: Array) -> Array:
    cdf, sf = np.where(upper, 1 - tail, tail), np.where(upper, tail, 1 - tail)
    values = np.empty(len(tail))
    for state in np.unique(states):
        own = states == state
        values[own] = kind.quantile(int(state), cdf[own], sf[own])
    return values


class _Cells(NamedTuple):
    state: Array
    upper: Array
    start: Array
    width: Array

    def values(self, kind: States) -> Array:
        tail = self.start[:, None] + self.width[:, None] * (np.append(_NODES, _CHECKS) + 0.5)
        states, upper = (np.repeat(column, tail.shape[1]) for column in (self.state, self.upper))
        return _quantiles(kind, states, upper, tail.ravel())

    def divided(self, which: Array) -> "_Cells":
        state, upper, start, width = (np.repeat(column[which], FAN) for column in self)
        return _Cells(state, upper, start + width * (np.arange(len(start)) % FAN) / FAN, width / FAN)


def _first_cells() -> _Cells:
    state, upper, octave = np.indices((2, 2, OCTAVES)).reshape(3, -1)
    size = np.ldexp(1.0, octave - OCTAVES - 1)
    return _Cells(state, upper == 1, size, size).divided(np.arange(len(size)))


def _polynomials(kind: States) -> Array:
    cells = _first_cells()
    rows = np.flatnonzero(np.arange(4 * SIDE) % SIDE)
    table = np.zeros((4 * SIDE, TERMS))
    table[::SIDE, 0] = np.nan
    for divisions in range(_MOST_DIVISIONS + 1):
        table[rows], misfit = _fit(cells.values(kind).reshape(len(rows), -1), kind.margin.profile.spread)
        table[rows[misfit], :2] = np.nan, 0
        more = FAN * misfit.sum()
        if not more or len(table) + more > _MOST_CELLS or divisions == _MOST_DIVISIONS:
            break
        parents, rows = rows[misfit], len(table) + np.arange(more)
        table[parents, 1] = rows[::FAN]
        table = np.vstack([table, np.empty((more, TERMS))])
        cells = cells.divided(misfit)
    return table


def _fit(x: Array, spread: float) -> tuple[Array, Array]:
    """Each cell's interpolating polynomial, and whether it misses the values kept aside to check it."""
    with np.errstate(invalid="ignore", over="ignore"):
        middle = x[:, [TERMS + 1]]  # Taken out first, so that a flat stretch comes back exactly.
        coefficients = np.einsum("cn,nt->ct", x[:, :TERMS] - middle, _FIT)
        miss = np.abs(coefficients @ _AT_CHECKS - (x[:, TERMS:] - middle)).max(axis=1)
        size, rise = np.abs(x).max(axis=1), np.ptp(x, axis=1)
        allowed = TOLERANCE / 2 * np.minimum(size, 100 * rise) + 64 * EPS * size + 1e-20 * spread
        coefficients[:, :1] += middle
        return coefficients, ~(miss <= allowed)
