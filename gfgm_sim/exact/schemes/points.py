"""Masses on values of the total."""

import numpy as np

from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import from_each


class OnPoints(Scheme):
    """A scheme whose masses sit on values of the total."""

    points: Array

    def beyond(self, t: float) -> Array:
        if self.step:  # Each mass stands for the cell around its point.
            return np.clip((self.points - t) / self.step + 0.5, 0, 1)
        return (self.points > t).astype(float)

    def above(self, t: float) -> Array:
        return np.maximum(self.points - t, 0)

    def at(self, t: float) -> Array:
        if self.step:
            return np.maximum(1 - np.abs(self.points - t) / self.step, 0) / self.step
        return (self.points == t).astype(float)

    def sfs(self, masses: Array, at: Array) -> Array:
        tails = np.append(from_each(masses), 0)
        if self.step:
            return np.interp(at, np.append(self.points, self.points[-1] + self.step) - self.step / 2, tails)
        return tails[np.searchsorted(self.points, at + self._fuzz(at), side="right")]

    def stop_losses(self, masses: Array, at: Array) -> Array:
        layers = from_each(masses[1:]) * np.diff(self.points)
        premiums = np.append(from_each(layers), 0)
        return np.interp(at, self.points, premiums) + np.maximum(self.points[0] - at, 0) + self.excess.sum()

    def densities(self, masses: Array, at: Array) -> Array:
        if self.step:
            return np.apply_along_axis(lambda row: np.interp(at, self.points, row, 0, 0), -1, masses) / self.step
        found = np.searchsorted(self.points, at - self._fuzz(at)).clip(max=len(self.points) - 1)
        return masses[..., found] * (np.abs(self.points[found] - at) <= self._fuzz(at))

    @property
    def lowest(self) -> float:
        return float(self.points[0])

    def neighbours(self, t: float) -> tuple[float, float]:
        k = int(np.searchsorted(self.points, t, side="right").clip(1, len(self.points) - 1))
        return float(self.points[k - 1]), float(self.points[k])

    def _fuzz(self, at: Array) -> Array:
        """How far from a point a value may be and still mean it, as 0.1 + 0.2 means 0.3."""
        nearest = np.diff(self.points).min(initial=np.inf)
        return np.minimum(1e-13 * np.maximum(np.abs(at), np.abs(self.points[[0, -1]]).max()), nearest / 4)

    def _locate(self, masses: Array, level: float) -> tuple[int, float]:
        """The point at which the cdf reaches the level, and the share of its mass that lies above that."""
        self._check_level(level)
        # Summing from the nearer end keeps the round-off of the other out.
        surplus = np.cumsum(masses) - level if level < 0.5 else 1 - level - np.append(from_each(masses[1:]), 0)
        k = self._first_reached(surplus, level)
        return k, float(np.clip(surplus[k] / max(masses[k], 1e-300), 0, 1))

    def _first_reached(self, surplus: Array, level: float) -> int:
        return int(np.argmax(surplus >= -self.noise))

    def quantile(self, masses: Array, level: float) -> float:
        k, share = self._locate(masses, level)
        neighbours = masses[max(k - 1, 0) : k + 2].sum() - masses[k]
        if not self.step or masses[k] > 20 * neighbours:  # A spike is an atom of the total itself.
            return float(self.points[k])
        return float(self.points[k] + (0.5 - share) * self.step)

    def tail(self, masses: Array, level: float) -> tuple[float, Array]:
        k, share = self._locate(masses, level)
        weights = np.zeros(len(masses))
        weights[k], weights[k + 1 :] = share, 1
        return float(self.points[k]), weights
