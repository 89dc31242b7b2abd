"""Where a distortion's slope changes at once, as that of RVaR does at its two levels.

Each kink adds a stop-loss premium to the measure. What rounding does to a premium depends on where the retention falls
in its cell, so it does not shrink steadily, and lattices can agree by chance.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gfgm_sim.exact.core.rounding import Rounding
from gfgm_sim.exact.tail.tilted import Tilted
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.types import FloatArray

_TAILS = expit(np.arange(-25, 12, 0.004))
"""From 1e-11, the furthest level that can be asked for, to 1 - 6e-6, where slopes still keep their digits."""
_ABRUPT = 10
"""Across a kink the slope changes this many times as much as on its two sides. Next to a jump it does not."""
_LEAST_CHANGE = 1e-3
"""Relative to the slope. A smaller one may be round-off."""


class Kinks(NamedTuple):
    between: FloatArray
    """By kink, two tail probabilities that enclose it."""
    changes: FloatArray
    """The size of each change of slope."""

    @classmethod
    def of(cls, distortion: Distortion) -> "Kinks":
        slopes = np.diff(distortion.g(_TAILS)) / np.diff(_TAILS)
        far_before, before, _, after, far_after = np.lib.stride_tricks.sliding_window_view(slopes, 5).T
        across = np.abs(after - before)
        on_its_sides = np.abs(before - far_before) + np.abs(far_after - after)
        is_kink = across > _ABRUPT * on_its_sides + _LEAST_CHANGE * np.maximum(before, after).clip(min=1)
        stretches = np.column_stack([_TAILS[2:-3], _TAILS[3:-2]])
        return cls(stretches[is_kink], across[is_kink])

    def error(self, scheme: Tilted, masses: FloatArray, rounding: Rounding, points: FloatArray) -> float:
        """What rounding does to the premiums at those kinks whose quantiles are among these rising points."""
        if not (len(self.changes) and len(points)):
            return 0.0
        sf_before, sf_after = (scheme.sfs(masses, points + side * scheme.step / 2) for side in (-1, 1))
        error = 0.0
        for (low, high), change in zip(self.between, self.changes, strict=True):
            if len(at := points[(sf_after <= high) & (sf_before >= low)]):
                error += change * (rounding.premium_errors(at) * scheme.untilt(at)).max()
        return error
