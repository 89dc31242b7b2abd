"""Random words. Each block of draws has its own stream, so no result depends on the number of workers."""

import threading

import numpy as np

from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import compiled

LANES = 32
"""SFC64 generators that step side by side, which lets the compiler use vector instructions."""

_scratch = threading.local()


def block_seed(seed: int, block: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(block,))


def open_stream(seed: np.random.SeedSequence) -> Array:
    """The state ``(a, b, c, counter)`` of every lane, in one flat array."""
    state = np.ones(4 * LANES, np.uint64)
    state[: 3 * LANES] = np.random.PCG64(seed).random_raw(3 * LANES)
    return state


def random_words(state: Array, rows: int, n: int) -> Array:
    """Words in a buffer that this thread's next call overwrites: fresh memory costs more than the words."""
    size = rows * n + -(rows * n) % LANES
    if len(getattr(_scratch, "words", ())) < size:
        _scratch.words = np.empty(size, np.uint64)
    fill(state, _scratch.words[:size])
    return _scratch.words[: rows * n].reshape(rows, n)


@compiled
def fill(state: Array, out: Array) -> None:
    """Step every lane of SFC64 in turn. The length of ``out`` is a multiple of ``LANES``."""
    for start in range(0, len(out), LANES):
        row = out[start : start + LANES]
        for lane in range(len(row)):
            b, c = state[LANES + lane], state[2 * LANES + lane]
            word = state[lane] + b + state[3 * LANES + lane]
            state[lane] = b ^ (b >> np.uint64(11))
            state[LANES + lane] = c + (c << np.uint64(3))
            state[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            state[3 * LANES + lane] += np.uint64(1)
            row[lane] = word
