"""Compiled loops that spend a quarter of a random word on an indicator, and still meet its chance to the last bit.

An indicator is on if a uniform number is below its chance. The number's first 16 bits, its *digit*, nearly always
settle that. Only where they leave a tie are the later bits drawn (Knuth and Yao 1976).
``kernels`` has the same loops for given words.
"""

import numpy as np
from numpy.typing import NDArray

from gfgm_sim.numerics.types import BitArray, IntArray, WordArray
from gfgm_sim.support.compiling import compiled
from gfgm_sim.support.words import LANES, fill

_DIGIT_BITS = 16
_DIGITS_IN_A_WORD = 64 // _DIGIT_BITS
_TILE = 1024
"""So many draws at a time, so that they stay in the fastest cache, and few tiles hold a tie."""
_BITS_OF_A_GAP = 31
"""Counts times digits are kept within signed 32-bit numbers, of which a vector holds twice as many as of words."""


@compiled
def _digits(stream: WordArray, room: WordArray, n: int) -> NDArray[np.uint16]:
    """At least ``n`` digits, written over ``room``."""
    steps = -(-n // (_DIGITS_IN_A_WORD * LANES))
    fill(stream, room[: steps * LANES])
    return room.view(np.uint16)


@compiled
def _word(stream: WordArray) -> np.uint64:
    words = np.empty(LANES, np.uint64)
    fill(stream, words)
    return words[0]


@compiled
def descend(parents: IntArray, cuts: WordArray, rows: IntArray, stream: WordArray, out: BitArray) -> None:
    """From the roots down: a node is on if its word is below the cut for its parent's state."""
    room, no_parent = np.empty(_TILE // _DIGITS_IN_A_WORD, np.uint64), np.zeros(_TILE, np.uint8)
    cut_digits = np.empty(cuts.shape, np.uint16)  # Read from here, they are compared 16 at a time.
    for node, state in np.ndindex(cuts.shape):
        cut_digits[node, state] = cuts[node, state] >> np.uint64(64 - _DIGIT_BITS)
    for node in range(len(parents)):
        if_off, if_on = cut_digits[node, 0], cut_digits[node, 1]
        for start in range(0, out.shape[1], _TILE):
            row = out[rows[node], start : start + _TILE]
            parent = no_parent if parents[node] < 0 else out[rows[parents[node]], start : start + _TILE]
            digits, has_tie = _digits(stream, room, len(row)), False
            for i in range(len(row)):
                cut_digit = if_on if parent[i] else if_off
                row[i] = digits[i] < cut_digit
                has_tie |= digits[i] == cut_digit
            if has_tie:
                for i in range(len(row)):
                    if digits[i] == cut_digits[node, parent[i]]:
                        row[i] = _word(stream) < cuts[node, parent[i]] << np.uint64(_DIGIT_BITS)


@compiled
def _gap(to_place: int, to_come: int, digit: int, unit: int) -> np.int32:
    """How far the digit, a fraction of ``unit``, lies below the chance ``to_place / to_come``, times ``to_come``."""
    return np.int32(to_place - (digit & (unit - 1)) * to_come)


@compiled
def spread_counts(counts: IntArray, chosen: IntArray, stream: WordArray, out: BitArray) -> None:
    """Selection sampling: a risk is on with probability (ones still to place) / (risks still to come).

    Draw ``i`` has ``counts[chosen[i]]`` ones. The arithmetic is in fixed point, so that the count is met exactly.
    """
    d, n = out.shape
    count_bits = int(np.log2(d)) + 1
    unit = np.int32(1 << min(_DIGIT_BITS, _BITS_OF_A_GAP - count_bits))
    room, to_place = np.empty(_TILE // _DIGITS_IN_A_WORD, np.uint64), np.empty(_TILE, np.int32)
    for start in range(0, n, _TILE):
        for i, choice in enumerate(chosen[start : start + _TILE]):
            to_place[i] = counts[choice] * unit
        for j in range(d):
            row, to_come = out[j, start : start + _TILE], np.int32(d - j)
            digits, has_tie = _digits(stream, room, len(row)), False
            for i in range(len(row)):
                gap = _gap(to_place[i], to_come, digits[i], unit)
                on = gap >= to_come
                has_tie |= (gap > 0) & ~on
                to_place[i] -= on * unit
                row[i] = on
            if has_tie:
                for i in range(len(row)):
                    gap = _gap(to_place[i], to_come, digits[i], unit)
                    if gap > 0 and not row[i]:
                        row[i] = _word(stream) % np.uint64(to_come) < np.uint64(gap)
                        to_place[i] -= row[i] * unit
