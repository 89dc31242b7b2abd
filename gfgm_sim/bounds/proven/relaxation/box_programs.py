"""Step 4: the least of ``plane - multipliers @ (signs - mean signs)``, over the signs whose scores lie in the box.

For each box that is a small linear program. Its variables are the signs, between -1 and 1, and the scores' offsets from
the centre, within the radii. It has one equation for each score. All boxes take steps of the dual simplex method at
once. Any duals give a bound, so a program need not be finished, and its basis also serves the next multipliers.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.proven.relaxation.boxes import Boxes
from gfgm_sim.bounds.proven.relaxation.planes import Planes
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray, IntArray

_MOST_PIVOTS = 30
"""A few are usual."""
_FEASIBLE = 1e-7
_LEAST_PIVOT = 1e-7
"""Relative to the leaving variable's own. A smaller one would make the basis nearly singular."""


class Minima(NamedTuple):
    """The boxes whose programs were finished, and the signs that solve them."""

    rows: IntArray
    signs: FloatArray


class BoxPrograms:
    """The programs of all boxes. ``set_multipliers`` sets their costs."""

    def __init__(self, terms: FloatArray, boxes: Boxes) -> None:
        self._terms, self._boxes = terms, boxes
        self._kinds, count = terms.shape
        self._columns = np.vstack([terms, -np.eye(count)])
        capacity = len(boxes.centres)
        self._bases = np.tile(self._kinds + np.arange(count), (capacity, 1))
        self._inverses = np.tile(-np.eye(count), (capacity, 1, 1))
        self.bounds = np.full(capacity, np.inf)
        """By box: no signs in it cost less. It is infinite for a free row."""

    def inherit(self, rows: IntArray, parents: IntArray) -> None:
        self._bases[rows], self._inverses[rows] = self._bases[parents], self._inverses[parents]

    def set_multipliers(self, planes: Planes, multipliers: FloatArray, mean_signs: FloatArray) -> None:
        """The term ``multipliers @ (signs - mean_signs)`` has the mean 0 under every law, so it may be subtracted."""
        self._planes, self._multipliers, self._rebate = planes, multipliers, multipliers @ mean_signs
        self.bounds[:] = np.inf
        self._reduced_costs(self._boxes.live)

    def marginal_costs(self, rows: IntArray) -> FloatArray:
        """Of each sign in these boxes, with the box's own constraints in the Lagrangian."""
        return -self._duals(rows) @ self._terms.T

    def solve(self, rows: IntArray, goal: float) -> Minima:
        """Raise the bounds of these boxes, each until it reaches the goal or its program is finished."""
        finished_rows, finished_signs = [rows[:0]], [np.empty((0, self._kinds))]
        for _ in range(_MOST_PIVOTS):
            reduced = self._reduced_costs(rows)
            is_short = self.bounds[rows] < goal
            rows, reduced = rows[is_short], reduced[is_short]
            if not len(rows):
                break
            values, excesses = self._basic_solutions(rows, reduced)
            is_finished = excesses.max(axis=1) < _FEASIBLE
            finished_rows.append(rows[is_finished])
            finished_signs.append(values[is_finished, : self._kinds].clip(-1, 1))

            rows, reduced, excesses = rows[~is_finished], reduced[~is_finished], excesses[~is_finished]
            steepest = (excesses / np.linalg.norm(self._inverses[rows], axis=1)).argmax(axis=1)
            rows = self._pivot(rows, reduced, leaving=steepest)
        return Minima(np.concatenate(finished_rows), np.vstack(finished_signs))

    def _duals(self, rows: IntArray) -> FloatArray:
        bases = self._bases[rows]
        of_signs = -self._multipliers[bases.clip(max=self._kinds - 1)]
        of_offsets = np.take_along_axis(self._planes.gradients[rows], (bases - self._kinds).clip(min=0), axis=1)
        return np.einsum("bij,bj->bi", self._inverses[rows], np.where(bases < self._kinds, of_signs, of_offsets))

    def _reduced_costs(self, rows: IntArray) -> FloatArray:
        """By box and variable. The bounds are set on the way: each variable sits at the end where it costs least."""
        duals = self._duals(rows)
        reduced = -duals @ self._columns.T
        of_signs, of_offsets = reduced[:, : self._kinds], reduced[:, self._kinds :]
        of_signs -= self._multipliers
        of_offsets += self._planes.gradients[rows]
        savings = np.abs(of_signs).sum(axis=1) + (np.abs(of_offsets) * self._boxes.radii[rows]).sum(axis=1)
        at_centre = (duals * self._boxes.centres[rows] - SAME * np.abs(duals)).sum(axis=1)
        self.bounds[rows] = self._planes.heights[rows] + self._rebate + at_centre - savings
        return reduced

    def _radii(self, rows: IntArray) -> FloatArray:
        return np.hstack([np.ones((len(rows), self._kinds)), self._boxes.radii[rows]])

    def _basic_solutions(self, rows: IntArray, reduced: FloatArray) -> tuple[FloatArray, FloatArray]:
        """All variables, and how far each basic one is out of its range."""
        radii, bases = self._radii(rows), self._bases[rows]
        values = -np.sign(reduced) * radii
        np.put_along_axis(values, bases, 0, axis=1)
        basic = np.einsum("bij,bi->bj", self._inverses[rows], self._boxes.centres[rows] - values @ self._columns)
        np.put_along_axis(values, bases, basic, axis=1)
        return values, np.abs(basic) - np.take_along_axis(radii, bases, axis=1)

    def _pivot(self, rows: IntArray, reduced: FloatArray, leaving: IntArray) -> IntArray:
        """Move the multipliers along an edge to where the bound is greatest, and return the boxes that are not empty.

        Along the edge the bound is concave, with a kink where each reduced cost changes its sign. So its peak is a
        weighted quantile of the kinks. If it rises without end, the box holds no signs.
        """
        each = np.arange(len(rows))
        edges = self._inverses[rows, :, leaving]
        rates = edges @ self._columns.T
        turns = np.abs(rates) * self._radii(rows)
        pulls = (edges * self._boxes.centres[rows]).sum(axis=1)
        is_empty = np.abs(pulls) > turns.sum(axis=1) * (1 + _FEASIBLE)

        can_enter = np.abs(rates) > _LEAST_PIVOT
        can_enter[each[:, None], self._bases[rows]] = False
        can_enter[each, self._bases[rows, leaving]] = True
        order = np.argsort(np.divide(reduced, rates, where=can_enter, out=np.full_like(rates, np.inf)), axis=1)
        turned = np.cumsum(np.take_along_axis(turns * can_enter, order, axis=1), axis=1)
        at_the_peak = np.minimum((pulls + turned[:, -1]) / 2, turned[:, -1])
        entering = order[each, (turned < at_the_peak[:, None]).sum(axis=1)]

        self._boxes.discard(rows[is_empty])
        self.bounds[rows[is_empty]] = np.inf
        rows = rows[~is_empty]
        self._bases[rows, leaving[~is_empty]] = entering[~is_empty]
        self._inverses[rows] = np.linalg.inv(self._columns[self._bases[rows]])
        return rows
