"""``E[w(S) | cell]`` for all cells at once.

Given a cell the risks are independent, so the total's transform is that of the left half times that of the right. The
expectation is the sum over frequencies of that product times the dual of ``w``: one matrix product for all cells.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.linear.cells import Cells, Half
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.numerics.arrays import chunks, from_each, real_matmul
from gfgm_sim.numerics.types import FloatArray, InexactArray

_TABLE_ENTRIES = 2**24
"""The frequencies are taken in bands whose tables have this many entries: 256 MB."""


class Costs(NamedTuple):
    values: FloatArray
    error: float
    """No value is further from the truth, apart from round-off."""


class _Tables(NamedTuple):
    """Each half's transform, by outcome and frequency."""

    left: InexactArray
    right_conjugate: InexactArray

    def costs(self, dual: InexactArray) -> FloatArray:
        """The real part of ``a b`` is the dot product of ``a`` and ``conj(b)`` as pairs of reals, at half the work."""
        return (self.left * dual).view(float) @ self.right_conjugate.view(float).T


class CellCosts:
    """Called with the weights ``w``. The first band's tables are kept; most books have no other band."""

    def __init__(self, cells: Cells, scheme: Scheme) -> None:
        self._scheme = scheme
        self._kinds, self._halves = scheme.kinds[cells.members], (cells.left, cells.right)
        if len(np.unique(scheme.kinds)) > len(cells.sizes):  # On listed outcomes, identical risks differ in transform.
            self._kinds, self._halves = scheme.kinds, cells.halves_by_risk()
        self._first_band, *self._other_bands = chunks(scheme.logs.shape[-1], sum(cells.shape), _TABLE_ENTRIES)
        self._first_tables = self._tables(self._first_band)

    def __call__(self, weights: FloatArray) -> FloatArray:
        dual = self._scheme.dual(weights)
        return self._with_other_bands(self._first_tables.costs(dual[self._first_band]), dual)

    def within(self, tolerance: float, weights: FloatArray) -> Costs:
        """Without the last frequencies of the first band, as far as they add at most the tolerance to any cost."""
        dual = self._scheme.dual(weights)
        most_from_each = np.append(from_each(np.abs(dual[self._first_band]) * self._envelope), 0)
        needed = max(int(np.argmax(most_from_each <= tolerance)), 1)
        left, right = (table[:, :needed] for table in self._first_tables)
        costs = _Tables(left, right).costs(dual[:needed])
        return Costs(self._with_other_bands(costs, dual), error=float(most_from_each[needed]))

    @cached_property
    def _envelope(self) -> FloatArray:
        """By frequency of the first band, the largest modulus of any cell's transform."""
        left, right = (np.abs(table).max(axis=0) for table in self._first_tables)
        return left * right

    def _with_other_bands(self, costs: FloatArray, dual: InexactArray) -> FloatArray:
        for band in self._other_bands:
            costs += self._tables(band).costs(dual[band])
        return costs

    def _tables(self, band: slice) -> _Tables:
        logs_off, logs_on = self._scheme.logs[self._kinds, :, band].swapaxes(0, 1)

        def transform(half: Half) -> InexactArray:
            return np.exp(real_matmul(half.sizes - half.counts, logs_off) + real_matmul(half.counts, logs_on))

        left, right = map(transform, self._halves)
        return _Tables(left, right.conj())
