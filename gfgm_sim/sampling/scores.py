"""Correlated normal or Student scores, and the 64-bit words that stand for their ranks."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray, WordArray
from gfgm_sim.sampling.cells import TERMS
from gfgm_sim.sampling.kernels import read_polynomials
from gfgm_sim.support.compiling import compiled

_MANTISSA_BITS = 52
_CELL_BITS = 8
"""With so many cells in an octave of ``1 + |score|``, a normal tail down to 2^-64 is within a relative 1e-9."""
_OCTAVES = 8
_CELLS = _OCTAVES << _CELL_BITS
_PLACE_BITS = _MANTISSA_BITS - _CELL_BITS
_CELL_OF_ONE = 1023 << _CELL_BITS
"""The leading bits of the double 1."""
_BITS_OF_ONE = _CELL_OF_ONE << _PLACE_BITS
_LARGEST_TABULATED = 2.0**_OCTAVES - 2
_TILE = 1024
"""So many draws at a time, so that the working arrays stay in the fastest cache."""
_FARTHEST = 2.0**63 - 1024
"""The largest double below ``2^63``: the middle of the words, as seen from either end."""


class SparseRows(NamedTuple):
    """A matrix in compressed rows."""

    starts: IntArray
    columns: IntArray
    weights: FloatArray


@compiled
def combine(rows: SparseRows, own: FloatArray, generator: np.random.Generator, values: FloatArray) -> None:
    """Fill each row of ``values`` with a weighted sum of earlier rows, plus ``own`` times a fresh normal.

    The order of the additions is fixed, as that of BLAS is not, so the bits do not depend on the threads.
    """
    for j in range(len(values)):
        row, deviation = values[j], own[j]
        if deviation:
            for i in range(len(row)):
                row[i] = deviation * generator.standard_normal()
        else:
            row[:] = 0
        for k in range(rows.starts[j], rows.starts[j + 1]):
            earlier, weight = values[rows.columns[k]], rows.weights[k]
            for i in range(len(row)):
                row[i] += weight * earlier[i]


def words_of(tail: FloatArray, is_upper: BoolArray) -> WordArray:
    """The words with this probability between them and their end of the range."""
    distance = np.minimum(tail * 2.0**64, _FARTHEST).astype(np.uint64)
    return np.where(is_upper, ~distance, distance)


def _mirrored(cdf: Callable[[FloatArray], FloatArray], scores: FloatArray) -> FloatArray:
    return cdf(-scores)


class Ranks:
    """Turns scores whose median is 0 into words, through tables of both tails. Without ``sf``, the law is symmetric.

    Each score goes by its nearer tail, so neither end is rounded to 0 or 1.
    """

    def __init__(
        self, cdf: Callable[[FloatArray], FloatArray], sf: Callable[[FloatArray], FloatArray] | None = None
    ) -> None:
        self._cdf, self._sf = cdf, sf or partial(_mirrored, cdf)
        octave, part = np.divmod(np.arange(_CELLS), 2**_CELL_BITS)
        places = (chebyshev.chebpts1(TERMS) + 1) / 2
        sizes = np.ldexp(1 + (part + places[:, None]) / 2**_CELL_BITS, octave) - 1
        sides = [polynomial.polyfit(places, tail * 2.0**64, TERMS - 1) for tail in (cdf(-sizes), self._sf(sizes))]
        self._cells = np.ascontiguousarray(np.hstack(sides).T)

    def words(self, normals: FloatArray, scales: FloatArray) -> WordArray:
        """Those of ``normals * scales``, with a scale for each draw."""
        words = np.empty(normals.shape, np.uint64)
        if _read_ranks(self._cells, np.ascontiguousarray(normals), scales, words):
            draws = np.flatnonzero(np.maximum(normals.max(axis=0), -normals.min(axis=0)) * scales > _LARGEST_TABULATED)
            risk, place = np.nonzero(np.abs(normals[:, draws] * scales[draws]) > _LARGEST_TABULATED)
            far = normals[risk, draws[place]] * scales[draws[place]]
            words[risk, draws[place]] = words_of(np.where(far > 0, self._sf(far), self._cdf(far)), far > 0)
        return words


@compiled
def _read_ranks(cells: FloatArray, normals: FloatArray, scales: FloatArray, words: WordArray) -> int:
    """Fill ``words``, and count the scores that lie beyond the table. Each inner loop is in vector instructions."""
    rows, places, distances = np.empty(_TILE, np.int64), np.empty(_TILE), np.empty(_TILE)
    beyond = 0
    for j in range(len(normals)):
        for start in range(0, len(scales), _TILE):
            tile = slice(start, start + _TILE)
            own, scale, out = normals[j][tile], scales[tile], words[j][tile]
            for i in range(len(own)):
                score = own[i] * scale[i]
                is_far = abs(score) > _LARGEST_TABULATED
                beyond += is_far
                bits = np.float64(1 + (_LARGEST_TABULATED if is_far else abs(score))).view(np.int64)
                rows[i] = (bits >> _PLACE_BITS) - _CELL_OF_ONE + (score > 0) * _CELLS
                places[i] = np.int64((bits & (2**_PLACE_BITS - 1)) << _CELL_BITS | _BITS_OF_ONE).view(np.float64) - 1
            read_polynomials(cells, rows, places, distances[: len(own)])
            for i in range(len(own)):
                upper_mask = -np.int64(rows[i] >= _CELLS)
                out[i] = np.int64(min(max(distances[i], 0.0), _FARTHEST)) ^ upper_mask
    return beyond
