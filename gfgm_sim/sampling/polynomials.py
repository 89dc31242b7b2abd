"""Each state's quantile function as a piecewise polynomial in the probability of the nearer tail.

The cells shrink geometrically into both tails. A cell that no polynomial fits, as at a kink, is divided. Beyond the
last cell, and where dividing does not help, the quantile is computed exactly.

The table has a row of coefficients for each cell, for a place from -1/2 to 1/2 within it. Its first rows go by state,
then by tail, the lower first, and then from the far end inwards; the parts of divided cells follow. A row without a
polynomial holds NaN, and then the row of its first part, or 0 if it is to be computed exactly.
"""

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.states import StateLevels, States
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import BoolArray, FloatArray
from gfgm_sim.sampling.cells import CHECKS, FAN, NODES, OCTAVES, TERMS, Cells, first_cells
from gfgm_sim.sampling.outline import Outline

SIDE = OCTAVES * FAN + 1
"""Rows for one tail of one state. The first stands for all that lies beyond the others."""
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
_OUTLINE_SHARE = 0.02
"""Of a cell's allowed miss. Beside a kink, the outline's true error is up to 20 times what it states."""

_FROM_NODES = np.linalg.inv(np.vander(NODES, increasing=True))
_AT_CHECKS = np.vander(CHECKS, TERMS, increasing=True)
_MIDDLE = TERMS + list(CHECKS).index(0)
"""The row of the quantiles at the cells' middles."""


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


def fit(kind: States | Whole) -> FloatArray:
    """The table for one kind of risk."""
    state_count = len(kind.weights)
    cells, outline = first_cells(state_count), Outline(kind.quantiles, state_count)
    table = np.zeros((state_count * 2 * SIDE, TERMS))
    is_beyond = np.arange(len(table)) % SIDE == 0
    table[is_beyond, 0] = np.nan
    rows = np.flatnonzero(~is_beyond)
    for divisions in range(_MOST_DIVISIONS + 1):
        table[rows], is_misfit = _fit_cells(kind, outline, cells)
        misfits = rows[is_misfit]
        table[misfits, 0] = np.nan
        table[misfits, FIRST_PART] = 0  # To be computed exactly, unless it is divided below.

        parts = FAN * len(misfits)
        may_divide = len(table) + parts <= _MOST_CELLS and divisions < _MOST_DIVISIONS
        if parts == 0 or not may_divide:
            break
        rows = len(table) + np.arange(parts)
        table[misfits, FIRST_PART] = rows[::FAN]
        table = np.vstack([table, np.empty((parts, TERMS))])
        cells = cells.divided(is_misfit)
    return table


def _fit_cells(kind: States | Whole, outline: Outline, cells: Cells) -> tuple[FloatArray, BoolArray]:
    """Each cell's polynomial, and whether it misses. Where the outline is too rough, the margin itself is asked."""
    quantiles, errors = outline.read(cells)
    allowed = _allowed_miss(quantiles)
    is_rough = ~(errors <= _OUTLINE_SHARE * allowed)  # True for NaN.
    if is_rough.any():
        quantiles[:, is_rough] = kind.quantiles(cells.levels(is_rough)).reshape(len(quantiles), -1)
        allowed = _allowed_miss(quantiles)

    coefficients, miss = _interpolate(quantiles)
    fits = miss <= allowed  # False for NaN.
    if not fits.all():  # The spread takes time to find, and is seldom needed.
        fits = miss <= allowed + _AS_GOOD_AS_ZERO * kind.margin.profile.spread
    return coefficients.T, ~fits


@np.errstate(invalid="ignore", over="ignore")
def _allowed_miss(quantiles: FloatArray) -> FloatArray:
    """For each cell, from its column of quantiles."""
    lowest, highest = quantiles.min(axis=0), quantiles.max(axis=0)
    size, rise = np.maximum(-lowest, highest), highest - lowest
    wanted = TOLERANCE / 2 * np.minimum(size, _MOST_RISES * rise)  # Half, as the checks are only three.
    return wanted + _NOISE * size


@np.errstate(invalid="ignore", over="ignore")
def _interpolate(quantiles: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A column of coefficients for each cell's polynomial through its nodes, and its greatest miss at the checks."""
    middle = quantiles[_MIDDLE]  # Taken out first, so that a flat part comes back exactly.
    offsets = quantiles - middle
    coefficients = np.einsum("tn,nc->tc", _FROM_NODES, offsets[:TERMS])
    at_checks = np.einsum("kt,tc->kc", _AT_CHECKS, coefficients)
    coefficients[0] += middle
    return coefficients, np.abs(at_checks - offsets[TERMS:]).max(axis=0)
