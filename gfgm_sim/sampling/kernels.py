"""The compiled loop that reads the tables. It takes one risk at a time, whose table then stays in cache."""

import numpy as np

from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.cells import FAN, FAN_BITS, OCTAVES
from gfgm_sim.sampling.polynomials import FIRST_PART, SIDE
from gfgm_sim.sampling.tables import Tables
from gfgm_sim.sampling.vectors import WIDTH, four_polynomials
from gfgm_sim.support.compiling import compiled
from gfgm_sim.support.words import LANES, fill

# A word's distance from the nearer end of its range, as a double, has the cell in its exponent and first
# mantissa bits, and the place within the cell in the other bits.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_PLACE_BITS = _MANTISSA_BITS - FAN_BITS
_CELL_OF_ROW_ZERO = (_EXPONENT_BIAS + 63 - OCTAVES) * FAN - 1
_NEAREST = 2.0 ** (63 - OCTAVES) - 1
"""A distance in row 0, which stands for all that lie beyond the cells."""
_JUST_BELOW_ONE = 1 - 2.0**-53
"""The greatest distances round up to ``2^63``, and out of the last cell. This factor takes them back."""
_PLACE_MASK = 2**_PLACE_BITS - 1
_BITS_OF_FAN = (_EXPONENT_BIAS + FAN_BITS) << _MANTISSA_BITS
"""The double ``FAN``. With a place's bits in its mantissa, it is that much more."""
_TILE = 1024
"""So many draws at a time, so that the working arrays stay in the fastest cache."""


@compiled
def _polynomial(cells: FloatArray, row: int, t: float) -> float:
    high = cells[row, 3] + t * (cells[row, 4] + t * cells[row, 5])
    return cells[row, 0] + t * (cells[row, 1] + t * (cells[row, 2] + t * high))


@compiled
def _locate(words: WordArray, states: IntArray, rows: IntArray, places: FloatArray) -> None:
    """Fill in each draw's row of the table, and its place in that cell.

    Every step has a vector instruction in AVX2. One that has none, such as turning a signed word into a double, makes
    the loop four times as slow.
    """
    for i in range(len(states)):
        upper_mask = np.int64(words[i]) >> 63  # All ones in the upper half of the words, and otherwise 0.
        distance = np.float64(words[i] ^ np.uint64(upper_mask)) * _JUST_BELOW_ONE
        bits = np.float64(distance if distance > _NEAREST else _NEAREST).view(np.int64)
        row_in_tail = np.int64(np.uint64(bits) >> np.uint64(_PLACE_BITS)) - _CELL_OF_ROW_ZERO
        rows[i] = row_in_tail + (upper_mask & SIDE) + states[i] * (2 * SIDE)
        places[i] = np.int64(bits & _PLACE_MASK | _BITS_OF_FAN).view(np.float64) - (FAN + 0.5)


@compiled
def _read_divided(cells: FloatArray, row: int, place: float) -> float:
    """Go down through a cell's parts to one with a polynomial. NaN if there is none."""
    while np.isnan(cells[row, 0]) and cells[row, FIRST_PART] > 0:
        part = min(int((place + 0.5) * FAN), FAN - 1)
        row = int(cells[row, FIRST_PART]) + part
        place = (place + 0.5) * FAN - part - 0.5
    return _polynomial(cells, row, place)


@compiled
def read_polynomials(cells: FloatArray, rows: IntArray, places: FloatArray, out: FloatArray) -> None:
    """Fill ``out`` with the polynomials of these rows at these places."""
    in_vectors = len(out) - len(out) % WIDTH
    for i in range(0, in_vectors, WIDTH):
        four_polynomials(cells, rows, places, out, i)  # type: ignore[call-arg]  # numba passes the first.
    for i in range(in_vectors, len(out)):
        out[i] = _polynomial(cells, rows[i], places[i])


@compiled
def _read_cells(cells: FloatArray, rows: IntArray, places: FloatArray, out: FloatArray) -> bool:
    """Fill ``out``, and say whether it holds a NaN for a value that must be computed exactly.

    The common case has loops of its own without branches, in vector instructions.
    """
    read_polynomials(cells, rows, places, out)
    missing = 0
    for i in range(len(out)):
        missing += np.isnan(out[i])
    if not missing:
        return False
    unsolved = False
    for i in range(len(out)):
        if np.isnan(out[i]):
            out[i] = _read_divided(cells, rows[i], places[i])
            unsolved |= np.isnan(out[i])
    return unsolved


@compiled
def _read_cuts(tables: Tables, kind: int, words: WordArray, states: IntArray, out: FloatArray) -> None:
    """Fill ``out`` for a discrete kind: start where the guide says, and step on to the word's cut."""
    guide = tables.guides[tables.first_row[kind] :]
    cuts, values = tables.cuts[tables.first_cut[kind] :], tables.values[tables.first_cut[kind] :]
    bits, other_bits = np.uint64(tables.guide_bits[kind]), np.uint64(64 - tables.guide_bits[kind])
    for i in range(len(out)):
        word = words[i]
        k = np.uint64(guide[(np.uint64(states[i]) << bits) | (word >> other_bits)])
        k += np.uint64(cuts[k] < word)  # The one step that is common, taken without a branch.
        while cuts[k] < word:
            k += np.uint64(1)
        out[i] = values[k]


@compiled
def draw_losses(
    tables: Tables,
    kinds: IntArray,
    states: IntArray,
    stream: WordArray,
    given: WordArray,
    loss: FloatArray,
    at: int,
    total: FloatArray,
) -> list[tuple[int, int, np.uint64]]:
    """Write losses into ``loss[:, at:]``, unless it has no rows, and their sums into ``total``.

    The words are the rows of ``given`` or, if it has none, come from the stream. Returns the risk, draw and
    word of each value that lies beyond the tables; these count as 0.
    """
    fresh, scratch = np.empty(_TILE, np.uint64), np.empty(_TILE)
    rows, places = np.empty(_TILE, np.int64), np.empty(_TILE)
    total[:] = 0
    beyond = [(0, 0, np.uint64(0))][:0]  # Empty, but of a type that the compiler can see.
    for j in range(len(kinds)):
        kind = kinds[j]
        for start in range(0, len(total), _TILE):
            n = min(_TILE, len(total) - start)
            if len(given):
                words = given[j, start : start + n]
            else:
                words = fresh[: n + -n % LANES]  # Rounded up to whole steps of the lanes.
                fill(stream, words)
            out = loss[j, at + start : at + start + n] if len(loss) else scratch[:n]
            own_states = states[j, start : start + n]

            if tables.guide_bits[kind]:
                _read_cuts(tables, kind, words, own_states, out)
            else:
                _locate(words, own_states, rows, places)
                if _read_cells(tables.cells[tables.first_row[kind] :], rows, places, out):
                    for i in range(n):
                        if np.isnan(out[i]):
                            beyond.append((j, start + i, words[i]))
                            out[i] = 0.0

            sums = total[start : start + n]
            for i in range(n):
                sums[i] += out[i]
    return beyond
