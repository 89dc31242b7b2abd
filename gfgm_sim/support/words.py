"""Random words from a stream: the states of several generators. Importing this loads numba."""

import math
import threading

import numpy as np

from gfgm_sim.numerics.arrays import aligned_empty
from gfgm_sim.numerics.types import WordArray
from gfgm_sim.support.compiling import compiled

LANES = 32
"""SFC64 generators that step side by side, which lets the compiler use vector instructions."""

_scratch = threading.local()


def random_words(state: WordArray, rows: int, n: int) -> WordArray:
    """Words in a buffer that this thread's next call overwrites: fresh memory costs more than the words."""
    size = math.ceil(rows * n / LANES) * LANES
    if not hasattr(_scratch, "words") or len(_scratch.words) < size:
        _scratch.words = aligned_empty(size, np.uint64)
    fill(state, _scratch.words[:size])
    return _scratch.words[: rows * n].reshape(rows, n)


@compiled
def fill(state: WordArray, out: WordArray) -> None:
    """Step every lane of SFC64 in turn. The length of ``out`` is a multiple of ``LANES``."""
    counter = state[3 * LANES]  # The same in every lane.
    for start in range(0, len(out), LANES):
        row = out[start : start + LANES]
        for lane in range(len(row)):
            a, b, c = state[lane], state[LANES + lane], state[2 * LANES + lane]
            word = a + b + counter
            state[lane] = b ^ (b >> np.uint64(11))
            state[LANES + lane] = c + (c << np.uint64(3))
            state[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            row[lane] = word
        counter += np.uint64(1)
    state[3 * LANES :] = counter
