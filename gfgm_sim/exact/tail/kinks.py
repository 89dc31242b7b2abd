"""Where a distortion's slope changes at once, as that of RVaR does at its two levels, and where ``g`` jumps.

Each kink adds a stop-loss premium to the measure. What rounding does to a premium depends on where the retention falls
in its cell, so it does not shrink steadily, and lattices can agree by chance.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gfgm_sim.exact.core.rounding_error import RoundedScheme, Rounding
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.types import FloatArray

_TAILS = expit(np.arange(-25, 12, 0.004))
"""From 1e-11, the furthest level that can be asked for, to 1 - 6e-6, where slopes still keep their digits."""
_ABRUPT = 10
"""Across a kink the slope changes this many times as much as on its two sides. Next to a jump it does not."""
_LEAST_CHANGE = 1e-3
"""Relative to the slope. A smaller one may be round-off."""
_JUMP, _LEAST_JUMP = 10, 1e-3
"""``g`` jumps where it falls this many times as far as in the cells on both sides, and by this much at least."""
_SMOOTH_FALL = 0.1
"""If the sf itself falls by more than this part of it, the jump is the total's and not that of ``g``."""
_MOST_JUMPS = 64
_ACROSS_A_CELL = (np.arange(4096) + 0.5) / 4096


class Kinks(NamedTuple):
    between: FloatArray
    """By kink, two tail probabilities that enclose it."""
    changes: FloatArray
    """The size of each change of slope."""

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, distortion: Distortion) -> "Kinks":
        slopes = np.diff(distortion.g(_TAILS)) / np.diff(_TAILS)
        far_before, before, _, after, far_after = np.lib.stride_tricks.sliding_window_view(slopes, 5).T
        across = np.abs(after - before)
        on_its_sides = np.abs(before - far_before) + np.abs(far_after - after)
        is_kink = across > _ABRUPT * on_its_sides + _LEAST_CHANGE * np.maximum(before, after).clip(min=1)
        around = np.column_stack([_TAILS[2:-3], _TAILS[3:-2]])
        return cls(around[is_kink], across[is_kink])

    def error(self, scheme: RoundedScheme, masses: FloatArray, rounding: Rounding, points: FloatArray) -> float:
        """What rounding does to the premiums at those kinks whose quantiles are among these rising points."""
        if not (len(self.changes) and len(points)):
            return 0.0
        sf_before, sf_after = (scheme.sfs(masses, points + side * scheme.step / 2) for side in (-1, 1))
        error = 0.0
        for (low, high), change in zip(self.between, self.changes, strict=True):
            if len(at := points[(sf_after <= high) & (sf_before >= low)]):
                error += change * (rounding.premium_errors(at) * scheme.untilt(at)).max()
        return error


def within_jumps(distortion: Distortion, sf: FloatArray) -> float:
    """In cells: what the integral gains if each jump of ``g`` is placed between two cells, and not on their border."""
    distorted = distortion.g(sf)
    falls = np.pad(-np.diff(distorted), 1)
    jumps = np.flatnonzero(falls[1:-1] > _JUMP * np.maximum(falls[:-2], falls[2:]) + _LEAST_JUMP)
    jumps = jumps[np.abs(sf[jumps + 1] / sf[jumps] - 1) < _SMOOTH_FALL][:_MOST_JUMPS]
    between = sf[jumps, None] + (sf[jumps + 1] - sf[jumps])[:, None] * _ACROSS_A_CELL
    return float(np.sum(distortion.g(between).mean(axis=1) - (distorted[jumps] + distorted[jumps + 1]) / 2))
