"""The mean of a risk's sf over each cell of a lattice, from a few values of it wherever it is smooth.

The cells are taken in runs, and over each the logarithm of the sf is interpolated at Chebyshev's nodes, which include
both ends. An sf only falls, so nothing can hide between two nodes: a jump, a kink or a narrow peak shows in the
polynomial's last coefficients, and that run is left to the caller.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gfgm_sim.margins.states import States
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.quadrature import NODES
from gfgm_sim.numerics.tolerances import EPS, NEGLIGIBLE
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

_FEWEST_CELLS = 128
"""With fewer, the nodes would be about as many as the cells."""
_SHORTEST_RUN = 8
_LONGEST_RUN = 1024
"""Each length keeps a matrix, and a longer run would save next to nothing."""
_FEWEST_RUNS = 16
_LENGTHS_FROM_THE_ORIGIN = 2
"""A density is often singular where it starts. A run that is this far from there still has every digit."""
_TOLERANCE = 1e-13
"""Relative to the logarithm. SciPy's own noise is up to a tenth of this."""
_STEEPEST_FALL = 1.0
"""Of the logarithm across one cell. The rule within a cell then has a relative error below 1e-12."""

_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1))
_TO_LAST_COEFFICIENTS = _TO_COEFFICIENTS[-3:].T
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(5)


class CellMeans(NamedTuple):
    means: FloatArray
    """By state and cell. Those of the open cells are not set."""
    is_open: BoolArray
    """By cell: whether it lies in no smooth run."""


class _Runs(NamedTuple):
    """Successive runs of one length."""

    start: int
    length: int
    number: int


class _Layout(NamedTuple):
    groups: list[_Runs]
    lengths: IntArray
    """By run."""
    nodes: FloatArray
    """By run, in cells from the origin."""


def means_in_smooth_runs(states: States, origin: float, step: float, cells: int) -> CellMeans:
    found = CellMeans(np.empty((len(states.weights), cells)), np.ones(cells, bool))
    if cells < _FEWEST_CELLS:
        return found
    layout = _layout(cells)
    _, sf = states.cdf_and_sf(origin + step * layout.nodes.ravel())
    sf = sf.reshape(-1, *layout.nodes.shape)

    # Counted from the run's start, a flat stretch stays exactly flat.
    logs = safe_log(sf)
    falls = logs - logs[..., :1]
    misses = np.abs(falls @ _TO_LAST_COEFFICIENTS).max(axis=-1)
    is_resolved = misses <= EPS - _TOLERANCE * logs[..., -1]
    is_gentle = (falls[..., -1] >= -_STEEPEST_FALL * layout.lengths) | (sf[..., 0] < NEGLIGIBLE)
    is_rough = ~(is_resolved & is_gentle).all(axis=0)
    falls[:, is_rough] = 0

    first_run = 0
    for start, length, number in layout.groups:
        runs, own_cells = slice(first_run, first_run + number), slice(start, start + number * length)
        means = sf[:, runs, :1] * np.exp(_log_means(falls[:, runs], length))
        found.means[:, own_cells] = means.reshape(len(sf), -1)
        found.is_open[own_cells] = is_rough[runs].repeat(length)
        first_run += number
    return found


def _log_means(logs: FloatArray, length: int) -> FloatArray:
    """From the logarithm at the nodes of runs, that of the mean over each of their cells.

    The mean over a cell's width is as smooth as the sf. So it is taken at a few places only, and interpolated in turn.
    """
    to_gauss_nodes, to_cells = _interpolations(length)
    at_gauss_nodes = np.exp(logs @ to_gauss_nodes).reshape(*logs.shape, len(_GAUSS_NODES))
    return np.log(at_gauss_nodes @ _GAUSS_WEIGHTS / 2) @ to_cells


@lru_cache(maxsize=64)
def _layout(cells: int) -> _Layout:
    """Runs double in length away from the origin. The last overlaps the one before, so as to end with the cells."""
    longest = min(cells / _FEWEST_RUNS, _LONGEST_RUN)
    groups, length = [], _SHORTEST_RUN
    while 2 * length <= longest:
        groups.append(_Runs(start=_LENGTHS_FROM_THE_ORIGIN * length, length=length, number=_LENGTHS_FROM_THE_ORIGIN))
        length *= 2
    start = _LENGTHS_FROM_THE_ORIGIN * length
    groups += [_Runs(start, length, number=(cells - 1 - start) // length), _Runs(cells - length, length, number=1)]

    starts = np.array([group.start + k * group.length for group in groups for k in range(group.number)])
    lengths = np.array([group.length for group in groups for _ in range(group.number)])
    return _Layout(groups, lengths, nodes=starts[:, None] + lengths[:, None] * NODES)


@cache
def _interpolations(length: int) -> tuple[FloatArray, FloatArray]:
    """From a run's nodes to the Gauss nodes of cells at Chebyshev's places, and from those places to every cell."""
    gauss_nodes = (length - 1) * NODES[:, None] + (_GAUSS_NODES + 1) / 2
    return _interpolation(gauss_nodes.ravel() / length), _interpolation(np.linspace(0, 1, length))


def _interpolation(places: FloatArray) -> FloatArray:
    """The matrix from values at the nodes to those at these places in the unit interval."""
    polynomials = chebyshev.chebvander(2 * places - 1, len(NODES) - 1)
    return np.ascontiguousarray((polynomials @ _TO_COEFFICIENTS).T)
