"""The intervals of probability into which a table cuts each tail of each state. They shrink toward the tail's end."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gfgm_sim.margins.states import StateLevels
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

OCTAVES = 28
"""The cells reach down to a tail probability of ``2^-(OCTAVES + 1)``."""
FAN_BITS = 3
FAN = 2**FAN_BITS
"""Cells in an octave, and parts of a divided cell."""
TERMS = 6
NODES = -np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS) / 2
"""Chebyshev's points, through which a cell's polynomial passes. A place in a cell runs from -1/2 to 1/2."""
CHECKS = np.array([-0.5, 0, 0.5])
"""The cell's ends and its middle, where the polynomial misses most."""


def levels_at(states: IntArray, is_upper: BoolArray, tail: FloatArray, shared: bool = False) -> StateLevels:
    """The levels with this probability in their lower or their upper tail, flattened."""
    states, is_upper, tail = (each.ravel() for each in np.broadcast_arrays(states, is_upper, tail))
    cdf, sf = np.where(is_upper, 1 - tail, tail), np.where(is_upper, tail, 1 - tail)
    return StateLevels(states, cdf, sf, shared)


@dataclass(frozen=True, eq=False)
class Cells:
    """Each lies in one tail of one state, and its ends are probabilities of that tail."""

    state: IntArray
    is_upper: BoolArray
    start: FloatArray
    width: FloatArray

    @cached_property
    def tails(self) -> FloatArray:
        """With a row for each of the nodes and then the checks, and a column for each cell."""
        places = np.append(NODES, CHECKS) + 0.5
        return self.start + self.width * places[:, None]

    @cached_property
    def depths(self) -> FloatArray:
        """How often 1 is halved to reach each of ``tails``."""
        return -np.log2(self.tails)

    def levels(self, which: BoolArray) -> StateLevels:
        """Those of ``tails[:, which]``."""
        return levels_at(self.state[which], self.is_upper[which], self.tails[:, which])

    def divided(self, which: BoolArray) -> "Cells":
        """The parts of these cells."""
        parent = np.repeat(np.flatnonzero(which), FAN)
        place, width = np.arange(len(parent)) % FAN, self.width[parent] / FAN
        return Cells(self.state[parent], self.is_upper[parent], self.start[parent] + place * width, width)


@cache
def first_cells(state_count: int) -> Cells:
    """Those with which every table starts: by state, then by tail, the lower first, then from the far end inwards."""
    state, side, octave = np.indices((state_count, 2, OCTAVES)).reshape(3, -1)
    start = np.ldexp(1.0, octave - OCTAVES - 1)
    octaves = Cells(state, is_upper=side == 1, start=start, width=start)
    return octaves.divided(np.full(len(start), True))
