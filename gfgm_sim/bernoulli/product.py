"""Independent indicators."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from gfgm_sim.bernoulli.base import IndependentParts, Law, dense_atoms
from gfgm_sim.support import limits
from gfgm_sim.support.content import Content
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import labelled_probabilities
from gfgm_sim.support.numerics import real_matmul, safe_log


class Product(Law):
    is_independent = True

    def __init__(self, p: Array) -> None:
        super().__init__(p, "independent")
        self.words = self.leading_words = self.d

    def atoms(self) -> tuple[Array, Array]:
        limits.DENSE_RISKS.check(self.d)
        pmf = np.ones(1)
        for p in self.p:
            pmf = np.concatenate([(1 - p) * pmf, p * pmf])
        support, weights = dense_atoms(pmf)
        return support.astype(int), weights

    def independent_parts(self, most: int) -> IndependentParts:
        return IndependentParts(np.ones(1), self.p[None])

    def content(self) -> Content:
        return "independent", self.p

    def count_pmf(self) -> Array:
        pmf = np.ones(1)
        for p in self.p:
            pmf = np.convolve(pmf, [1 - p, p])
        return pmf

    def cov_dot(self, columns: Array) -> Array:
        return (self.p * (1 - self.p))[:, None] * columns

    def _terms(self, logs: Array, kinds: Array) -> tuple[Array, Array, Array]:
        """Each risk's class of equal kind and ``p``, each state's share of a class's factor, and the mix."""
        keys, rows, sizes = np.unique(kinds + 1j * self.p, return_inverse=True, return_counts=True)
        own = logs[keys.real.astype(int)]
        top = own.real.max(axis=1)
        terms = np.exp(own - top[:, None]) * np.stack([1 - keys.imag, keys.imag], axis=1)[:, :, None]
        factors = terms.sum(axis=1)
        factors[factors == 0] = 1e-30
        return rows, terms / factors[:, None], real_matmul(sizes.astype(float), top + safe_log(factors))

    def log_mix(self, logs: Array, kinds: Array) -> Array:
        return self._terms(logs, kinds)[2]

    def mix_by_state(self, logs: Array, kinds: Array) -> tuple[Array, Array]:
        rows, shares, log_mix = self._terms(logs, kinds)
        return rows, shares * np.exp(log_mix)

    def tilted(self, scores: Array) -> Law:
        return Product(expit(logit(self.p) + scores))

    def reordered(self, order: list[int]) -> Law:
        return Product(self.p[order])

    def draw(self, words: Array) -> Array:
        cuts = np.ldexp(self.p.clip(max=1 - 2**-53), 64).astype(np.uint64)
        return (words < cuts[:, None]).view(np.uint8)


def independent(p: Any) -> Law:
    """Independent indicators, which make the risks independent.

    >>> independent([0.5, 0.25]).pmf()
    array([0.375, 0.375, 0.125, 0.125])
    """
    p, labels = labelled_probabilities(p)
    return Product(p).labelled(labels)
