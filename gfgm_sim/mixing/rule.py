"""The interface of a mixing rule.

Each risk ``j`` is in one of ``K`` states ``I_j``, and given their states the risks are independent. So for any
functions ``f_j``, ``E[prod_j f_j(X_j)]`` is a mixture of products of conditional means. A rule computes that mixture.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray, WordArray

COMPLEX_STEP = 1e-8
"""``Im E[exp(i h Y)] / h`` is ``E[Y]`` within ``h^2``, which at this step is round-off for ``|Y| <= 1``."""


class MixByState(NamedTuple):
    """``parts[rows[j], s]`` is ``E[1{I_j = s} prod_k f_k(I_k)]`` at each point. Risks may share a row."""

    rows: IntArray
    parts: InexactArray


class IndependentStates(NamedTuple):
    """A rule as a mixture of parts, within each of which the states are independent."""

    weights: FloatArray
    chances: FloatArray
    """By part, risk and state."""


class MixingRule(ABC):
    """The joint law of the states of ``d`` risks."""

    d: int
    state_count: int
    """``K``."""
    words: int
    """How many random words ``draw`` needs for one draw."""
    leading_words = 1
    """How many of them, from the first on, are worth stratifying."""
    is_independent = False
    """Whether the states are independent by the rule's very form."""

    @abstractmethod
    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        """``log E[prod_j f_j(I_j)]`` at each of several points, where ``logs[kinds[j], s]`` is ``log f_j(s)``."""

    @abstractmethod
    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        """The mixed product of ``log_mix``, parted by each risk's state, for factors with ``|f| <= 1``."""

    @abstractmethod
    def draw(self, words: WordArray) -> IntArray:
        """States of shape ``(d, n)``, from words of shape ``(self.words, n)``, which it may overwrite.

        They have the smallest unsigned type that holds them.
        """

    @abstractmethod
    def conditioned(self, log_factors: FloatArray) -> MixingRule:
        """The rule with each outcome reweighted by ``prod_j exp(log_factors[j, I_j])``, as a stress needs it."""

    def draw_from(self, stream: WordArray, n: int) -> IntArray:
        """``n`` independent draws from a stream of words. A rule that needs many words may have a cheaper way."""
        from gfgm_sim.support.words import random_words

        return self.draw(random_words(stream, self.words, n))

    def swappable_classes(self, kinds: IntArray) -> IntArray:
        """Labels that are equal for risks which can swap places without changing the model."""
        factors_of_one = np.zeros((kinds.max() + 1, self.state_count, 1))
        rows = self.mix_by_state(factors_of_one, kinds).rows
        _, classes = np.unique(kinds * self.d + rows, return_inverse=True)
        return classes

    def sums_by_state(self, scores: FloatArray) -> FloatArray:
        """``E[1{I_j = s} sum_k Y_k]`` by risk and state, where ``Y_k = scores[k, I_k]``.

        The derivative of a mixed product is taken by a complex step (Squire and Trapp 1998).
        """
        size = np.abs(scores).max(axis=1).sum() or 1.0
        distinct, kinds = np.unique(scores, axis=0, return_inverse=True)
        rows, parts = self.mix_by_state(1j * COMPLEX_STEP * distinct[:, :, None] / size, kinds)
        return np.asarray(parts[rows, :, 0].imag * size / COMPLEX_STEP)

    def covariances(self, scores: FloatArray) -> FloatArray:
        """``Cov(Y_j, sum_k Y_k)`` for each risk, for scores with a mean of 0."""
        return (scores * self.sums_by_state(scores)).sum(axis=1)

    def covariance_matrix(self, scores: FloatArray) -> FloatArray:
        """``Cov(Y_j, Y_k)``, for scores with a mean of 0."""
        alone = (scores * (np.arange(self.d) == k)[:, None] for k in range(self.d))
        return np.array([(scores * self.sums_by_state(each)).sum(axis=1) for each in alone])

    def independent_states(self, most: int) -> IndependentStates | None:
        """None unless the rule is given as a mixture of at most so many parts."""
        return None
