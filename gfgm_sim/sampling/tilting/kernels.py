"""The compiled loops of importance sampling. ``rows`` are risks, and ``kinds`` say which table serves each."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.support.compiling import compiled
from gfgm_sim.support.words import LANES, fill

CELL_BITS = 9
CELLS = 2**CELL_BITS
_OTHER_BITS = 64 - CELL_BITS


class Aliases(NamedTuple):
    """By kind, state and cell (Walker 1977). A word's leading bits name a cell, and its others may pass it on."""

    keep: WordArray
    """The other bits keep the cell if they are below this."""
    alias: IntArray


def aliases(masses: FloatArray) -> Aliases:
    """For pmfs on the cells, along the last axis."""
    room, alias = masses * CELLS, np.empty(masses.shape, np.uint16)
    _fill_up(room.reshape(-1, CELLS), alias.reshape(-1, CELLS))
    return Aliases(np.ldexp(room, _OTHER_BITS).astype(np.uint64), alias)


@compiled
def _fill_up(rooms: FloatArray, aliases: IntArray) -> None:
    """Fill up each cell that has less than its share from one that has more, and leave what each keeps."""
    for k, room in enumerate(rooms):
        aliases[k] = np.arange(CELLS)
        short, ample = [c for c in range(CELLS) if room[c] < 1], [c for c in range(CELLS) if room[c] >= 1]
        while short and ample:
            cell, giver = short.pop(), ample[-1]
            aliases[k, cell] = giver
            room[giver] = (room[giver] - 1) + room[cell]
            if room[giver] < 1:
                short.append(ample.pop())


@compiled
def enter_cells(
    tables: Aliases,
    rows: IntArray,
    kinds: IntArray,
    states: IntArray,
    stream: WordArray,
    starts: WordArray,
    masks: WordArray,
    words: WordArray,
) -> IntArray:
    """Draw a cell for each random word, move the word into it, and return the cells.

    A cell has a start, and a width that is a power of two; its mask is that width less 1.
    """
    n = words.shape[1]
    cells, picks = np.empty(words.shape, np.uint16), np.empty(n + -n % LANES, np.uint64)
    for k, j in enumerate(rows):
        fill(stream, picks)
        keep, alias = tables.keep[kinds[k]], tables.alias[kinds[k]]
        own_states, own_words, own_cells = states[j], words[k], cells[k]
        for i in range(n):
            named, rest = np.uint16(picks[i] >> np.uint64(_OTHER_BITS)), picks[i] & np.uint64(2**_OTHER_BITS - 1)
            passed_to = alias[own_states[i], named]
            own_cells[i] = cell = named if rest < keep[own_states[i], named] else passed_to
            own_words[i] = starts[cell] + (own_words[i] & masks[cell])
    return cells


@compiled
def sum_over_cells(table: FloatArray, rows: IntArray, kinds: IntArray, states: IntArray, cells: IntArray) -> FloatArray:
    """Each draw's sum of ``table[kind, state, cell]``."""
    sums = np.zeros(states.shape[1])
    for k, j in enumerate(rows):
        own_table, own_states, own_cells = table[kinds[k]], states[j], cells[k]
        for i in range(len(sums)):
            sums[i] += own_table[own_states[i], own_cells[i]]
    return sums


@compiled
def sum_over_states(table: FloatArray, states: IntArray) -> FloatArray:
    """Each draw's sum of ``table[risk, state]``."""
    sums = np.zeros(states.shape[1])
    for j, own_table in enumerate(table):
        own_states, if_off, if_on = states[j], own_table[0], own_table[-1]
        if len(own_table) == 2:  # A choice between two runs in vector instructions, and a look-up does not.
            for i in range(len(sums)):
                sums[i] += if_on if own_states[i] else if_off
        else:
            for i in range(len(sums)):
                sums[i] += own_table[own_states[i]]
    return sums


@compiled
def draw_pairs(
    values: FloatArray,
    cuts: WordArray,
    rows: IntArray,
    kinds: IntArray,
    states: IntArray,
    stream: WordArray,
    loss: FloatArray,
) -> FloatArray:
    """Risks take their second value if a word is below their state's cut. Returns each draw's sum of such jumps.

    The values go into ``loss``, unless it has no rows.
    """
    n = states.shape[1]
    jumps, words = np.zeros(n), np.empty(n + -n % LANES, np.uint64)
    for k, j in enumerate(rows):
        fill(stream, words)
        usual, other, own_states = values[kinds[k], 0], values[kinds[k], 1], states[j]
        own_cuts, jump = cuts[kinds[k]], other - usual
        if len(own_cuts) != 2:
            for i in range(n):
                is_other = words[i] < own_cuts[own_states[i]]
                jumps[i] += jump if is_other else 0.0
                if len(loss):
                    loss[j, i] = other if is_other else usual
            continue
        if_off, if_on = own_cuts[0], own_cuts[1]  # The same for two states, in vector instructions.
        for i in range(n):
            jumps[i] += jump if words[i] < (if_on if own_states[i] else if_off) else 0.0
        if len(loss):
            own_loss = loss[j]
            for i in range(n):
                own_loss[i] = other if words[i] < (if_on if own_states[i] else if_off) else usual
    return jumps
