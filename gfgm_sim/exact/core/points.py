"""Reading a total whose masses sit on points."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.scheme import Scheme, TailEvent
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_SPIKE = 20
"""A mass this many times its two neighbours together is an atom of the total itself, and stands for no cell."""
_SAME_VALUE = 1e-13
"""The relative distance within which a value means a point, as 0.1 + 0.2 means 0.3."""


class _Crossing(NamedTuple):
    """Where the cdf reaches a level."""

    point: int
    share_above: float
    """The part of that point's mass that lies above the level."""


class OnPoints(Scheme):
    """A scheme whose masses sit on values of the total. With a ``step``, each stands for the cell around its point."""

    points: FloatArray

    @property
    def lowest(self) -> float:
        return float(self.points[0])

    def neighbours(self, t: float) -> Interval:
        after = int(np.searchsorted(self.points, t, side="right").clip(1, len(self.points) - 1))
        return Interval(float(self.points[after - 1]), float(self.points[after]))

    def beyond(self, t: float) -> FloatArray:
        if self.step:
            return np.clip((self.points - t) / self.step + 0.5, 0, 1)
        return (self.points > t).astype(float)

    def above(self, t: float) -> FloatArray:
        return np.maximum(self.points - t, 0)

    def at(self, t: float) -> FloatArray:
        if self.step:
            return np.maximum(1 - np.abs(self.points - t) / self.step, 0) / self.step
        return (self.points == t).astype(float)

    def sfs(self, masses: FloatArray, at: FloatArray) -> FloatArray:
        from_each_point = np.append(from_each(masses), 0)
        if self.step:
            cell_edges = np.append(self.points, self.points[-1] + self.step) - self.step / 2
            return np.interp(at, cell_edges, from_each_point)
        return from_each_point[np.searchsorted(self.points, at + self._fuzz(at), side="right")]

    def stop_losses(self, masses: FloatArray, at: FloatArray) -> FloatArray:
        """A premium is the integral of the sf: a sum of the layers between successive points."""
        layers = from_each(masses[1:]) * np.diff(self.points)
        at_points = np.append(from_each(layers), 0)
        below_all_points = np.maximum(self.lowest - at, 0)
        return np.interp(at, self.points, at_points) + below_all_points + self.excess.sum()

    def densities(self, masses: FloatArray, at: FloatArray) -> FloatArray:
        def interpolated(row: FloatArray) -> FloatArray:
            return np.interp(at, self.points, row, left=0, right=0)

        if self.step:
            return np.apply_along_axis(interpolated, -1, masses) / self.step
        fuzz = self._fuzz(at)
        candidates = np.searchsorted(self.points, at - fuzz).clip(max=len(self.points) - 1)
        is_on_a_point = np.abs(self.points[candidates] - at) <= fuzz
        return masses[..., candidates] * is_on_a_point

    def quantile(self, masses: FloatArray, level: float) -> float:
        point, share_above = self._crossing(masses, level)
        beside_it = masses[max(point - 1, 0) : point + 2].sum() - masses[point]
        if not self.step or masses[point] > _SPIKE * beside_it:
            return float(self.points[point])
        return float(self.points[point] + (0.5 - share_above) * self.step)

    def tail(self, masses: FloatArray, level: float) -> TailEvent:
        point, share_above = self._crossing(masses, level)
        weights = np.zeros(len(masses))
        weights[point] = share_above
        weights[point + 1 :] = 1
        return TailEvent(float(self.points[point]), weights)

    def _fuzz(self, at: FloatArray) -> FloatArray:
        """How far from a point a value may be and still mean it. Never so far that it could mean two."""
        size = np.maximum(np.abs(at), np.abs(self.points[[0, -1]]).max())
        least_gap = np.diff(self.points).min(initial=np.inf)
        return np.minimum(_SAME_VALUE * size, least_gap / 4)

    def _crossing(self, masses: FloatArray, level: float) -> _Crossing:
        self._check_level(level)
        # The cdf less the level. Summing from the nearer end keeps the round-off of the other out.
        surplus = np.cumsum(masses) - level if level < 0.5 else 1 - level - np.append(from_each(masses[1:]), 0)
        point = self._first_reached(surplus, level)
        return _Crossing(point, float(np.clip(surplus[point] / max(masses[point], TINY), 0, 1)))

    def _first_reached(self, surplus: FloatArray, level: float) -> int:
        return int(np.argmax(surplus >= -self.noise))
