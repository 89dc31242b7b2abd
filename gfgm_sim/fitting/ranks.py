"""Joint observations as ranks.

An observation stands for the interval between the empirical cdf just below it and at it, and its likelihood is
the copula's mean density over that box. So ties, and an atom at zero, count for just what they reveal.
"""

import copy
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.fitting.columns import Table
from gfgm_sim.model.rosenblatt import Boxes
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray, IntArray

_LEAST_DENSITY = 1e-14
"""Keeps products of densities out of the subnormal range, where arithmetic is slow."""
_LEAST_LOG_CDF = -300
"""For the same reason."""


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


class _Edges(NamedTuple):
    """Those of one column's cells, in one orientation."""

    logs: FloatArray
    inverse_widths: FloatArray

    @classmethod
    def of(cls, column: _Column, survival: bool) -> "_Edges":
        edges = 1 - column.edges if survival else column.edges
        return cls(np.log(edges.clip(min=TINY)), 1 / np.diff(edges))

    def when_off(self, p: float) -> tuple[FloatArray, FloatArray]:
        """By cell, the mean density of the cdf ``u^q`` with ``q = 1 / (1 - p)``, and its slope in ``p``."""
        q = 1 / (1 - p)
        cdf = np.exp(np.maximum(q * self.logs, _LEAST_LOG_CDF))
        return np.diff(cdf) * self.inverse_widths, np.diff(cdf * self.logs) * self.inverse_widths * q**2


class Ranks:
    def __init__(self, table: Table) -> None:
        self.names, self.losses = table
        self.n, self.d = self.losses.shape
        self._columns = [_ranked(name, losses) for name, losses in zip(self.names, self.losses.T, strict=True)]
        self._edges: dict[bool, list[_Edges]] = {}
        """By orientation."""

    @property
    def middles(self) -> FloatArray:
        """Mid-ranks on the unit interval, with a column for each risk."""
        return np.column_stack([column.middles for column in self._columns])

    @property
    def boxes(self) -> Boxes:
        """The intervals of rank that each row stands for."""
        low = np.column_stack([column.edges[column.cells] for column in self._columns])
        high = np.column_stack([column.edges[column.cells + 1] for column in self._columns])
        return Boxes(low, high)

    def thinned(self, stride: int) -> "Ranks":
        """Every so-manyth row, with the ranks that it has among all."""
        fewer = copy.copy(self)
        fewer.losses = self.losses[::stride]
        fewer.n = len(fewer.losses)
        fewer._columns = [column._replace(cells=column.cells[::stride]) for column in self._columns]  # noqa: SLF001
        return fewer

    def factors(self, p: FloatArray, survival: bool) -> Factors:
        densities, slopes = np.empty((2, self.d, 2, self.n))
        if survival not in self._edges:
            self._edges[survival] = [_Edges.of(column, survival) for column in self._columns]
        for j, (column, edges) in enumerate(zip(self._columns, self._edges[survival], strict=True)):
            off, off_slope = (by_cell.take(column.cells) for by_cell in edges.when_off(p[j]))
            on = (1 - (1 - p[j]) * off) / p[j]  # On average a rank is uniform.
            densities[j, 0], densities[j, 1] = off, on
            slopes[j, 0], slopes[j, 1] = off_slope, (off - on - (1 - p[j]) * off_slope) / p[j]
        return Factors(np.maximum(densities, _LEAST_DENSITY, out=densities), slopes)


def _ranked(name: str, losses: FloatArray) -> _Column:
    _, cells, counts = np.unique(losses, return_inverse=True, return_counts=True)
    if len(counts) == 1:
        raise InputError(f"column {name!r} is constant, so it says nothing about dependence")
    return _Column(np.append(0, np.cumsum(counts)) / len(losses), cells)
