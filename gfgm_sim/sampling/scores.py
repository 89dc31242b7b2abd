"""Correlated normal or Student scores, and the 64-bit words that stand for their ranks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray, WordArray
from gfgm_sim.support.compiling import compiled

_MANTISSA_BITS = 52
_CELL_BITS = 8
"""With so many cells in an octave of ``1 + |score|``, a normal tail down to 2^-64 is within a relative 1e-9."""
_OCTAVES = 8
_CELLS = _OCTAVES << _CELL_BITS
_PLACE_BITS = _MANTISSA_BITS - _CELL_BITS
_CELL_OF_ONE = 1023 << _CELL_BITS
"""The leading bits of the double 1."""
_LARGEST_TABULATED = 2.0**_OCTAVES - 2
_TERMS = 6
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


class Ranks:
    """Turns scores of a symmetric law into words, through a table of its ``cdf`` in the lower tail.

    Each score goes by its nearer tail, so neither end is rounded to 0 or 1.
    """

    def __init__(self, cdf: Callable[[FloatArray], FloatArray]) -> None:
        octave, part = np.divmod(np.arange(_CELLS), 2**_CELL_BITS)
        places = (chebyshev.chebpts1(_TERMS) + 1) / 2
        sizes = np.ldexp(1 + (part + places[:, None]) / 2**_CELL_BITS, octave) - 1
        coefficients = polynomial.polyfit(places, cdf(-sizes) * 2.0**64, _TERMS - 1)
        self._cdf, self._cells = cdf, np.ascontiguousarray(coefficients.T)

    def words(self, normals: FloatArray, scales: FloatArray) -> WordArray:
        """Those of ``normals * scales``, with a scale for each draw."""
        words = np.empty(normals.shape, np.uint64)
        if _read_ranks(self._cells, normals, scales, words):
            scores = normals * scales
            is_far = np.abs(scores) > _LARGEST_TABULATED
            words[is_far] = words_of(self._cdf(-np.abs(scores[is_far])), scores[is_far] > 0)
        return words


@compiled
def _read_ranks(cells: FloatArray, normals: FloatArray, scales: FloatArray, words: WordArray) -> int:
    """Fill ``words``, and count the scores that lie beyond the table."""
    beyond = 0
    for j in range(len(normals)):
        for i in range(len(scales)):
            score = normals[j, i] * scales[i]
            beyond += abs(score) > _LARGEST_TABULATED
            bits = np.float64(1 + min(abs(score), _LARGEST_TABULATED)).view(np.int64)
            row = np.uint64((bits >> _PLACE_BITS) - _CELL_OF_ONE)
            t = (bits & (2**_PLACE_BITS - 1)) * 0.5**_PLACE_BITS
            high = cells[row, 3] + t * (cells[row, 4] + t * cells[row, 5])
            distance = cells[row, 0] + t * (cells[row, 1] + t * (cells[row, 2] + t * high))
            upper_mask = -np.int64(score > 0)
            words[j, i] = np.int64(min(max(distance, 0.0), _FARTHEST)) ^ upper_mask
    return beyond
