"""A law with few parameters ``nu_A`` other than 0.

Its density against independence is ``1 + sum_A nu_A prod_{j in A} z_j(I_j)``, with ``z(1) = 1`` and
``z(0) = -p / (1 - p)``. This is the expansion of Bahadur (1961). Under independence each ``z_j`` has mean 0.
"""

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import LOG_OF_ZERO
from gfgm_sim.numerics.types import BoolArray, FloatArray, InexactArray, IntArray
from gfgm_sim.support.content import Content

Terms = dict[tuple[int, ...], float]
"""``nu_A`` by the rising positions of ``A``."""


def contrasts(p: FloatArray) -> FloatArray:
    """``z``, by risk and state."""
    return np.column_stack([-p / (1 - p), np.ones(len(p))])


class Sparse(Law):
    """Nothing is checked; users call ``from_nu``."""

    def __init__(self, p: FloatArray, terms: Terms) -> None:
        super().__init__(p, "sparse", check=False)
        self._terms, self._z, self._independent = terms, contrasts(p), Product(p)

    def content(self) -> Content:
        return "nu", self.p, sorted(self._terms.items())

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        result = self._independent.cov_dot(columns)
        for subset, nu in self._terms.items():
            if len(subset) == 2:
                pair = list(subset)
                result[pair] += nu * self.p[pair].prod() * columns[pair[::-1]]
        return result

    def _mean_contrasts(self, shares: InexactArray, class_of: IntArray, risks: list[int]) -> InexactArray:
        """Of these risks, when their states have these shares."""
        return (shares[class_of[risks]] * self._z[risks, :, None]).sum(axis=1)

    def _mean_density(self, shares: InexactArray, class_of: IntArray) -> InexactArray:
        density = np.ones(shares.shape[-1], shares.dtype)
        for subset, nu in self._terms.items():
            density += nu * self._mean_contrasts(shares, class_of, list(subset)).prod(axis=0)
        return density

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        class_of, shares, log_product = self._independent.mix(logs, kinds)
        density = self._mean_density(shares, class_of)
        if np.iscomplexobj(density):
            return log_product + safe_log(density)
        return log_product + np.maximum(safe_log(np.maximum(density, 0)), LOG_OF_ZERO)

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        """Given a risk's state, its contrast takes the place of its mean in the terms that hold it."""
        class_of, shares, log_product = self._independent.mix(logs, kinds)
        involved = sorted(set().union(*self._terms))
        rows = class_of.copy()
        rows[involved] = len(shares) + np.arange(len(involved))
        parts = np.concatenate([shares, shares[class_of[involved]]]) * self._mean_density(shares, class_of)
        for subset, nu in self._terms.items():
            means = self._mean_contrasts(shares, class_of, list(subset))
            for k, j in enumerate(subset):
                of_the_others = np.delete(means, k, axis=0).prod(axis=0)
                parts[rows[j]] += nu * shares[class_of[j]] * (self._z[j, :, None] - means[k]) * of_the_others
        return MixByState(rows, parts * np.exp(log_product))

    def from_uniforms(self, uniforms: FloatArray) -> BoolArray:
        """Each risk given those before it. A term counts only from its last risk on."""
        is_on = uniforms < self.p[:, None]
        density = np.ones(uniforms.shape[1])
        ending_at: dict[int, Terms] = {}
        for subset, nu in self._terms.items():
            ending_at.setdefault(subset[-1], {})[subset[:-1]] = nu

        def contrast(j: int) -> FloatArray:
            return np.where(is_on[j], 1, self._z[j, 0])

        for j, terms in sorted(ending_at.items()):
            slope = sum(nu * np.prod([contrast(k) for k in earlier], axis=0) for earlier, nu in terms.items())
            is_on[j] = uniforms[j] * density < self.p[j] * (density + slope)
            density += slope * contrast(j)
        return is_on
