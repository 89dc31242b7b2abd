"""The compiled loops that find a block's rare losses without visiting the draws in between.

Indices are made unsigned where that spares the compiled code its test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.common_factors import Groups
from gfgm_sim.numerics.tolerances import LARGEST_BELOW_ONE
from gfgm_sim.numerics.types import BitArray, FloatArray, IntArray, WordArray
from gfgm_sim.support.compiling import compiled
from gfgm_sim.support.words import LANES, fill

ACCEPTANCE_BITS = 63
"""One less than a word has, so that a chance of 1 fits too."""
_FRACTION_BITS = 46
"""A number of risks times a uniform fraction of this many bits still fits in a word."""


class Hits(NamedTuple):
    """Where a risk leaves its usual value."""

    risks: IntArray
    draws: IntArray
    states: BitArray
    """Of the risk's factor, or its own."""

    def at(self, chosen: IntArray | slice) -> "Hits":
        return Hits(self.risks[chosen], self.draws[chosen], self.states[chosen])


@compiled
def skip_along(rng: np.random.Generator, hazards: FloatArray, factor_of: IntArray, groups: Groups, out: Hits) -> int:
    """Fill ``out`` and return the number of hits. ``hazards[j, s]`` is ``-log`` of the chance of none in one draw.

    An exponential clock runs down by the hazard in each draw. It has no memory, so what one group leaves of it
    serves the next.
    """
    draws, starts, stops, states, first = groups
    risks_hit, draws_hit, states_hit = out
    count, clock = 0, rng.standard_exponential()
    for j in range(len(factor_of)):
        for k in range(first[factor_of[j]], first[factor_of[j] + 1]):
            at, stop, state = starts[k], stops[k], states[k]
            hazard = hazards[j, state]
            draws_per_tick = 1 / hazard
            while clock < hazard * (stop - at):
                draws_without_hit = int(clock * draws_per_tick)
                at = min(at + draws_without_hit, stop - 1)  # Round-off must not carry it out of the group.
                place = np.uint64(count)
                risks_hit[place], draws_hit[place], states_hit[place] = j, draws[np.uint64(at)], state
                count += 1
                at += 1
                clock = rng.standard_exponential()
            clock -= hazard * (stop - at)
    return count


@compiled
def _whole_below(limit: int, word: np.uint64) -> np.uint64:
    """An even choice among ``0..limit - 1``, from a random word."""
    fraction = word >> np.uint64(64 - _FRACTION_BITS)
    return fraction * np.uint64(limit) >> np.uint64(_FRACTION_BITS)


@compiled
def pick_among(
    stream: WordArray, members: IntArray, candidates: IntArray, acceptance: WordArray, out: Hits, count: int
) -> int:
    """Add hits to the ``count`` that ``out`` holds, and return the new count.

    Draw ``i`` takes ``candidates[s, i]`` of the members to be in state ``s``, all different and chosen evenly. Each is
    hit if ``ACCEPTANCE_BITS`` random bits are below ``acceptance[j, s]``.
    """
    risks_hit, draws_hit, states_hit = out
    # Partly shuffled for each draw (Fisher and Yates), which is fair from whatever order the last one left.
    pool = members.astype(np.uint32)
    words = np.empty(2 * len(pool) + LANES, np.uint64)
    for i in range(candidates.shape[1]):
        in_state_zero = candidates[0, i]
        wanted = in_state_zero + candidates[1, i]
        word_count = 2 * wanted  # First those that pick the candidates, and then those that accept them.
        fill(stream, words[: word_count + -word_count % LANES])  # Rounded up to whole steps of the lanes.
        for taken in range(np.uint64(wanted)):
            chosen = taken + _whole_below(len(pool) - np.int64(taken), words[taken])
            j = pool[chosen]
            pool[chosen], pool[taken] = pool[taken], j
            state = np.uint8(np.int64(taken) >= in_state_zero)

            # Every candidate is written, and the next overwrites one that is not hit. That saves a branch.
            place = np.uint64(count)
            risks_hit[place], draws_hit[place], states_hit[place] = j, i, state
            random_bits = words[np.uint64(wanted) + taken] >> np.uint64(64 - ACCEPTANCE_BITS)
            count += random_bits < acceptance[j, state]
    return count


@compiled
def lay_out(
    rng: np.random.Generator,
    hits: Hits,
    kind_of: IntArray,
    chances_on: FloatArray,
    tails: FloatArray,
    next_place: IntArray,
    states: BitArray,
    words: WordArray,
) -> IntArray:
    """Give each hit the risk's own state and a word outside those of its usual value. Returns the hits' places.

    Each goes to the next place of its kind. ``chances_on`` are by risk and the hit's state, and ``tails`` are the
    chances below and above the usual value, by kind and own state.
    """
    places = np.empty(len(hits.risks), np.int64)
    for i, j in enumerate(hits.risks):
        kind = kind_of[j]
        state = np.uint8(rng.random() < chances_on[j, hits.states[i]])
        below, above = tails[kind, state, 0], tails[kind, state, 1]
        level = rng.random() * (below + above) - above  # From the top end if negative, and else from the bottom.
        distance = np.uint64(min(abs(level), LARGEST_BELOW_ONE) * 2.0**64)
        places[i] = next_place[kind]
        next_place[kind] += 1
        states[places[i]] = state
        words[places[i]] = ~distance if level < 0 else distance
    return places


@compiled
def add_up(risks: IntArray, draws: IntArray, values: FloatArray, usual: FloatArray, total: FloatArray) -> None:
    """Move the totals by each hit's distance from its risk's usual value."""
    for i in range(len(risks)):
        total[draws[i]] += values[i] - usual[risks[i]]


@compiled
def write_columns(risks: IntArray, draws: IntArray, values: FloatArray, column_of: IntArray, loss: FloatArray) -> None:
    """Write the values of the draws that have a column, which is -1 for the others."""
    for i in range(len(risks)):
        if column_of[draws[i]] >= 0:
            loss[risks[i], column_of[draws[i]]] = values[i]
