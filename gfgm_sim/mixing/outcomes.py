"""The rule that lists the outcomes of the states."""

import numpy as np
from scipy import sparse
from scipy.special import softmax

from gfgm_sim.mixing.rule import IndependentStates, MixByState, MixingRule
from gfgm_sim.numerics.arrays import chunks, log_dot, thresholds
from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray, WordArray


class ListedOutcomes(MixingRule):
    """With probability ``weights[a]``, risk ``j`` is in the state ``outcomes[a, j]``. Nothing is checked."""

    words = 1

    def __init__(self, outcomes: IntArray, weights: FloatArray, state_count: int) -> None:
        self.outcomes = outcomes[weights > 0].astype(np.min_scalar_type(state_count - 1))
        self.weights = weights[weights > 0]
        self.d, self.state_count = outcomes.shape[1], state_count

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        counts, flat = self._counts(kinds, len(logs)), logs.reshape(-1, logs.shape[-1])
        blocks = chunks(flat.shape[1], len(self.weights))
        return np.concatenate([log_dot(self.weights, counts @ flat[:, points]) for points in blocks])

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        counts, flat = self._counts(kinds, len(logs)), logs.reshape(-1, logs.shape[-1])
        risks = np.arange(self.d)
        is_in_state = self._counts(risks, self.d).T
        blocks = chunks(flat.shape[1], len(self.weights))
        parts = [is_in_state @ (self.weights[:, None] * np.exp(counts @ flat[:, points])) for points in blocks]
        return MixByState(risks, np.hstack(parts).reshape(self.d, self.state_count, -1))

    def _counts(self, kinds: IntArray, kind_count: int) -> sparse.csr_array:
        """How many risks of each kind are in each state: a row for each outcome, and a column for each such pair."""
        pairs = (kinds * self.state_count + self.outcomes).ravel()
        rows = np.repeat(np.arange(len(self.weights)), self.d)
        shape = len(self.weights), kind_count * self.state_count
        return sparse.csr_array((np.ones(len(pairs)), (rows, pairs)), shape=shape)

    def _chosen(self, by_state: FloatArray) -> FloatArray:
        """``by_state[j, I_j]``, by outcome and risk."""
        return by_state[np.arange(self.d), self.outcomes]

    def covariances(self, scores: FloatArray) -> FloatArray:
        chosen = self._chosen(scores)
        return (self.weights * chosen.sum(axis=1)) @ chosen

    def independent_states(self, most: int) -> IndependentStates | None:
        if len(self.weights) > most:
            return None
        return IndependentStates(self.weights, np.eye(self.state_count)[self.outcomes])

    def conditioned(self, log_factors: FloatArray) -> "ListedOutcomes":
        weights = softmax(np.log(self.weights) + self._chosen(log_factors).sum(axis=1))
        return ListedOutcomes(self.outcomes, weights, self.state_count)

    def draw(self, words: WordArray) -> IntArray:
        chosen = np.searchsorted(thresholds(self.weights), words[0], side="right")
        return self.outcomes.T.take(chosen, axis=1)
