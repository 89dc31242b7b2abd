"""What every law of the class must satisfy, seen through two linear scores of the indicators.

These are steps 4 and 5 of "From two scores" in ``docs/bounds.md``. The pair of scores is shared among the four corners
of its cell in a grid. The nodes' weights are the columns of a linear program, and each law is a feasible point of it.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.linear.program import Program
from gfgm_sim.support.types import BoolArray, FloatArray, IntArray

_PREMIUM_ROWS = 32
"""About this many nodes of an axis get a row for their stop-loss premium; more would tighten little."""
_ROUND_OFF = 1e-12
"""Added to each premium, so that the comonotone law itself stays feasible."""
_STEP_AND_A_BIT = 1.01
"""A node counts as reachable within one step of the polygon, and a little more for round-off."""


class _Rows(NamedTuple):
    features: FloatArray
    """By node of one axis, and row."""
    upper: FloatArray
    """Every row's lower end is 0."""


class Score:
    """The score ``terms @ I``, with evenly spaced ``nodes`` from its least to its greatest value."""

    def __init__(self, terms: FloatArray, steps: int) -> None:
        self.terms = terms
        self.least = terms.clip(max=0).sum()
        greatest = terms.clip(min=0).sum() + 1e-100  # A score that is always 0 still needs distinct nodes.
        self.nodes = np.linspace(self.least, greatest, steps + 1)
        self.step = self.nodes[1] - self.nodes[0]
        self.middle = self.nodes.mean()

    def rows(self, p: FloatArray) -> _Rows:
        """The mean is fixed by ``p``, and no stop-loss premium passes the one that comonotone terms have."""
        nodes = self.nodes
        retentions = nodes[1 : -1 : max(1, len(nodes) // _PREMIUM_ROWS)]
        deviations = nodes - self.terms @ p
        excesses = np.maximum(nodes[:, None] - retentions, 0)
        width = np.ptp(nodes)  # Scales every row to about 1.
        greatest_premiums = self._comonotone_premiums(p, retentions) / width + _ROUND_OFF
        return _Rows(np.column_stack([deviations, excesses]) / width, upper=np.append(0, greatest_premiums))

    def nodes_around_mean(self, p: FloatArray) -> IntArray:
        above = np.searchsorted(self.nodes, self.terms @ p).clip(1, len(self.nodes) - 1)
        return np.array([above - 1, above])

    def _comonotone_premiums(self, p: FloatArray, retentions: FloatArray) -> FloatArray:
        """As a common uniform rises from 0 to 1, each term steps up once, from its smaller to its larger value."""
        steps_up_at = np.where(self.terms > 0, 1 - p, p)
        order = np.argsort(steps_up_at)
        values = self.least + np.append(0, np.cumsum(np.abs(self.terms[order])))
        probabilities = np.diff(steps_up_at[order], prepend=0, append=1)
        return np.maximum(values - retentions[:, None], 0) @ probabilities


class ScoreGrid(Program):
    """Costs are a matrix by node of the ``first`` and of the ``second`` score.

    Attributes:
        reachable: The nodes of every cell that the scores can fall in.
    """

    def __init__(self, first: Score, second: Score, p: FloatArray) -> None:
        self.first, self.second = first, second
        self.reachable = _reachable(first, second)
        self._first_rows, self._second_rows = first.rows(p), second.rows(p)
        self.upper = np.concatenate([self._first_rows.upper, self._second_rows.upper])
        self.lower = np.zeros(len(self.upper))
        # Scores that always equal their means meet every row, and need the four corners of one cell.
        corners = np.add.outer(first.nodes_around_mean(p) * len(second.nodes), second.nodes_around_mean(p))
        self.feasible = corners.ravel()

    def features(self, columns: IntArray) -> FloatArray:
        first_nodes, second_nodes = np.divmod(columns, len(self.second.nodes))
        return np.hstack([self._first_rows.features[first_nodes], self._second_rows.features[second_nodes]])

    def priced(self, duals: FloatArray) -> FloatArray:
        first_duals, second_duals = np.split(duals, [len(self._first_rows.upper)])
        return np.add.outer(self._first_rows.features @ first_duals, self._second_rows.features @ second_duals)


def _reachable(first: Score, second: Score) -> BoolArray:
    """The pair of scores lies in a convex polygon, in which each risk's pair of terms is an edge, twice.

    With all edges turned to point right, the lower chain takes them by rising slope, and the upper by falling slope.
    """
    terms = np.array([first.terms, second.terms])
    points_left = first.terms < 0
    leftmost_corner = terms[:, points_left].sum(axis=1, keepdims=True)
    edges = np.where(points_left, -terms, terms)
    runs, rises = edges
    by_slope = np.argsort(np.arctan2(rises, runs))

    def chain(order: IntArray) -> FloatArray:
        """Its corners from left to right: a row of first and a row of second scores."""
        from_standstill = np.pad(edges[:, order], ((0, 0), (1, 0)))
        return leftmost_corner + np.cumsum(from_standstill, axis=1)

    def least_near_each_node(x: FloatArray, y: FloatArray) -> FloatArray:
        """Within a step of a node, a convex chain is lowest at the point nearest to its overall minimum."""
        nearest = np.clip(x[y.argmin()], first.nodes - first.step, first.nodes + first.step)
        return np.interp(nearest, x, y)

    lower_x, lower_y = chain(by_slope)
    upper_x, upper_y = chain(by_slope[::-1])
    margin = _STEP_AND_A_BIT * second.step
    bottoms = least_near_each_node(lower_x, lower_y) - margin
    tops = -least_near_each_node(upper_x, -upper_y) + margin
    return (second.nodes >= bottoms[:, None]) & (second.nodes <= tops[:, None])
