"""The compiled loops that find a block's rare losses without visiting the draws in between."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.drivers import Stretches
from gfgm_sim.support.numerics import LARGEST_BELOW_ONE, compiled
from gfgm_sim.support.types import BitArray, FloatArray, IntArray, WordArray
from gfgm_sim.support.words import LANES, fill

_FRACTION_BITS = 46
"""A number of risks times a uniform fraction of this many bits still fits in a word."""


class Hits(NamedTuple):
    """Where a risk leaves its usual value."""

    risks: IntArray
    draws: IntArray
    states: BitArray
    """Of the risk's driver, or its own."""

    def at(self, chosen: IntArray | slice) -> "Hits":
        return Hits(self.risks[chosen], self.draws[chosen], self.states[chosen])


@compiled
def skip_along(
    rng: np.random.Generator, hazards: FloatArray, driver_of: IntArray, stretches: Stretches, out: Hits
) -> int:
    """Fill ``out`` and return the number of hits. ``hazards[j, s]`` is ``-log`` of the chance of none in one draw.

    An exponential clock runs down by the hazard in each draw. It has no memory, so what one stretch leaves of it
    serves the next.
    """
    draws, starts, stops, states, first = stretches
    risks_hit, draws_hit, states_hit = out
    count, clock = 0, rng.standard_exponential()
    for j in range(len(driver_of)):
        for k in range(first[driver_of[j]], first[driver_of[j] + 1]):
            at, stop, state = starts[k], stops[k], states[k]
            hazard = hazards[j, state]
            draws_per_tick = 1 / hazard
            while clock < hazard * (stop - at):
                at = min(at + int(clock * draws_per_tick), stop - 1)
                place = np.uint64(count)
                risks_hit[place], draws_hit[place], states_hit[place] = j, draws[np.uint64(at)], state
                count, at, clock = count + 1, at + 1, rng.standard_exponential()
            clock -= hazard * (stop - at)
    return count


@compiled
def pick_among(
    stream: WordArray, members: IntArray, candidates: IntArray, acceptance: WordArray, out: Hits, count: int
) -> int:
    """Add hits to the ``count`` that ``out`` holds, and return the new count.

    Draw ``i`` takes ``candidates[s, i]`` of the members to be in state ``s``, all different and chosen evenly. Each is
    hit if 63 random bits are below ``acceptance[j, s]``.
    """
    risks_hit, draws_hit, states_hit = out
    pool = members.astype(
        np.uint32
    )  # Partly shuffled for each draw, which is fair from whatever order the last one left.
    words = np.empty(2 * len(pool) + LANES, np.uint64)
    for i in range(candidates.shape[1]):
        in_state_zero, wanted = candidates[0, i], candidates[0, i] + candidates[1, i]
        fill(stream, words[: 2 * wanted + -2 * wanted % LANES])
        for taken in range(np.uint64(wanted)):
            fraction, left = words[taken] >> np.uint64(64 - _FRACTION_BITS), np.uint64(len(pool) - np.int64(taken))
            chosen = taken + (fraction * left >> np.uint64(_FRACTION_BITS))
            j = pool[chosen]
            pool[chosen], pool[taken] = pool[taken], j
            state, place = np.uint8(np.int64(taken) >= in_state_zero), np.uint64(count)
            risks_hit[place], draws_hit[place], states_hit[place] = j, i, state
            count += words[np.uint64(wanted) + taken] >> np.uint64(1) < acceptance[j, state]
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
        kind, state = kind_of[j], np.uint8(rng.random() < chances_on[j, hits.states[i]])
        below, above = tails[kind, state, 0], tails[kind, state, 1]
        level = rng.random() * (below + above) - above  # From the top end if negative, and else from the bottom.
        distance = np.uint64(min(abs(level), LARGEST_BELOW_ONE) * 2.0**64)
        places[i] = next_place[kind]
        next_place[kind] += 1
        states[places[i]], words[places[i]] = state, ~distance if level < 0 else distance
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
