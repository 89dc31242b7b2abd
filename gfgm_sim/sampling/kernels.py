"""The compiled loop that reads the tables. It takes one risk at a time, whose table then stays in cache."""

import numpy as np

from gfgm_sim.sampling.streams import LANES, fill
from gfgm_sim.sampling.tables import FAN, FAN_BITS, OCTAVES, SIDE, Tables
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import compiled

# A word's distance from the nearer end of its range, as a double, has the cell in its exponent and first
# mantissa bits, and the place within the cell in the other bits.
_PLACE_BITS = 52 - FAN_BITS
_FIRST_CELL = (1023 + 63 - OCTAVES) * FAN - 1
_FARTHEST = 2**63 - 1024
_TILE = 1024


@compiled
def _polynomial(cells: Array, row: int, t: float) -> float:
    high = cells[row, 3] + t * (cells[row, 4] + t * cells[row, 5])
    return cells[row, 0] + t * (cells[row, 1] + t * (cells[row, 2] + t * high))


@compiled
def _read_cells(cells: Array, words: Array, states: Array, rows: Array, places: Array, out: Array) -> bool:
    """Fill ``out``, and say whether it holds a NaN for a value that must be computed exactly."""
    for i in range(len(out)):
        flip = np.int64(words[i]) >> 63
        bits = np.float64(np.minimum(np.int64(words[i]) ^ flip, _FARTHEST)).view(np.int64)
        rows[i] = max((bits >> _PLACE_BITS) - _FIRST_CELL, 0) + (flip & SIDE) + states[i] * (2 * SIDE)
        places[i] = (bits & (2**_PLACE_BITS - 1)) * 0.5**_PLACE_BITS - 0.5
    for i in range(len(out)):
        out[i] = _polynomial(cells, rows[i], places[i])
    divided = 0
    for i in range(len(out)):
        divided += np.isnan(out[i])
    if not divided:
        return False
    unsolved = False
    for i in range(len(out)):
        if np.isnan(out[i]):
            row, t = rows[i] + 0, places[i]
            while np.isnan(cells[row, 0]) and cells[row, 1] > 0:
                part = min(int((t + 0.5) * FAN), FAN - 1)
                row, t = int(cells[row, 1]) + part, (t + 0.5) * FAN - part - 0.5
            out[i] = _polynomial(cells, row, t)
            unsolved |= np.isnan(out[i])
    return unsolved


@compiled
def _read_cuts(guide: Array, cuts: Array, values: Array, bits: int, words: Array, states: Array, out: Array) -> None:
    width, shift = np.uint64(bits), np.uint64(64 - bits)
    for i in range(len(out)):
        word = words[i]
        k = np.uint64(guide[(np.uint64(states[i]) << width) | (word >> shift)])
        k += np.uint64(cuts[k] < word)  # The one step that is common, taken without a branch.
        while cuts[k] < word:
            k += np.uint64(1)
        out[i] = values[k]


@compiled
def draw_losses(
    tables: Tables, kinds: Array, states: Array, stream: Array, given: Array, loss: Array, at: int, total: Array
) -> list[tuple[int, int, np.uint64]]:
    """Write losses into ``loss[:, at:]``, unless it has no rows, and add them to ``total``.

    The words are the rows of ``given`` or, if it has none, come from the stream. Returns the risk, draw and
    word of each value that lies beyond the tables; these count as 0.
    """
    fresh, scratch = np.empty(_TILE, np.uint64), np.empty(_TILE)
    rows, places = np.empty(_TILE, np.uint32), np.empty(_TILE)
    beyond = [(0, 0, np.uint64(0))][:0]
    for j in range(len(kinds)):
        first, first_cut, bits = tables.layout[kinds[j]]
        for start in range(0, len(total), _TILE):
            n = min(_TILE, len(total) - start)
            if len(given):
                words = given[j, start : start + n]
            else:
                words = fresh[: n + -n % LANES]
                fill(stream, words)
            out = loss[j, at + start : at + start + n] if len(loss) else scratch[:n]
            state = states[j, start : start + n]
            if bits:
                cuts, values = tables.cuts[first_cut:], tables.values[first_cut:]
                _read_cuts(tables.guides[first:], cuts, values, bits, words, state, out)
            elif _read_cells(tables.cells[first:], words, state, rows, places, out):
                for i in range(n):
                    if np.isnan(out[i]):
                        beyond.append((j, start + i, words[i]))
                        out[i] = 0.0
            sums = total[start : start + n]
            for i in range(n):
                sums[i] += out[i]
    return beyond


@compiled
def enter_cells(
    cells: Array, kinds: Array, states: Array, starts: Array, masks: Array, scores: Array, words: Array
) -> Array:
    """Move each random word into its cell, whose width is a power of two. Returns each draw's total score."""
    total = np.zeros(cells.shape[1])
    for j in range(len(cells)):
        own = scores[kinds[j]]
        for i in range(len(total)):
            cell = np.uint32(cells[j, i])
            words[j, i] = starts[cell] + (words[j, i] & masks[cell])
            total[i] += own[states[j, i], cell]
    return total
