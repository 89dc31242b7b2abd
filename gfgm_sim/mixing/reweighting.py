"""A reweighting of the states' outcomes, as further factors in a rule's mixed products."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray

LogMix: TypeAlias = Callable[[InexactArray, IntArray], InexactArray]


class Reweighting(NamedTuple):
    """A factor for each state of some of ``d`` risks."""

    d: int
    risks: IntArray
    logs: FloatArray
    """By risk and state."""

    @classmethod
    def by(cls, log_factors: FloatArray) -> "Reweighting":
        """From every risk's. Its largest factor becomes 1, so that a huge one costs the likely outcomes no digits."""
        relative = log_factors - log_factors.max(axis=1, keepdims=True)
        risks = np.flatnonzero(relative.any(axis=1))
        return cls(len(relative), risks, relative[risks])

    @classmethod
    def of(cls, scores: FloatArray) -> "Reweighting":
        """By ``exp(scores @ I)``, for two states."""
        return cls.by(np.outer(scores, [0, 1]))

    def times(self, logs: InexactArray, kinds: IntArray) -> tuple[InexactArray, IntArray]:
        """The arguments of ``log_mix`` with these factors multiplied in. Each such risk gets a kind of its own."""
        own_kinds = kinds.copy()
        own_kinds[self.risks] = len(logs) + np.arange(len(self.risks))
        return np.concatenate([logs, logs[kinds[self.risks]] + self.logs[:, :, None]]), own_kinds

    def alone(self) -> tuple[InexactArray, IntArray]:
        """The arguments of ``log_mix`` for these factors and no others."""
        return self.times(np.zeros((1, self.logs.shape[1], 1)), np.zeros(self.d, int))

    def log_mean(self, log_mix: LogMix) -> float:
        """Of the factors' product, under a law."""
        return float(log_mix(*self.alone())[0])

    def normalised(self, log_mix: LogMix) -> "Reweighting":
        """Scaled so that their product has a mean of 1: the density of the reweighted law."""
        logs = self.logs.copy()
        logs[:1] -= self.log_mean(log_mix)
        return self._replace(logs=logs)
