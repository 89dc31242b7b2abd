"""What the Gaussian, Student, Gumbel and Clayton copulas have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import INSIDE_THE_CUBE
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.content import Content
from gfgm_sim.support.labels import default_names, points_for


class ParametricCopula(DrawsOnlyCopula):
    @abstractmethod
    def kendall(self) -> FloatArray:
        """Kendall's tau for every pair."""

    @abstractmethod
    def spearman(self) -> FloatArray:
        """Spearman's rho for every pair."""

    @abstractmethod
    def tail_dependence(self) -> FloatArray:
        """The upper coefficient of every pair: the limit of ``P(U_i > u | U_j > u)`` as ``u`` rises to 1."""

    @abstractmethod
    def content(self) -> Content: ...

    @abstractmethod
    def _log_density(self, rows: FloatArray) -> FloatArray:
        """At points strictly inside the unit cube."""

    def logpdf(self, u: ArrayLike) -> FloatArray:
        """The log density at points whose last axis runs over the risks; ``-inf`` outside the unit cube.

        A point on a face, where the density may have no limit, is taken as the nearest one inside.
        """
        points = points_for(u, self._names, "u")
        flat = points.reshape(-1, self.d)
        logs = np.empty(len(flat))
        for rows in chunks(len(flat), self.d):
            logs[rows] = self._log_density(flat[rows].clip(*INSIDE_THE_CUBE))
        is_outside = ((points < 0) | (points > 1)).any(axis=-1)
        return np.where(is_outside, -np.inf, logs.reshape(is_outside.shape))[()]

    def pdf(self, u: ArrayLike) -> FloatArray:
        return np.exp(self.logpdf(u))

    @property
    def _names(self) -> Sequence[str]:
        return default_names(self.d)
