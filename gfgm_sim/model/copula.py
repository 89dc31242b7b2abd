"""The generalized FGM copula."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.errors import InputError
from gfgm_sim.margins.named import named_margins
from gfgm_sim.margins.split import Split
from gfgm_sim.model.draws import Draws
from gfgm_sim.model.rosenblatt import LOG_OF_NOTHING, invert, transform
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.numerics.arrays import chunks, safe_log
from gfgm_sim.numerics.types import FloatArray, Seed
from gfgm_sim.support import inputs
from gfgm_sim.support.labels import by_last_axis, default_names, order_of

_INSIDE_THE_CUBE = 2**-1022, 1 - 2**-53


class GFGM:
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

    def cdf(self, u: ArrayLike) -> FloatArray:
        """The cdf at points whose last axis runs over the risks."""
        logs = self._log_mix(self._points(u), _log_cdfs)
        return np.exp(logs.clip(max=0))[()]

    def logpdf(self, u: ArrayLike) -> FloatArray:
        """The log density at points whose last axis runs over the risks; ``-inf`` outside the unit cube."""
        points = self._points(u)
        logs = self._log_mix(points, _log_densities)
        is_outside = ((points < 0) | (points > 1)).any(axis=-1)
        return np.where(is_outside | (logs < LOG_OF_NOTHING), -np.inf, logs)[()]

    def pdf(self, u: ArrayLike) -> FloatArray:
        return np.exp(self.logpdf(u))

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

    def sample(self, n: int, *, rng: Seed = None, n_jobs: int | None = 1) -> FloatArray:
        """An array of ``n`` rows of ``d`` uniforms."""
        draws = self._uniforms.whole(n, rng, n_jobs, indicators=False)["loss"].to_numpy()
        return draws.clip(*_INSIDE_THE_CUBE, out=draws)

    def spearman(self) -> FloatArray:
        """The matrix of ``3 Cov(I_i, I_j) / ((2 - p_i) (2 - p_j))``, with ones on the diagonal."""
        return correlations(self.law, spearman_loadings(self.p))

    def kendall(self) -> FloatArray:
        """Kendall's tau for every pair, which is two thirds of Spearman's rho."""
        return correlations(self.law, spearman_loadings(self.p) * np.sqrt(2 / 3))

    @cached_property
    def _uniforms(self) -> Draws:
        from scipy import stats

        margins = named_margins([stats.uniform()] * self.d)
        return Draws(split_risks(margins, self.p, self.survival), self.law)

    @property
    def _names(self) -> Sequence[str]:
        return self.law.names or default_names(self.d)

    def _points(self, u: ArrayLike, what: str = "u") -> FloatArray:
        values, labels = by_last_axis(u, what)
        order = order_of(labels, self._names, what)
        points = inputs.floats(values, what)
        if points.shape[-1:] != (self.d,):
            raise InputError(f"the last axis of {what} must have length {self.d}; got shape {points.shape}")
        return points if order is None else points[..., order]

    def _points_in_cube(self, u: ArrayLike, what: str) -> FloatArray:
        points = self._points(u, what)
        is_outside = (points < 0) | (points > 1)
        if is_outside.any():
            name = self._names[int(is_outside.argmax()) % self.d]
            raise InputError(f"{what} must lie between 0 and 1; got {points[is_outside][0]} for {name!r:.60}")
        return points

    def _log_mix(self, u: FloatArray, log_factors: Callable[[Split, FloatArray], FloatArray]) -> FloatArray:
        """The logarithm of the law's mixture of the product, over the risks, of a factor for each state."""
        flat = u.reshape(-1, self.d).clip(0, 1)
        result = np.empty(len(flat))
        for rows in chunks(len(flat), self.d):
            logs = np.empty((2, self.d, len(flat[rows])))
            for p in np.unique(self.p):
                logs[:, self.p == p] = log_factors(Split(p, self.survival), flat[rows, self.p == p].T)
            result[rows] = self.law.log_mix(logs.swapaxes(0, 1), np.arange(self.d))
        return result.reshape(u.shape[:-1])

    def __repr__(self) -> str:
        return f"GFGM({self.law!r}, survival={self.survival})"


def _log_cdfs(split: Split, u: FloatArray) -> FloatArray:
    cdfs, _ = split.tails(u, 1 - u)
    return safe_log(cdfs)


def _log_densities(split: Split, u: FloatArray) -> FloatArray:
    return split.log_density(u, 1 - u)


def spearman_loadings(p: FloatArray) -> FloatArray:
    return np.sqrt(3) / (2 - p)


def correlations(law: Law, loadings: FloatArray) -> FloatArray:
    """A pair's correlation is the covariance of its indicators times both loadings."""
    matrix = law.cov()
    matrix *= loadings
    matrix *= loadings[:, None]
    np.fill_diagonal(matrix, 1)
    return matrix
