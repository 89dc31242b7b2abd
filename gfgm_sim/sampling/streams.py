"""Random words. Each block of draws has its own stream, so no result depends on the number of workers."""

import numpy as np

from gfgm_sim.numerics.arrays import aligned_empty
from gfgm_sim.numerics.types import WordArray
from gfgm_sim.support.words import LANES


def block_seed(seed: int, block: int) -> np.random.SeedSequence:
    """The seed of one block, which does not depend on any other block having been drawn."""
    return np.random.SeedSequence(seed, spawn_key=(block,))


def open_stream(seed: np.random.SeedSequence) -> WordArray:
    """The state ``(a, b, c, counter)`` of every lane, in one flat array."""
    state = aligned_empty(4 * LANES, np.uint64)
    state[3 * LANES :] = 1
    state[: 3 * LANES] = np.random.PCG64(seed).random_raw(3 * LANES)
    return state


def block_streams(seed: int, block: int) -> tuple[WordArray, np.random.Generator]:
    """A block's stream of words, and a generator for its other choices."""
    own_seed = block_seed(seed, block)
    return open_stream(own_seed), np.random.Generator(np.random.SFC64(own_seed.spawn(1)[0]))
