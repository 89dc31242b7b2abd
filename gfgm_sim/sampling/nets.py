"""Words that are spread more evenly than chance would spread them: strata, and scrambled Sobol' nets."""

from functools import lru_cache

import numpy as np

from gfgm_sim.numerics.types import FloatArray, WordArray
from gfgm_sim.support.compiling import compiled

MOST_DIMENSIONS = 21_201
"""SciPy has direction numbers for no more."""
_ONE = np.uint64(1)


@compiled
def stratify(words: WordArray, shuffles: FloatArray) -> None:
    """Give each row of random words one in each of as many equal strata: a Latin hypercube.

    The order of the draws is of no account, so the first row stays in rising order. ``shuffles`` has a row of
    uniforms for each of the others.
    """
    n = words.shape[1]
    width = ~np.uint64(0) // np.uint64(n)
    for k, row in enumerate(words):
        for i in range(n):
            word = np.uint64(i) * width + np.uint64(np.int64(row[i] >> _ONE) * (2 / n))
            place = int(shuffles[k - 1, i] * (i + 1)) if k else i
            row[i] = row[place]
            row[place] = word


@lru_cache(maxsize=8)
def directions(dimensions: int, bits: int) -> WordArray:
    """By dimension, the words whose exclusive ors are the first ``2^bits`` of Sobol's points."""
    from scipy.stats import qmc

    sequence, result = qmc.Sobol(dimensions, scramble=False), np.empty((dimensions, bits), np.uint64)
    for bit in range(bits):
        place = 2 ** (bit + 1) - 1  # Its Gray code has this bit alone.
        (point,) = sequence.fast_forward(place - sequence.num_generated).random(1)
        result[:, bit] = np.ldexp(point, 64)
    return result


@compiled
def enter_net(directions: WordArray, scramble: WordArray, first: int, words: WordArray) -> None:
    """Replace the leading bits of random words by those of a net's points, from the point ``first`` on.

    ``scramble`` has random words that fix the net: by dimension, one for each direction and one more. They make a
    triangular matrix and a shift (Matousek 1998). The words' number is a power of two, which divides ``first``.
    """
    bits, n = directions.shape[1], words.shape[1]
    own_bits = ~np.uint64(0) >> np.uint64(bits)  # They stay random, which keeps the far tails within reach.
    points = np.empty(n, np.uint64)
    for j, row in enumerate(words):
        points[0] = scramble[j, bits]
        for bit in range(bits):
            if first >> bit & 1:
                points[0] ^= _scrambled(directions[j, bit], scramble[j], bit)
        for bit in range(int(np.log2(n))):
            size = 1 << bit
            direction, earlier, later = _scrambled(directions[j, bit], scramble[j], bit), points[:size], points[size:]
            for i in range(size):
                later[i] = earlier[i] ^ direction
        for i in range(n):
            row[i] = (points[i] & ~own_bits) | (row[i] & own_bits)


@compiled
def _scrambled(direction: np.uint64, columns: WordArray, bit: int) -> np.uint64:
    """Each set digit of the direction, of which none lies beyond ``bit``, flips later digits at random."""
    result, top = np.uint64(0), _ONE << np.uint64(63)
    for digit in range(bit + 1):
        is_set = direction >> np.uint64(63 - digit) & _ONE
        result ^= is_set * ((columns[digit] | top) >> np.uint64(digit))
    return result
