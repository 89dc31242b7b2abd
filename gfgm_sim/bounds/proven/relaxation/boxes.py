"""Step 2: boxes that together cover the scores of every outcome."""

import numpy as np

from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

_ON_A_FACE = 1e-6
"""A point this close to a box counts as inside. That only prices a column, and proves nothing."""


class Boxes:
    """A table of fixed length, with a row for each box. A row is free again once its box is known to be empty.

    At first the boxes are slabs across the first score.
    """

    def __init__(self, scores: int, slabs: int, capacity: int) -> None:
        self.centres = np.zeros((capacity, scores))
        self.radii = np.ones((capacity, scores))
        self._is_live = np.arange(capacity) < slabs
        self.centres[:slabs, 0] = (2 * np.arange(slabs) + 1) / slabs - 1
        self.radii[:slabs, 0] = 1 / slabs

    @property
    def live(self) -> IntArray:
        return np.flatnonzero(self._is_live)

    @property
    def free(self) -> IntArray:
        return np.flatnonzero(~self._is_live)

    def discard(self, rows: IntArray) -> None:
        self._is_live[rows] = False

    def halve(self, rows: IntArray, scores: IntArray) -> IntArray:
        """Cut each box across one score. Its lower half keeps its row, and the upper halves' rows are returned."""
        uppers = self.free[: len(rows)]
        self.radii[rows, scores] /= 2
        self.radii[uppers], self.centres[uppers] = self.radii[rows], self.centres[rows]
        self.centres[rows, scores] -= self.radii[rows, scores]
        self.centres[uppers, scores] += self.radii[rows, scores]
        self._is_live[uppers] = True
        return uppers

    def hold(self, points: FloatArray) -> BoolArray:
        """By point and live box."""
        live = self.live
        is_inside = np.ones((len(points), len(live)), bool)
        for values, centres, radii in zip(points.T, self.centres[live].T, self.radii[live].T, strict=True):
            is_inside &= np.abs(values[:, None] - centres) <= radii + _ON_A_FACE
        return is_inside
