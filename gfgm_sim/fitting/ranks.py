"""Joint observations as ranks.

An observation stands for the interval between the empirical cdf just below it and at it, and its likelihood is
the copula's mean density over that box. So ties, and an atom at zero, count for just what they reveal.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.fitting.columns import Table
from gfgm_sim.support.types import FloatArray, IntArray

_LEAST_DENSITY = 1e-14
"""Keeps products of densities out of the subnormal range, where arithmetic is slow."""
_LEAST_LOG_CDF = -300
"""For the same reason."""
_LEAST_RANK = 1e-300
"""Stands for 0 under a logarithm."""


class Factors(NamedTuple):
    """By risk, state and row. Given the indicators, a row's likelihood is the product of its risks' densities."""

    densities: FloatArray
    slopes: FloatArray
    """In the risk's own ``p``."""


class _Column(NamedTuple):
    edges: FloatArray
    """Of the cells: the intervals of rank that the distinct values stand for."""
    cells: IntArray
    """Each row's cell."""

    @property
    def middles(self) -> FloatArray:
        return ((self.edges[1:] + self.edges[:-1]) / 2)[self.cells]


class Ranks:
    def __init__(self, table: Table) -> None:
        self.names, self.losses = table
        self.n, self.d = self.losses.shape
        self._columns = [_ranked(name, losses) for name, losses in zip(self.names, self.losses.T, strict=True)]

    @property
    def middles(self) -> FloatArray:
        """Mid-ranks on the unit interval, with a column for each risk."""
        return np.column_stack([column.middles for column in self._columns])

    def factors(self, p: FloatArray, survival: bool) -> Factors:
        densities, slopes = np.empty((2, self.d, 2, self.n))
        for j, column in enumerate(self._columns):
            by_cell = _in_cells(1 - column.edges if survival else column.edges, p[j])
            np.take(by_cell.densities, column.cells, axis=1, out=densities[j])
            np.take(by_cell.slopes, column.cells, axis=1, out=slopes[j])
        return Factors(densities, slopes)


def _ranked(name: str, losses: FloatArray) -> _Column:
    _, cells, counts = np.unique(losses, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        raise InputError(f"column {name!r} is constant, so it says nothing about dependence")
    return _Column(np.append(0, np.cumsum(counts)) / len(losses), cells)


def _in_cells(edges: FloatArray, p: float) -> Factors:
    """By state and cell. When off, a rank has the cdf ``u^q`` with ``q = 1 / (1 - p)``; on average it is uniform."""
    q, widths = 1 / (1 - p), np.diff(edges)
    logs = np.log(edges.clip(min=_LEAST_RANK))
    cdf = np.exp(np.maximum(q * logs, _LEAST_LOG_CDF))
    off = np.diff(cdf) / widths
    on = (1 - (1 - p) * off) / p
    off_slope = np.diff(cdf * logs) * q**2 / widths
    on_slope = (off - on - (1 - p) * off_slope) / p
    return Factors(np.maximum([off, on], _LEAST_DENSITY), np.array([off_slope, on_slope]))
