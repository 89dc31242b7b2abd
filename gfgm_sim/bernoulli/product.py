"""Independent indicators."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gfgm_sim.bernoulli.base import IndependentParts, Law
from gfgm_sim.bernoulli.bits import dense_atoms
from gfgm_sim.bernoulli.common_factors import CommonFactors, ListedFactors
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import real_matmul, safe_log
from gfgm_sim.numerics.tolerances import LARGEST_BELOW_ONE, LEAST_MODULUS
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, Probabilities, WordArray
from gfgm_sim.support import limits
from gfgm_sim.support.content import Content
from gfgm_sim.support.labels import labelled_probabilities


class _Mix(NamedTuple):
    """The product of the risks' mean factors. Risks of equal kind and ``p`` form a class."""

    class_of: IntArray
    shares: InexactArray
    """Each state's share of the mean factor, by class, state and point."""
    log_product: InexactArray


class Product(Law):
    """Independent indicators with this ``p``. Nothing is checked; users call ``independent``."""

    is_independent = True

    def __init__(self, p: FloatArray) -> None:
        super().__init__(p, "independent", check=False)
        self.words = self.leading_words = self.d

    def atoms(self) -> tuple[IntArray, FloatArray]:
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

    def count_pmf(self) -> FloatArray:
        pmf = np.ones(1)
        for p in self.p:
            pmf = np.convolve(pmf, [1 - p, p])
        return pmf

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        variances = self.p * (1 - self.p)
        return variances[:, None] * columns

    def mix(self, logs: InexactArray, kinds: IntArray) -> _Mix:
        # A pair sorts fastest as one complex number.
        pairs, class_of, sizes = np.unique(kinds + 1j * self.p, return_inverse=True, return_counts=True)
        class_logs, class_p = logs[pairs.real.astype(int)], pairs.imag
        chances = np.stack([1 - class_p, class_p], axis=1)

        log_scale = class_logs.real.max(axis=1)  # Taken out, so that nothing overflows.
        terms = np.exp(class_logs - log_scale[:, None]) * chances[:, :, None]
        means = terms.sum(axis=1)
        means[means == 0] = LEAST_MODULUS
        log_product = real_matmul(sizes.astype(float), log_scale + safe_log(means))
        return _Mix(class_of, terms / means[:, None], log_product)

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        return self.mix(logs, kinds).log_product

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        mix = self.mix(logs, kinds)
        return MixByState(mix.class_of, mix.shares * np.exp(mix.log_product))

    def tilted(self, scores: FloatArray) -> Law:
        return Product(expit(logit(self.p) + scores))

    def reordered(self, order: list[int]) -> Law:
        return Product(self.p[order])

    def common_factors(self) -> CommonFactors:
        always_off = np.zeros((1, 1), np.uint8)
        return ListedFactors(always_off, np.ones(1), np.zeros(self.d, int), np.column_stack([self.p, self.p]))

    def draw(self, words: WordArray) -> BitArray:
        return (words < self._cuts[:, None]).view(np.uint8)

    def draw_from(self, stream: WordArray, n: int) -> BitArray:
        from gfgm_sim.bernoulli import lazy_bits

        out = np.empty((self.d, n), np.uint8)
        only_roots = np.full(self.d, -1)
        lazy_bits.descend(only_roots, np.column_stack([self._cuts, self._cuts]), np.arange(self.d), stream, out)
        return out

    @cached_property
    def _cuts(self) -> WordArray:
        """The word below which each risk is on."""
        return np.ldexp(self.p.clip(max=LARGEST_BELOW_ONE), 64).astype(np.uint64)


def independent(p: Probabilities) -> Law:
    """Independent indicators, which make the risks independent.

    >>> independent([0.5, 0.25]).pmf()
    array([0.375, 0.375, 0.125, 0.125])
    """
    chances, labels = labelled_probabilities(p)
    return Product(chances).labelled(labels)
