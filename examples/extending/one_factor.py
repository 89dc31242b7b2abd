"""A law of the indicators with one common factor, such as the state of the economy."""

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.bernoulli import Law


class OneFactor(Law):
    """The factor takes level ``k`` with probability ``weights[k]``.

    Given that, the indicators are independent, and ``I_j`` is 1 with probability ``chances[k][j]``.
    """

    def __init__(self, weights, chances):
        self.weights, self.chances = np.array(weights), np.array(chances)
        self.uniforms = 1 + self.chances.shape[1]  # One for the factor, and one for each risk.
        super().__init__(p=self.weights @ self.chances, name="one-factor")

    def log_mix(self, logs, kinds):
        by_level = []
        for weight, on in zip(self.weights, self.chances, strict=True):
            log_chances = np.log(np.column_stack([1 - on, on]))
            log_means = logsumexp(logs[kinds] + log_chances[:, :, None], axis=1)  # By risk and point.
            by_level.append(np.log(weight) + log_means.sum(axis=0))
        return logsumexp(by_level, axis=0)

    def from_uniforms(self, uniforms):
        level = np.searchsorted(np.cumsum(self.weights[:-1]), uniforms[0])
        return uniforms[1:] < self.chances[level].T
