"""A risk given that it stays below the atom at its greatest value, such as a layer's limit."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.numerics.arrays import Interval, safe_log
from gfgm_sim.numerics.types import FloatArray


class BelowLimit(Margin):
    """Of a margin whose density runs up to that atom."""

    def __init__(self, source: Margin) -> None:
        self.source, self._last = source, math.nextafter(source.support.high, -math.inf)
        self.chance, self.chance_of_limit = float(source.cdf(self._last)), float(source.sf(self._last))
        self.key, self.is_computed, self.is_discrete = ("below limit", source.key), source.is_computed, False
        self.support, self.atoms, self.gaps = Interval(*source.support), source.atoms[:-1], source.gaps

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = self.source.cdf_and_sf(np.minimum(x, self._last))
        return (cdf / self.chance).clip(0, 1), ((sf - self.chance_of_limit) / self.chance).clip(0, 1)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.source.quantile(self.chance * cdf, self.chance_of_limit + self.chance * sf)


@dataclass(frozen=True)
class BelowLimitSplit(Split):
    """The states of a split under that condition, which has this ``chance``. Levels are those of ``BelowLimit``."""

    uncut: Split
    chance: float
    chance_of_limit: float

    @cached_property
    def chances(self) -> FloatArray:
        """A row for the condition and a row for the limit, by state."""
        return np.array(self.uncut.tails(np.array([self.chance]), np.array([self.chance_of_limit])))[:, :, 0]

    @property
    def weights(self) -> FloatArray:
        return self.uncut.weights * self.chances[0] / self.chance

    def _uncut_levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.chance * cdf, self.chance_of_limit + self.chance * sf

    def _chances_over(self, points: FloatArray) -> FloatArray:
        return self.chances.reshape(2, -1, *[1] * np.ndim(points))

    def tails(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        below, above = self.uncut.tails(*self._uncut_levels(cdf, sf))
        met, missed = self._chances_over(cdf)
        return (below / met).clip(0, 1), (np.where(missed < met, above - missed, met - below) / met).clip(0, 1)

    def log_sf(self, log_sf: FloatArray) -> FloatArray:
        return safe_log(self.tails(-np.expm1(log_sf), np.exp(log_sf))[1])

    def log_density(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        met, _ = self._chances_over(cdf)
        return self.uncut.log_density(*self._uncut_levels(cdf, sf)) + np.log(self.chance / met)

    @property
    def high(self) -> int:
        return self.uncut.high


def below_limit(states: SplitStates) -> tuple[SplitStates, FloatArray]:
    """The states under the condition, and each one's chance of meeting it."""
    margin = BelowLimit(states.margin)
    split = BelowLimitSplit(states.split, margin.chance, margin.chance_of_limit)
    return SplitStates(margin, split), split.chances[0]
