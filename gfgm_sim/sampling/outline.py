"""A cheap approximation of a risk's quantile functions, from which its table is filled.

A table needs 8,000 quantiles, and many families find each by a search. But as a function of the depth, the logarithm of
the tail's probability, most quantile functions are so smooth that a few hundred values settle all the others. The
outline is a Chebyshev series on each of a few segments of each tail, and it says how far it may be off.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from gfgm_sim.margins.states import StateLevels
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.sampling.cells import OCTAVES, Cells, levels_at
from gfgm_sim.support.compiling import compiled

_EDGES = np.array([1.0, 3.0, 8.0, 17.0, OCTAVES + 1.0])
"""The depths between the segments. These are short near the other tail's end, at depth 0, where nothing is smooth."""
_SEGMENTS = len(_EDGES) - 1
_MIDDLES, _RADII = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_TERMS = 23
_LAST_TERMS = 4
"""The largest of so many last coefficients measures a series' error. Fewer might all be small by chance."""
_NODES = chebyshev.chebpts2(_TERMS)
"""They include the segment's ends, so that no kink can lie outside them."""
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))


class Outline:
    """Each series is of the quantile itself or of its logarithm, whichever converges better."""

    def __init__(self, quantiles: Callable[[StateLevels], FloatArray], state_count: int) -> None:
        values = quantiles(_levels_of_nodes(state_count)).reshape(-1, _TERMS)
        middles = values[:, _TERMS // 2, None]  # Taken out first, so that a flat part comes back exactly.
        with np.errstate(all="ignore"):
            plain, plain_errors = _series(values - middles)
            of_logs, log_errors = _series(np.log(values / middles))
            least_sizes = np.abs(values).min(axis=1)  # An error in the logarithm is a relative one.
            self._in_logs = log_errors * least_sizes < plain_errors  # False for NaN.
        self._middles = middles.ravel()
        self._series = np.where(self._in_logs[:, None], of_logs, plain)
        self._errors = np.where(self._in_logs, log_errors, plain_errors)

    def read(self, cells: Cells) -> tuple[FloatArray, FloatArray]:
        """The quantiles at ``cells.tails``, and their error in each cell. Either may be NaN."""
        tail = 2 * cells.state + cells.is_upper
        within_tail = np.searchsorted(_EDGES, cells.depths[0]) - 1  # No cell spans an edge, so any of its depths tells.
        segments = tail * _SEGMENTS + within_tail
        places = (cells.depths - _MIDDLES[within_tail]) / _RADII[within_tail]  # From -1 to 1.
        sums = _sum_series(self._series, segments, places)
        middles, in_logs = self._middles[segments], self._in_logs[segments]
        with np.errstate(invalid="ignore", over="ignore"):
            quantiles = np.where(in_logs, middles * np.exp(sums), middles + sums)
            unit_of_error = np.where(in_logs, np.abs(quantiles[0]), 1)
            return quantiles, self._errors[segments] * unit_of_error


@cache
def _levels_of_nodes(state_count: int) -> StateLevels:
    """By state, tail, segment and node."""
    state, side, segment = np.indices((state_count, 2, _SEGMENTS)).reshape(3, -1, 1)
    depths = _MIDDLES[segment] + _RADII[segment] * _NODES
    return levels_at(state, side == 1, 2.0**-depths, shared=True)


def _series(at_nodes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each segment's coefficients, and its error."""
    coefficients = np.einsum("pn,tn->pt", at_nodes, _FROM_NODES)
    return coefficients, np.abs(coefficients[:, -_LAST_TERMS:]).max(axis=1)


@compiled
def _sum_series(series: FloatArray, segments: IntArray, places: FloatArray) -> FloatArray:
    """Sum each cell's series at its column of places, by Clenshaw's recurrence. All cells take each step together.

    From the last term down, ``b[k] = c[k] + 2 x b[k + 1] - b[k + 2]``. Without its 2, the final step is the sum.
    """
    last, before_last = np.zeros(places.shape), np.zeros(places.shape)
    coefficients = np.empty(len(segments))
    for term in range(_TERMS - 1, -1, -1):
        factor = 2.0 if term else 1.0
        for cell in range(len(segments)):
            coefficients[cell] = series[np.uint64(segments[cell]), term]
        for row in range(len(places)):
            x, newer, older = places[row], last[row], before_last[row]
            for cell in range(len(segments)):
                older[cell] = factor * x[cell] * newer[cell] + (coefficients[cell] - older[cell])
        last, before_last = before_last, last
    return last
