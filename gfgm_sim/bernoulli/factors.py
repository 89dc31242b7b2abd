"""A reweighting by ``exp(scores @ I)``, as further factors in a law's mixed products."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray

LogMix: TypeAlias = Callable[[InexactArray, IntArray], InexactArray]


class Factors(NamedTuple):
    """A factor for each state of some of ``d`` risks."""

    d: int
    risks: IntArray
    logs: FloatArray
    """By risk and state."""

    @classmethod
    def of(cls, scores: FloatArray) -> "Factors":
        """Each risk's larger factor is 1, so that a huge score costs the likely outcomes no digits."""
        risks = np.flatnonzero(scores)
        return cls(len(scores), risks, np.outer(scores[risks], [-1, 1]).clip(max=0))

    def times(self, logs: InexactArray, kinds: IntArray) -> tuple[InexactArray, IntArray]:
        """The arguments of ``log_mix`` with these factors multiplied in. Each such risk gets a kind of its own."""
        own_kinds = kinds.copy()
        own_kinds[self.risks] = len(logs) + np.arange(len(self.risks))
        return np.concatenate([logs, logs[kinds[self.risks]] + self.logs[:, :, None]]), own_kinds

    def alone(self) -> tuple[InexactArray, IntArray]:
        """The arguments of ``log_mix`` for these factors and no others."""
        return self.times(np.zeros((1, 2, 1)), np.zeros(self.d, int))

    def log_mean(self, log_mix: LogMix) -> float:
        """Of the factors' product, under a law."""
        return float(log_mix(*self.alone())[0])

    def normalised(self, log_mix: LogMix) -> "Factors":
        """Scaled so that their product has a mean of 1: the density of the reweighted law."""
        logs = self.logs.copy()
        logs[:1] -= self.log_mean(log_mix)
        return self._replace(logs=logs)
