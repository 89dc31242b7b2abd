"""The kinds of risk that have just two values, as a loan has. They need no table."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.listed import Listed, is_short_list
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import FloatArray, IntArray


class Pairs(NamedTuple):
    kinds: IntArray
    """Their positions among all kinds."""
    values: FloatArray
    """By pair: the median, and then the other value."""
    masses: FloatArray
    """By pair, state and value."""

    @property
    def jumps(self) -> FloatArray:
        return self.values[:, 1] - self.values[:, 0]


def pairs_among(risks: Risks) -> Pairs:
    kinds = np.flatnonzero(risks.each(lambda margin: len(margin.atoms) == 2 and is_short_list(margin)))
    if len(kinds) == 0:
        return Pairs(kinds, np.empty((0, 2)), np.empty((0, risks.state_count, 2)))
    listed = risks.listed if risks.listed and len(kinds) == len(risks.kinds) else Listed.among(risks.kinds, kinds)
    values, masses = listed.values.copy(), listed.masses.copy()
    falls = values[:, 0] != risks.medians[kinds]
    values[falls], masses[falls] = values[falls, ::-1], masses[falls, :, ::-1]
    return Pairs(kinds, values, masses)
