"""A density that is constant on each bin."""

import hashlib
from functools import cached_property

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.profile import Profile
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray


class Histogram(Margin):
    """SciPy's ``rv_histogram``, whose own quantile function answers with the far end of an empty bin."""

    def __init__(self, edges: FloatArray, masses: FloatArray, name: str) -> None:
        if not ((np.diff(edges) > 0).all() and (masses >= 0).all() and 0 < masses.sum() < np.inf):
            raise InputError(f"{name}: a histogram needs rising edges, and counts that are not negative or all zero")
        filled = masses > 0
        self._starts, self._ends = edges[:-1][filled], edges[1:][filled]
        self._shares = masses[filled] / masses.sum()
        # The probabilities before each filled bin, and after it.
        self._before = np.append(0, np.cumsum(self._shares[:-1]))
        self._after = np.append(from_each(self._shares[1:]), 0)
        self.support = Interval(float(self._starts[0]), float(self._ends[-1]))
        self.gaps = gaps.between(np.column_stack([self._starts, self._ends]))
        self.key = ("histogram", hashlib.sha256(edges.tobytes() + masses.tobytes()).digest())

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        k = (np.searchsorted(self._starts, x, side="right") - 1).clip(min=0)
        start, end = self._starts[k], self._ends[k]
        inside, density = x.clip(start, end), self._shares[k] / (end - start)
        cdf, sf = self._before[k] + density * (inside - start), self._after[k] + density * (end - inside)
        return np.where(cdf < sf, cdf, 1 - sf), np.where(cdf < sf, 1 - cdf, sf)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        from_below = np.searchsorted(self._before[1:], cdf * (1 - SAME))
        from_above = np.searchsorted(-self._after[:-1], -sf * (1 + SAME))
        k = np.where(cdf < sf, from_below, from_above)
        start, end = self._starts[k], self._ends[k]
        slope = (end - start) / self._shares[k]
        x = np.where(cdf < sf, start + slope * (cdf - self._before[k]), end - slope * (sf - self._after[k]))
        return x.clip(start, end)

    @cached_property
    def profile(self) -> Profile:
        return _HistogramProfile(self, np.union1d(self._starts, self._ends))

    def __repr__(self) -> str:
        low, high = self.support
        return f"<histogram: {len(self._shares):,} bins from {low:.6g} to {high:.6g}>"


class _HistogramProfile(Profile):
    """The kinks are known, however many they are."""

    def __init__(self, margin: Margin, edges: FloatArray) -> None:
        super().__init__(margin)
        self._edges = edges

    @cached_property
    def bends(self) -> FloatArray:
        return np.append(self.knots, self._edges)
