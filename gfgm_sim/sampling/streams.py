"""Random words. Each block of draws has its own stream, so no result depends on the number of workers."""

import math
import threading

import numpy as np

from gfgm_sim.support.numerics import compiled
from gfgm_sim.support.types import WordArray

LANES = 32
"""SFC64 generators that step side by side, which lets the compiler use vector instructions."""

_scratch = threading.local()


def block_seed(seed: int, block: int) -> np.random.SeedSequence:
    """The seed of one block, which does not depend on any other block having been drawn."""
    return np.random.SeedSequence(seed, spawn_key=(block,))


def open_stream(seed: np.random.SeedSequence) -> WordArray:
    """The state ``(a, b, c, counter)`` of every lane, in one flat array."""
    state = np.ones(4 * LANES, np.uint64)
    state[: 3 * LANES] = np.random.PCG64(seed).random_raw(3 * LANES)
    return state


def random_words(state: WordArray, rows: int, n: int) -> WordArray:
    """Words in a buffer that this thread's next call overwrites: fresh memory costs more than the words."""
    size = math.ceil(rows * n / LANES) * LANES
    if len(getattr(_scratch, "words", ())) < size:
        _scratch.words = np.empty(size, np.uint64)
    fill(state, _scratch.words[:size])
    return _scratch.words[: rows * n].reshape(rows, n)


@compiled
def fill(state: WordArray, out: WordArray) -> None:
    """Step every lane of SFC64 in turn. The length of ``out`` is a multiple of ``LANES``."""
    for start in range(0, len(out), LANES):
        row = out[start : start + LANES]
        for lane in range(len(row)):
            a, b, c, counter = state[lane], state[LANES + lane], state[2 * LANES + lane], state[3 * LANES + lane]
            word = a + b + counter
            state[lane] = b ^ (b >> np.uint64(11))
            state[LANES + lane] = c + (c << np.uint64(3))
            state[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            state[3 * LANES + lane] = counter + np.uint64(1)
            row[lane] = word
