"""Drivers: a few common indicators, given which the risks' own are independent.

Each risk hangs on one driver. Once a block's draws are grouped by the drivers' states, a risk has one chance of a loss
along each group, and a sampler can skip from one loss to the next.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gfgm_sim.numerics.arrays import thresholds
from gfgm_sim.numerics.types import BitArray, FloatArray, IntArray, WordArray

if TYPE_CHECKING:
    from gfgm_sim.bernoulli.base import Law


class Stretches(NamedTuple):
    """In stretch ``k``, which is ``draws[starts[k]:stops[k]]``, its driver is in the state ``states[k]``."""

    draws: IntArray
    starts: IntArray
    stops: IntArray
    states: BitArray
    first: IntArray
    """Each driver's first stretch, and at the end the number of stretches. Those of one driver hold each draw once."""


class Drivers(ABC):
    """A law of the indicators, as its drivers and each risk's chances given its own.

    Attributes:
        driver_of: Each risk's driver.
        chances: ``P(I_j = 1)``, by risk and its driver's state.
        first: As in ``Stretches``.
        words: How many random words decide the drivers in one draw.
    """

    def __init__(self, driver_of: IntArray, chances: FloatArray, first: IntArray, words: int) -> None:
        self.driver_of, self.chances, self.first, self.words = driver_of, chances, first, words

    @abstractmethod
    def stretches(self, words: WordArray) -> Stretches:
        """Draw the drivers from words of shape ``(self.words, n)``, and group the draws."""


class ListedDrivers(Drivers):
    """Drivers with a list of outcomes, a column of ``outcomes`` each. One sorting of the draws serves them all."""

    def __init__(self, outcomes: BitArray, weights: FloatArray, driver_of: IntArray, chances: FloatArray) -> None:
        starts_run = np.ones(outcomes.shape, bool)
        starts_run[:, 1:] = outcomes[:, 1:] != outcomes[:, :-1]
        super().__init__(driver_of, chances, first=np.append(0, np.cumsum(starts_run.sum(axis=1))), words=1)
        self._cuts, self._states = thresholds(weights), outcomes[starts_run]
        _, self._first_outcomes = np.nonzero(starts_run)
        _, self._last_outcomes = np.nonzero(np.roll(starts_run, -1, axis=1))

    def stretches(self, words: WordArray) -> Stretches:
        from gfgm_sim.bernoulli import kernels

        count = len(self._cuts) + 1
        chosen = kernels.choose(self._cuts, words[0])
        edges = np.append(0, np.cumsum(np.bincount(chosen, minlength=count)))
        draws = np.argsort(chosen.astype(np.min_scalar_type(count)), kind="stable")  # Short integers sort fastest.
        starts, stops = edges[self._first_outcomes], edges[self._last_outcomes + 1]
        return Stretches(draws.astype(np.uint32), starts, stops, self._states, self.first)


class DrawnDrivers(Drivers):
    """Drivers with a law of their own. Each sorts the draws for itself."""

    def __init__(self, law: "Law", driver_of: IntArray, chances: FloatArray) -> None:
        super().__init__(driver_of, chances, first=2 * np.arange(law.d + 1), words=law.words)
        self._law = law

    def stretches(self, words: WordArray) -> Stretches:
        from gfgm_sim.bernoulli import kernels

        states = self._law.draw(words)
        drivers, n = states.shape
        off_then_on = np.empty(states.size, np.uint32)
        kernels.group_by_state(states, off_then_on.reshape(states.shape))
        counts_on = states.sum(axis=1, dtype=np.uint32)
        edges = np.append(0, np.cumsum(np.column_stack([n - counts_on, counts_on]), dtype=int))
        return Stretches(off_then_on, edges[:-1], edges[1:], np.tile(np.array([0, 1], np.uint8), drivers), self.first)
