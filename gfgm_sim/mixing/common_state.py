"""The rule under which all risks share one state, such as a node of a quadrature over a common factor."""

import numpy as np
from scipy.special import softmax

from gfgm_sim.mixing.rule import IndependentStates, MixByState, MixingRule
from gfgm_sim.numerics.arrays import log_dot, real_matmul, safe_log, thresholds
from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray, WordArray


class CommonState(MixingRule):
    """With probability ``weights[s]``, all ``d`` risks are in the state ``s``. Nothing is checked."""

    words = 1

    def __init__(self, d: int, weights: FloatArray) -> None:
        self.d, self.weights, self.state_count = d, weights, len(weights)

    def _log_terms(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        """``log(weights[s] prod_j f_j(s))``, by state and point."""
        sizes = np.bincount(kinds, minlength=len(logs)).astype(float)
        log_products = real_matmul(sizes, logs.reshape(len(logs), -1)).reshape(logs.shape[1:])
        return log_products + safe_log(self.weights)[:, None]

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        return log_dot(np.ones(self.state_count), self._log_terms(logs, kinds))

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        return MixByState(np.zeros(self.d, int), np.exp(self._log_terms(logs, kinds))[None])

    def covariances(self, scores: FloatArray) -> FloatArray:
        return scores @ (self.weights * scores.sum(axis=0))

    def covariance_matrix(self, scores: FloatArray) -> FloatArray:
        return (scores * self.weights) @ scores.T

    def independent_states(self, most: int) -> IndependentStates | None:
        states = np.flatnonzero(self.weights)
        if len(states) > most:
            return None
        chances = np.eye(self.state_count)[states, None]
        return IndependentStates(self.weights[states], chances.repeat(self.d, axis=1))

    def conditioned(self, log_factors: FloatArray) -> "CommonState":
        return CommonState(self.d, softmax(safe_log(self.weights) + log_factors.sum(axis=0)))

    def draw(self, words: WordArray) -> IntArray:
        states = np.flatnonzero(self.weights).astype(np.min_scalar_type(self.state_count - 1))
        chosen = np.searchsorted(thresholds(self.weights[states]), words[0], side="right")
        return np.tile(states[chosen], (self.d, 1))
