"""Common factors: a few indicators, given which the risks' own are independent.

Each risk hangs on one factor. Once a block's draws are grouped by the factors' states, a risk has one chance of a loss
along each group, and a sampler can skip from one loss to the next.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import thresholds
from gfgm_sim.numerics.types import BitArray, FloatArray, IntArray, WordArray


class Groups(NamedTuple):
    """In group ``k``, which is ``draws[starts[k]:stops[k]]``, its factor is in the state ``states[k]``."""

    draws: IntArray
    starts: IntArray
    stops: IntArray
    states: BitArray
    first: IntArray
    """Each factor's first group, and at the end the number of groups. Those of one factor hold each draw once."""


class CommonFactors(ABC):
    """A law of the indicators, as its factors and each risk's chances given its own.

    Attributes:
        factor_of: Each risk's factor.
        chances: ``P(I_j = 1)``, by risk and its factor's state.
        first: As in ``Groups``.
        words: How many random words decide the factors in one draw.
    """

    def __init__(self, factor_of: IntArray, chances: FloatArray, first: IntArray, words: int) -> None:
        self.factor_of, self.chances, self.first, self.words = factor_of, chances, first, words

    @abstractmethod
    def grouped_draws(self, words: WordArray) -> Groups:
        """Draw the factors from words of shape ``(self.words, n)``, and group the draws."""


class ListedFactors(CommonFactors):
    """Factors with a list of outcomes, a column of ``outcomes`` each. One sorting of the draws serves them all."""

    def __init__(self, outcomes: BitArray, weights: FloatArray, factor_of: IntArray, chances: FloatArray) -> None:
        starts_run = np.ones(outcomes.shape, bool)
        starts_run[:, 1:] = outcomes[:, 1:] != outcomes[:, :-1]
        super().__init__(factor_of, chances, first=np.append(0, np.cumsum(starts_run.sum(axis=1))), words=1)
        self._cuts, self._states = thresholds(weights), outcomes[starts_run]
        _, self._first_outcomes = np.nonzero(starts_run)
        _, self._last_outcomes = np.nonzero(np.roll(starts_run, -1, axis=1))

    def grouped_draws(self, words: WordArray) -> Groups:
        from gfgm_sim.bernoulli import kernels

        count = len(self._cuts) + 1
        chosen = kernels.choose(self._cuts, words[0])
        edges = np.append(0, np.cumsum(np.bincount(chosen, minlength=count)))
        draws = np.argsort(chosen.astype(np.min_scalar_type(count)), kind="stable")  # Short integers sort fastest.
        starts, stops = edges[self._first_outcomes], edges[self._last_outcomes + 1]
        return Groups(draws.astype(np.uint32), starts, stops, self._states, self.first)


class DrawnFactors(CommonFactors):
    """Factors with a law of their own. Each sorts the draws for itself."""

    def __init__(self, law: MixingRule, factor_of: IntArray, chances: FloatArray) -> None:
        super().__init__(factor_of, chances, first=2 * np.arange(law.d + 1), words=law.words)
        self._law = law

    def grouped_draws(self, words: WordArray) -> Groups:
        from gfgm_sim.bernoulli import kernels

        states = self._law.draw(words)
        factors, n = states.shape
        off_then_on = np.empty(states.size, np.uint32)
        kernels.group_by_state(states, off_then_on.reshape(states.shape))
        counts_on = states.sum(axis=1, dtype=np.uint32)
        edges = np.append(0, np.cumsum(np.column_stack([n - counts_on, counts_on]), dtype=int))
        return Groups(off_then_on, edges[:-1], edges[1:], np.tile(np.array([0, 1], np.uint8), factors), self.first)
