"""The weights ``w`` for which a risk's share of a measure is ``E[X_j w(S)]``."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.model.measures import Distortion, Measure
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_LEAST_MASS = 1e-11
"""A distortion's slope is taken over at least this probability, to keep clear of round-off."""


class Weights(NamedTuple):
    """Functions of a total, one in each row. They are linear between the points, and constant outside them."""

    points: FloatArray
    rows: FloatArray

    def at(self, totals: FloatArray, step: float = 0.0) -> FloatArray:
        """On a lattice coarser than the points, the means over its cells, so that no narrow peak is missed."""
        at_totals = np.array([np.interp(totals, self.points, row) for row in self.rows])
        gaps = np.diff(self.points)
        if not len(gaps) or step <= gaps.max():
            return at_totals
        ends = np.concatenate([[self.points[0] - step], self.points, [self.points[-1] + step]])
        padded = np.pad(self.rows, ((0, 0), (1, 1)), mode="edge")
        areas = np.pad(np.cumsum((padded[:, 1:] + padded[:, :-1]) / 2 * np.diff(ends), axis=1), ((0, 0), (1, 0)))
        in_cells = [np.interp(totals + step / 2, ends, row) - np.interp(totals - step / 2, ends, row) for row in areas]
        is_inside = (ends[0] < totals - step / 2) & (totals + step / 2 < ends[-1])
        return np.where(is_inside, np.array(in_cells) / step, at_totals)


class EulerWeights:
    """A calculator of weights on a scheme's points. The outcomes beyond ``top`` all get their mean weight."""

    def __init__(self, scheme: OnPoints, masses: FloatArray, top: float) -> None:
        self._scheme, self._masses, self._is_beyond = scheme, masses, scheme.points > top

    def of(self, measures: list[Measure]) -> Weights:
        rows = np.array([measure.computed_by(self) for measure in measures])
        kept = np.count_nonzero(~self._is_beyond) + 1
        return Weights(self._scheme.points[:kept], rows[:, :kept])

    def value_at_risk(self, level: float) -> FloatArray:
        at = self._scheme.at(self._scheme.quantile(self._masses, level))
        return at / max(float(self._masses @ at), TINY)

    def shortfall(self, level: float) -> FloatArray:
        return self._scheme.tail(self._masses, level).weights / (1 - level)

    def entropic(self, gamma: float) -> FloatArray:
        raise TypeError("the entropic measure has no shares")

    def mean(self) -> FloatArray:
        return np.ones(len(self._masses))

    def std(self) -> FloatArray:
        deviations = self._scheme.points - self._masses @ self._scheme.points
        return self._level_beyond_the_top(deviations / np.sqrt(max(float(self._masses @ deviations**2), TINY)))

    def distorted(self, distortion: Distortion) -> FloatArray:
        masses = self._masses.clip(min=_LEAST_MASS)
        sf = (from_each(self._masses) - self._masses).clip(0, 1 - masses).clip(min=0)
        return self._level_beyond_the_top((distortion.g((sf + masses).clip(max=1)) - distortion.g(sf)) / masses)

    def less_mean(self, measure: Measure) -> FloatArray:
        return measure.computed_by(self) - self.mean()

    def _level_beyond_the_top(self, weights: FloatArray) -> FloatArray:
        masses = self._masses[self._is_beyond].clip(min=TINY)
        mean = masses @ weights[self._is_beyond] / max(masses.sum(), TINY)
        return np.where(self._is_beyond, mean, weights)
