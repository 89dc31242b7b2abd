"""The generalized FGM copula."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.errors import InputError
from gfgm_sim.margins.split import Split
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import by_last_axis, default_names, order_of
from gfgm_sim.support.numerics import chunks, safe_log

if TYPE_CHECKING:
    from gfgm_sim.model.portfolio import Portfolio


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

    def cdf(self, u: Any) -> Any:
        """The cdf at points whose last axis runs over the risks."""
        logs = self._log_mix(self._points(u), lambda split, u: safe_log(split.tails(u, 1 - u)[0]))
        return np.exp(logs.clip(max=0))[()]

    def logpdf(self, u: Any) -> Any:
        """The log density at points whose last axis runs over the risks; ``-inf`` outside the unit cube."""
        u = self._points(u)
        logs = self._log_mix(u, lambda split, u: split.log_density(u, 1 - u))
        return np.where(((u < 0) | (u > 1)).any(axis=-1) | (logs < -1e150), -np.inf, logs)[()]

    def pdf(self, u: Any) -> Any:
        return np.exp(self.logpdf(u))

    def sample(self, n: int, *, rng: Any = None, n_jobs: int | None = 1) -> Array:
        """An array of ``n`` rows of ``d`` uniforms."""
        draws = self._uniforms.sample(n, rng=rng, n_jobs=n_jobs)["loss"].to_numpy()
        return draws.clip(2**-1022, 1 - 2**-53, out=draws)

    def spearman(self) -> Array:
        """The matrix of ``3 Cov(I_i, I_j) / ((2 - p_i) (2 - p_j))``, with ones on the diagonal."""
        return correlations(self.law, spearman_loadings(self.p))

    def kendall(self) -> Array:
        """Kendall's tau for every pair, which is two thirds of Spearman's rho."""
        return correlations(self.law, spearman_loadings(self.p) * np.sqrt(2 / 3))

    @cached_property
    def _uniforms(self) -> "Portfolio":
        from scipy import stats

        from gfgm_sim.model.portfolio import Portfolio

        return Portfolio([stats.uniform()] * self.d, GFGM(self.law.labelled(None), self.survival))

    def _points(self, u: Any) -> Array:
        u, labels = by_last_axis(u, "u")
        order = order_of(labels, self.law.names or default_names(self.d), "u")
        u = inputs.floats(u, "u")
        if u.shape[-1:] != (self.d,):
            raise InputError(f"the last axis of u must have length {self.d}; got shape {u.shape}")
        return u if order is None else u[..., order]

    def _log_mix(self, u: Array, log_factors: Callable[[Split, Array], Array]) -> Array:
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


def spearman_loadings(p: Array) -> Array:
    return np.sqrt(3) / (2 - p)


def correlations(law: Law, loadings: Array) -> Array:
    """A pair's correlation is the covariance of its indicators times both loadings."""
    matrix = law.cov()
    matrix *= loadings
    matrix *= loadings[:, None]
    np.fill_diagonal(matrix, 1)
    return matrix
