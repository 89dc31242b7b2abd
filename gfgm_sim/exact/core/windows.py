"""Where a total lies but for a negligible probability, whatever the law of the indicators.

These are Chernoff's bounds, ``P(S > t) <= exp(K(tilt) - tilt t)`` at the best of some tilts, where the cumulant
``K`` is that of every risk in its worse state for the end in question.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.stacks import stacks
from gfgm_sim.margins.discretise import binned
from gfgm_sim.numerics.arrays import Interval, safe_log
from gfgm_sim.numerics.tolerances import NEGLIGIBLE
from gfgm_sim.numerics.types import FloatArray, IntArray

_TILTS_OF_INDICES = 28
_TILTS_OF_VALUES = 32
_STEEPEST_TILT = 100
"""Over the width of the widest risk. A steeper tilt would only find the end of the support."""
_BINS = 40
_LEAST_EXPONENT = -600
"""Lower ones are raised to this, which weakens a bound where an underflow would break it."""


class IndexWindow(NamedTuple):
    first: int
    last: int


class Group(NamedTuple):
    """Kinds of risk that have equally many values."""

    sizes: IntArray
    values: FloatArray
    """By kind, in rising order."""
    masses: FloatArray
    """By kind, state and value."""


def index_window(pmfs: Sequence[FloatArray], sizes: IntArray) -> IndexWindow:
    """For a sum of whole numbers from 0, given each kind's pmfs by state."""
    longest = max(rows.shape[1] for rows in pmfs)
    greatest_sum = int(sizes @ [rows.shape[1] - 1 for rows in pmfs])
    tilts = np.geomspace(10 / greatest_sum, max(_STEEPEST_TILT / longest, 1), _TILTS_OF_INDICES)
    downward, upward = np.zeros((2, len(tilts)))
    for kinds, stack in stacks(pmfs):
        edges, masses = binned(stack, _BINS)
        last = edges[-1]
        downward += sizes[kinds] @ _worse_log_means(masses, -tilts * edges[:, None])
        upward += sizes[kinds] @ (_worse_log_means(masses, tilts * (edges[:, None] - last)) + last * tilts)
    first, last = math.floor(-_reach(downward, tilts)), math.ceil(_reach(upward, tilts))
    return IndexWindow(max(0, first), min(greatest_sum, last))


def value_window(groups: Sequence[Group]) -> Interval:
    """For a sum of any values. It is at least as wide as the widest risk."""
    least = sum(group.sizes @ group.values[:, 0] for group in groups)
    most = sum(group.sizes @ group.values[:, -1] for group in groups)
    widest = max(np.ptp(group.values, axis=1).max() for group in groups) or 1.0
    tilts = np.geomspace(1 / max(most - least, widest), _STEEPEST_TILT / widest, _TILTS_OF_VALUES)
    downward = np.sum([_worse_cumulants(group, -tilts) for group in groups], axis=0)
    upward = np.sum([_worse_cumulants(group, tilts) for group in groups], axis=0)
    low = max(least, -_reach(downward, tilts))
    high = min(most, _reach(upward, tilts))
    return Interval(float(low), float(max(high, low + widest)))


def log_sum_exp(terms: FloatArray) -> FloatArray:
    """Of finite terms, along the last axis. On small arrays SciPy's checks cost several times as much as this."""
    largest = terms.max(axis=-1)
    return largest + np.log(np.exp(terms - largest[..., None]).sum(axis=-1))


def _reach(cumulants: FloatArray, tilts: FloatArray) -> float:
    """The least ``t`` at which one of the bounds is negligible."""
    return float(np.min((cumulants - math.log(NEGLIGIBLE)) / tilts))


def _worse_cumulants(group: Group, tilts: FloatArray) -> FloatArray:
    """By tilt, the sum over the group's risks of ``log E[exp(tilt Z)]`` in whichever state makes that larger."""
    exponents = tilts[:, None, None, None] * group.values[:, None]
    by_state = log_sum_exp(exponents + safe_log(group.masses.clip(min=0)))
    return group.sizes @ by_state.max(axis=-1).T


def _worse_log_means(masses: FloatArray, exponents: FloatArray) -> FloatArray:
    """By kind and tilt, at least ``log E[exp(exponent)]`` in either state, for exponents of at most 0 by edge."""
    means = masses.clip(min=0) @ np.exp(exponents.clip(min=_LEAST_EXPONENT))
    return safe_log(means.max(axis=1))
