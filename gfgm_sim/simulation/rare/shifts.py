"""Outcomes with known chances, and how large a standard error must be for the rarest of them not to matter."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.numerics.types import FloatArray, IntArray

MOST_UNSEEN = {0.5: 0.4, 3.0: 1.0, 10.0: 2.5}
"""The outcomes that a run expects so many times may make up so many standard errors.

What is never drawn is a bias, and one of 0.4 standard errors takes a 95% interval to 93%. What is drawn a few
times is partly in the standard error already.
"""

_LARGEST_MISS = 1e100
"""Its square is still finite when it is summed over all risks and weighted by their boosts."""


class Shifts(NamedTuple):
    """Rows of discrete laws, of the amounts by which something moves the total from its usual value."""

    shifts: FloatArray
    chances: FloatArray
    copies: IntArray
    """How many risks each row stands for."""
    resolution: float = 0.0
    """Shifts that differ by less than this cannot be told apart."""
    boosts: FloatArray | float = 1.0
    """How many times more often than its chance each outcome is drawn."""

    def rows(self, chosen: IntArray | slice) -> "Shifts":
        boosts = self.boosts[chosen] if isinstance(self.boosts, np.ndarray) else self.boosts
        return Shifts(self.shifts[chosen], self.chances[chosen], self.copies[chosen], self.resolution, boosts)

    def at_least(self) -> "Shifts":
        """With each shift as near to zero as the resolution allows."""
        sizes = (np.abs(self.shifts) - self.resolution).clip(min=0)
        return self._replace(shifts=np.sign(self.shifts) * sizes)


Effect: TypeAlias = Callable[[Shifts], FloatArray]
"""How far each outcome moves an estimate, for each unit of its chance."""


class Allowance(NamedTuple):
    stderr: float
    """The least standard error beside which the rarest outcomes, taken together, do not matter."""
    blame: FloatArray
    """For one risk of each row, the mean square of what the draws miss."""


def allowance(outcomes: Shifts, effect: Effect, draws: float) -> Allowance:
    """For each count in ``MOST_UNSEEN``, the draws miss what lies beyond the effect that they reach that often."""
    # An outcome that is drawn more often than its due counts for less each time.
    possible = np.nonzero(outcomes.chances > 0)
    rows, boosts = possible[0], np.broadcast_to(outcomes.boosts, outcomes.chances.shape)[possible]
    chances = outcomes.chances[possible] * boosts * outcomes.copies[rows]
    sizes = np.abs(effect(outcomes)[possible]) / boosts
    certain_sizes = np.abs(effect(outcomes.at_least())[possible]) / boosts if outcomes.resolution else sizes

    largest_first = np.argsort(-sizes, kind="stable")  # The rows are sorted runs, which this merges.
    expected = draws * np.cumsum(chances[largest_first])
    places = np.minimum(expected.searchsorted(list(MOST_UNSEEN)), len(sizes) - 1)
    reached = sizes[largest_first[places]]

    def missed_beyond(size: float) -> FloatArray:
        return (certain_sizes - size).clip(0, _LARGEST_MISS)

    biases = np.array([(chances * missed_beyond(size)).sum() for size in reached])
    stderrs = biases / list(MOST_UNSEEN.values())
    worst = stderrs.argmax()
    blame = np.bincount(rows, chances * missed_beyond(reached[worst]) ** 2, len(outcomes.copies)) / outcomes.copies
    return Allowance(float(stderrs[worst]), blame)
