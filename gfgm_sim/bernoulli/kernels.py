"""Compiled loops that turn random words into indicators."""

import numpy as np

from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import compiled


@compiled
def choose(cuts: Array, words: Array) -> Array:
    """How many of the sorted cuts each word reaches: a search without branches to mispredict."""
    found = np.zeros(len(words), np.uint32)
    left = len(cuts) + 1
    while left > 1:
        half = np.uint32(left // 2)
        for i in range(len(words)):
            found[i] += half * np.uint32(cuts[np.uint32(found[i] + half - 1)] <= words[i])
        left -= left // 2
    return found


@compiled
def read_atoms(columns: Array, atoms: Array, out: Array) -> None:
    for j in range(len(columns)):
        column, row = columns[j], out[j]
        for i in range(len(atoms)):
            row[i] = column[atoms[i]]


@compiled
def spread_counts(counts: Array, chosen: Array, words: Array, out: Array) -> None:
    """Selection sampling: a risk is on with probability (ones still to place) / (risks still to come)."""
    d = len(out)
    left = words[0]  # The words that chose the counts are spent, and their row is reused.
    for i in range(len(left)):
        left[i] = np.uint64(counts[chosen[i]]) << np.uint64(46)
    for j in range(d):
        row, word, to_come = out[j], words[j + 1], np.uint64(d - j)
        for i in range(len(left)):
            on = (word[i] >> np.uint64(18)) * to_come < left[i]
            left[i] -= np.uint64(on) << np.uint64(46)
            row[i] = on
