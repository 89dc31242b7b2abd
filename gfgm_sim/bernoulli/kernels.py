"""Compiled loops that turn random words into indicators."""

import numpy as np

from gfgm_sim.numerics.types import BitArray, IntArray, WordArray
from gfgm_sim.support.compiling import compiled

_COUNT_BITS = 18
"""Enough for the largest number of risks."""
_FRACTION_BITS = 64 - _COUNT_BITS
"""A count times a uniform fraction of this many bits still fits in a word."""
_FEW_CUTS = 12
"""Trying each of so many, in vector instructions, is quicker than a binary search."""
_FEW_ATOMS = 32
"""A column of so many fits in a number, from which vector instructions can read it."""


@compiled
def choose(cuts: WordArray, words: WordArray) -> IntArray:
    """How many of the sorted cuts each word reaches. Neither way to count them has branches to mispredict."""
    found = np.zeros(len(words), np.uint32)
    if len(cuts) <= _FEW_CUTS:
        for cut in cuts:
            for i in range(len(words)):
                found[i] += cut <= words[i]
        return found
    candidates = len(cuts) + 1
    while candidates > 1:
        half = np.uint32(candidates // 2)
        for i in range(len(words)):
            middle_cut = cuts[np.uint32(found[i] + half - 1)]
            found[i] += half * np.uint32(middle_cut <= words[i])
        candidates -= candidates // 2
    return found


@compiled
def read_atoms(columns: BitArray, atoms: IntArray, out: BitArray) -> None:
    """``out[j, i] = columns[j, atoms[i]]``."""
    for j in range(len(columns)):
        column, row = columns[j], out[j]
        if len(column) <= _FEW_ATOMS:
            as_bits = np.uint32(0)
            for atom in range(len(column)):
                as_bits |= np.uint32(column[atom]) << np.uint32(atom)
            for i in range(len(atoms)):
                row[i] = np.uint32(as_bits) >> np.uint32(atoms[i] % _FEW_ATOMS) & 1
        else:
            for i in range(len(atoms)):
                row[i] = column[atoms[i]]


@compiled
def spread_counts(counts: IntArray, chosen: IntArray, words: WordArray, out: BitArray) -> None:
    """Selection sampling: a risk is on with probability (ones still to place) / (risks still to come).

    Draw ``i`` has ``counts[chosen[i]]`` ones. The arithmetic is in fixed point, so that the count is met exactly.
    """
    d = len(out)
    to_place = words[0]  # The words that chose the counts are spent, and their row is reused.
    for i in range(len(to_place)):
        to_place[i] = np.uint64(counts[chosen[i]]) << np.uint64(_FRACTION_BITS)
    for j in range(d):
        row, own_words, to_come = out[j], words[j + 1], np.uint64(d - j)
        for i in range(len(to_place)):
            uniform = own_words[i] >> np.uint64(_COUNT_BITS)
            on = uniform * to_come < to_place[i]
            to_place[i] -= np.uint64(on) << np.uint64(_FRACTION_BITS)
            row[i] = on


@compiled
def descend(parents: IntArray, cuts: WordArray, rows: IntArray, words: WordArray, out: BitArray) -> None:
    """From the roots down: a node is on if its word is below the cut for its parent's state."""
    for node in range(len(parents)):
        row, own_words, if_off, if_on = out[rows[node]], words[node], cuts[node, 0], cuts[node, 1]
        if parents[node] < 0:
            for i in range(len(row)):
                row[i] = own_words[i] < if_off
        else:
            parent = out[rows[parents[node]]]
            for i in range(len(row)):
                row[i] = own_words[i] < (if_on if parent[i] else if_off)


@compiled
def follow_chain(rows: IntArray, cuts: WordArray, words: WordArray, to_place: IntArray, out: BitArray) -> None:
    """Risk ``rows[k]`` is on if its word is below ``cuts[k, ones still to place]``, and then takes one of those."""
    for k, j in enumerate(rows):
        row, own_words, own_cuts = out[j], words[k], cuts[k]
        for i in range(len(to_place)):
            row[i] = own_words[i] >> np.uint64(1) < own_cuts[to_place[i]]  # In 63 bits, so that a cut can stand for 1.
            to_place[i] -= row[i]


@compiled
def group_by_state(states: BitArray, out: IntArray) -> None:
    """Each row of ``out`` gets the draws in which that row's state is 0, and from its other end the others."""
    for k, row in enumerate(states):
        grouped, next_off, next_on = out[k], np.int64(0), np.int64(len(row) - 1)
        for i in range(len(row)):
            grouped[np.uint64(next_off)] = grouped[np.uint64(next_on)] = i  # The wrong end is overwritten later.
            next_off, next_on = next_off + 1 - np.int64(row[i]), next_on - np.int64(row[i])
