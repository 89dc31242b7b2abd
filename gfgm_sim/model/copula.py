"""The generalized FGM copula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.errors import InputError
from gfgm_sim.margins.named import Margins
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.margins.split import GFGMSplit
from gfgm_sim.model.rosenblatt import invert, transform
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.model.state_copula import StateCopula
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import default_names


class GFGM(StateCopula):
    """The copula of ``U_j = U0_j^(1 - p_j) U1_j^(I_j)``, with ``I`` from ``law`` and the rest independent.

    With ``survival=True`` it is the copula of ``1 - U``. Labelled points, such as the rows of a DataFrame, are
    matched by name to the risks of a labelled law.

    >>> from gfgm_sim import bernoulli
    >>> fgm = GFGM(bernoulli.from_nu("1/2", [1]))
    >>> print(fgm.cdf([0.5, 0.5]).round(4), fgm.spearman()[0, 1].round(4))
    0.3125 0.3333
    """

    def __init__(self, law: Law, survival: bool = False) -> None:
        self.law = require_law(law)
        self.survival = inputs.flag(survival, "survival")
        self.d, self.p = law.d, law.p

    @property
    def rule(self) -> Law:
        return self.law

    def split(self, j: int) -> GFGMSplit:
        return GFGMSplit(float(self.p[j]), self.survival)

    def risks(self, margins: Margins) -> TwoStateRisks:
        return split_risks(margins, self.p, self.survival)

    def for_risks(self, names: Sequence[str]) -> GFGM:
        law = self.law.for_risks(names)
        return self if law is self.law else GFGM(law, self.survival)

    @property
    def sector_names(self) -> tuple[str, ...] | None:
        return self.law.sectors

    @property
    def attrs(self) -> dict[str, Any]:
        return {"survival": self.survival}

    def rosenblatt(self, u: ArrayLike) -> FloatArray:
        """``w_j = P(U_j <= u_j | U_k = u_k for all k < j)``, which makes draws independent and uniform.

        The last axis runs over the risks. The result has them in the copula's order, whatever the labels of ``u``.

        >>> from gfgm_sim import bernoulli
        >>> GFGM(bernoulli.from_nu("1/2", [1])).rosenblatt([0.25, 0.5])
        array([0.25 , 0.625])
        """
        points = self._points_in_cube(u, "u")
        return transform(self.law, self.survival, points.reshape(-1, self.d)).reshape(points.shape)

    def inverse_rosenblatt(self, w: ArrayLike) -> FloatArray:
        """The points whose ``rosenblatt`` is ``w``. It turns independent uniforms into draws of the copula."""
        points = self._points_in_cube(w, "w")
        return invert(self.law, self.survival, points.reshape(-1, self.d)).reshape(points.shape)

    def spearman(self) -> FloatArray:
        """The matrix of ``3 Cov(I_i, I_j) / ((2 - p_i) (2 - p_j))``, with ones on the diagonal."""
        return correlations(self.law, spearman_loadings(self.p))

    def kendall(self) -> FloatArray:
        """Kendall's tau for every pair, which is two thirds of Spearman's rho."""
        return correlations(self.law, spearman_loadings(self.p) * np.sqrt(2 / 3))

    def tail_dependence(self) -> FloatArray:
        """The upper coefficients. The density is bounded, so that of every pair is 0."""
        limits.MATRIX_RISKS.check(self.d)
        return np.eye(self.d)

    @property
    def _names(self) -> Sequence[str]:
        return self.law.names or default_names(self.d)

    def _points_in_cube(self, u: ArrayLike, what: str) -> FloatArray:
        points = self._points(u, what)
        is_outside = (points < 0) | (points > 1)
        if is_outside.any():
            name = self._names[int(is_outside.argmax()) % self.d]
            raise InputError(f"{what} must lie between 0 and 1; got {points[is_outside][0]} for {name!r:.60}")
        return points

    def __repr__(self) -> str:
        return f"GFGM({self.law!r}, survival={self.survival})"


def spearman_loadings(p: FloatArray) -> FloatArray:
    return np.sqrt(3) / (2 - p)


def correlations(law: Law, loadings: FloatArray) -> FloatArray:
    """A pair's correlation is the covariance of its indicators times both loadings."""
    matrix = law.cov()
    matrix *= loadings
    matrix *= loadings[:, None]
    np.fill_diagonal(matrix, 1)
    return matrix
