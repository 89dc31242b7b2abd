"""The law of a loss that is never negative, as a survival function that is straight between knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from experiments.audit.quadrature import Array


@dataclass(frozen=True)
class Curve:
    """``x`` rises from 0, and ``sf`` falls from 1 to 0. An atom is two knots at one ``x``."""

    x: Array
    sf: Array

    @staticmethod
    def through(x: Array, sf: Array) -> "Curve":
        """Any mass that is left at the first knot or the last becomes an atom there."""
        return Curve(np.concatenate([[0, x[0]], x, x[-1:]]), np.concatenate([[1, 1], sf, [0]]))

    @staticmethod
    def of_atoms(values: Array, weights: Array) -> "Curve":
        order = np.argsort(values)
        from_each = np.cumsum(weights[order][::-1])[::-1]
        return Curve.through(np.repeat(values[order], 2)[:-1], np.repeat(from_each / from_each[0], 2)[1:])

    @cached_property
    def masses(self) -> Array:
        """Between each knot and the next."""
        return -np.diff(self.sf)

    @cached_property
    def middles(self) -> Array:
        return (self.x[1:] + self.x[:-1]) / 2

    @cached_property
    def mean(self) -> float:
        return float(self.masses @ self.middles)

    @cached_property
    def variance(self) -> float:
        return float(self.masses @ ((self.middles - self.mean) ** 2 + np.diff(self.x) ** 2 / 12))

    def sf_at(self, x: Array | float) -> Array:
        return np.asarray(np.interp(x, self.x, self.sf))

    def quantile(self, level: Array | float) -> Array:
        tail = 1 - np.asarray(level)
        end = np.searchsorted(-self.sf, -tail)
        return self.x[end] - (self.x[end] - self.x[end - 1]) * (tail - self.sf[end]) / self.masses[end - 1]

    def stop_loss(self, x: Array) -> Array:
        """``E[max(X - x, 0)]``, summed from the top so that the tail keeps its digits."""
        areas = np.diff(self.x) * (self.sf[1:] + self.sf[:-1]) / 2
        at_knots = np.append(np.cumsum(areas[::-1])[::-1], 0)
        following = np.searchsorted(self.x, x, side="right").clip(max=len(self.x) - 1)
        return at_knots[following] + (self.x[following] - x) * (self.sf_at(x) + self.sf[following]) / 2

    def layer(self, attachment: float, limit: float) -> "Curve":
        inside = (self.x > attachment) & (self.x < attachment + limit)
        foot, top = self.sf_at(np.array([attachment, np.nextafter(attachment + limit, 0)]))
        return Curve.through(np.r_[0, self.x[inside] - attachment, limit], np.r_[foot, self.sf[inside], top])

    def above(self, value: float) -> "Curve":
        """Given that the loss exceeds the value."""
        kept = self.x > value
        return Curve.through(np.r_[value, self.x[kept]], np.r_[1, self.sf[kept] / self.sf_at(value)])

    def on_lattice(self, step: float, points: int) -> Array:
        """The masses of the first points, where each loss is shared between its two neighbours to keep its mean.

        Only the points up to the greatest loss are returned.
        """
        used = min(points, int(self.x[-1] / step) + 2)
        if not self.masses @ np.diff(self.x):
            return self._atoms_on_lattice(step, used)
        mean_sf = -np.diff(self.stop_loss(step * np.arange(used + 1, dtype=float))) / step
        return -np.diff(mean_sf, prepend=1)

    def _atoms_on_lattice(self, step: float, points: int) -> Array:
        cell, part = np.divmod(self.middles / step, 1)
        cells = np.r_[cell, cell + 1].clip(max=points).astype(int)
        shared = np.r_[self.masses * (1 - part), self.masses * part]
        return np.bincount(cells, shared, points + 1)[:points].astype(float)
