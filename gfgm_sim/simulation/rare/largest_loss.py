"""How much of a tail lies beyond the draws, by conditioning on all but the largest loss (Asmussen and Kroese 2006)."""

import numpy as np

from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support.compiling import compiled

_EQUAL_LOSSES = 1e-7
"""A drawn loss and a quantile that differ by less than this share are the same value."""


class LargestLoss:
    """For risks whose ``values`` rise along each kind's row, with ``chances`` by kind, state and value."""

    def __init__(self, values: FloatArray, chances: FloatArray, kind_of: IntArray) -> None:
        self._values, self._kind_of = np.ascontiguousarray(values), kind_of
        self._chances_from, self._means_from = _sums_from(chances), _sums_from(chances * values[:, None])

    def excesses(self, losses: FloatArray, states: IntArray, shortfalls: FloatArray) -> FloatArray:
        """For each draw, an estimate of the mean excess of the total over a level, of which it is so far short.

        Each risk in turn is integrated over the values at which it is the largest one.
        """
        return _excesses(self._values, self._chances_from, self._means_from, self._kind_of, losses, states, shortfalls)


@compiled
def _excesses(
    values: FloatArray,
    chances_from: FloatArray,
    means_from: FloatArray,
    kind_of: IntArray,
    losses: FloatArray,
    states: IntArray,
    shortfalls: FloatArray,
) -> FloatArray:
    n = len(shortfalls)
    largest, second_largest, excess = np.full(n, -np.inf), np.full(n, -np.inf), np.zeros(n)
    for row in losses:
        for i in range(n):
            second_largest[i] = max(second_largest[i], min(row[i], largest[i]))
            largest[i] = max(largest[i], row[i])
    for j, kind in enumerate(kind_of):
        own_values = values[kind]
        for i in range(n):
            rival = second_largest[i] if losses[j, i] == largest[i] else largest[i]
            to_reach_level = losses[j, i] + shortfalls[i]
            least = max(to_reach_level, rival - _EQUAL_LOSSES * abs(rival))
            if least <= own_values[-1]:
                first, state = np.searchsorted(own_values, least), states[j, i]
                excess[i] += means_from[kind, state, first] - to_reach_level * chances_from[kind, state, first]
    return excess


def _sums_from(cells: FloatArray) -> FloatArray:
    """Along the last axis, the sum from each cell on."""
    return np.ascontiguousarray(np.cumsum(cells[..., ::-1], axis=-1)[..., ::-1])
