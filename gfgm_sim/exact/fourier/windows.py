"""Where a total lies but for a negligible probability, under any mixing rule.

These are Chernoff's bounds, with every risk in its worst state for the end in question.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.fourier.stacks import stacks
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tilting import Chernoff, binned, cumulants_at
from gfgm_sim.numerics.types import FloatArray, IntArray

_TILTS = 32
_STEEPEST_TILT = 100
"""Over the width of the widest risk. A steeper tilt would only find the end of the support."""
_BINS = 40


class Group(NamedTuple):
    """Kinds of risk that have equally many values."""

    sizes: IntArray
    values: FloatArray
    """By kind, in rising order. One row may serve all."""
    masses: FloatArray
    """By kind, state and value."""


class IndexWindow(NamedTuple):
    first: int
    last: int


def window(groups: Sequence[Group], finest: float = math.inf) -> Interval:
    """Of the sum of all the groups' risks. ``finest`` is a distance that the steepest tilt should still tell."""
    least, most = (sum(np.sum(group.sizes * group.values[:, end]) for group in groups) for end in (0, -1))
    widest = max(np.ptp(group.values, axis=1).max() for group in groups) or 1.0
    tilts = np.geomspace(1 / max(most - least, widest), max(_STEEPEST_TILT / widest, 1 / finest), _TILTS)

    def reach(sign: int) -> float:
        by_group = (each.sizes @ cumulants_at(each.values, each.masses, sign * tilts).max(axis=1) for each in groups)
        return Chernoff(tilts, np.sum(list(by_group), axis=0)).reach()

    return Interval(float(max(least, -reach(-1))), float(min(most, reach(1))))


def index_window(rounded: Sequence[RoundedRisk], sizes: IntArray) -> IndexWindow:
    """For a sum of whole numbers from 0, given each kind's pmfs by state."""
    groups = []
    for kinds, stack in stacks(rounded):
        edges, masses = binned(stack, _BINS)
        groups.append(Group(sizes[kinds], edges[None].astype(float), masses))
    low, high = window(groups, finest=1.0)
    greatest_sum = int(sizes @ [risk.cells for risk in rounded])
    return IndexWindow(math.floor(low), min(greatest_sum, math.ceil(high)))
