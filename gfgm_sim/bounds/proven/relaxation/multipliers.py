"""Step 5: the multipliers of the signs that give the highest limit, by column generation.

Any multipliers give a limit. They are sought as a combination of a few directions, so the master program has a few rows
however large the book is. Its columns are signs, each at the height of its box's plane.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.proven.relaxation.box_programs import BoxPrograms, Minima
from gfgm_sim.bounds.proven.relaxation.boxes import Boxes
from gfgm_sim.bounds.proven.relaxation.planes import Planes
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support.linear import Master

_MOST_ROUNDS = 40
_ACCURACY_IN_SLACKS = 0.1
"""Multipliers need be no better than the planes are."""
_ACCURACY = 0.25
"""As a share of the tolerance, or of the distance to the wanted range."""
_ENTERING = 64
"""Columns in a round, and the boxes that are tried first for them."""
_KEPT = 40
"""Unused columns that start the next solve, which then begins near the last multipliers."""
_MOST_FURTHER_DIRECTIONS = 8
_TIE_BREAK = 1e-9
"""The size of a fixed perturbation of the multipliers, without which the simplex method could cycle."""
_NEW_DIRECTION = 1e-6
"""The least part of a direction that the known ones must leave."""


class MasterSolution(NamedTuple):
    """The cheapest mixture of columns found, by the box of each, and the limit that came with it."""

    value: float
    limit: float
    slack: float
    """The mean of its planes' slacks."""
    rows: IntArray
    weights: FloatArray


class Multipliers:
    """Keeps its directions and its best columns from one solve to the next."""

    def __init__(self, scores: Scores, boxes: Boxes, programs: BoxPrograms) -> None:
        self._terms, self._mean_signs = scores.terms, scores.mean_signs
        self._boxes, self._programs = boxes, programs
        self._directions = scores.terms
        self._kept = np.empty((0, len(scores.terms)))
        self._irregular = _TIE_BREAK * np.sin(1.0 + np.arange(len(scores.terms))) / len(scores.terms)
        self._multipliers = self._irregular

    def solve(self, planes: Planes, tolerance: float, wanted: Interval, budget: Budget) -> MasterSolution:
        """Until the limit is above the ``wanted`` range, or near the best that these planes and directions allow."""
        means = self._mean_signs @ self._directions
        master = Master(means, means)
        pool = np.vstack([self._mean_signs, self._kept])
        rows = self._lowest_boxes(planes, pool)
        costs = planes.at(rows, pool @ self._terms)
        master.add(costs, pool @ self._directions)

        limit = -np.inf
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            optimum = master.solve()
            self._multipliers = self._directions @ optimum.duals + self._irregular
            self._programs.set_multipliers(planes, self._multipliers, self._mean_signs)
            slack = float(optimum.weights @ planes.slacks[rows])
            accuracy = max(_ACCURACY_IN_SLACKS * slack, _ACCURACY * tolerance, _ACCURACY * (wanted.low - optimum.value))
            goal = min(optimum.value - accuracy, wanted.high)
            entering = self._cheapest_below(goal)
            limit = max(limit, self._programs.bounds.min())
            if limit >= goal or not len(entering.rows) or not rounds_left or budget.spent:
                break
            new_costs = planes.at(entering.rows, entering.signs @ self._terms)
            master.add(new_costs, entering.signs @ self._directions)
            pool, rows = np.vstack([pool, entering.signs]), np.append(rows, entering.rows)
            costs = np.append(costs, new_costs)

        in_use = np.flatnonzero(optimum.weights > 0)
        self._kept = pool[np.union1d(in_use, np.argsort(costs - pool @ self._multipliers)[:_KEPT])]
        return MasterSolution(optimum.value, float(limit), slack, rows[in_use], optimum.weights[in_use])

    def add_direction(self, mixture: MasterSolution) -> None:
        """The mixture meets ``p`` only along the known directions. Add one along which each kind would meet it.

        A kind would be on in the columns where that costs least, until their weights make up its ``p``. Its
        multiplier is the cost in the last of those.
        """
        marginal_costs = self._programs.marginal_costs(mixture.rows).T
        cheapest_first = np.argsort(marginal_costs, axis=1)
        filled = np.cumsum(mixture.weights[cheapest_first], axis=1)
        last = (filled[:, :-1] < (1 + self._mean_signs[:, None]) / 2).sum(axis=1)
        kinds = np.arange(len(last))
        clearing = marginal_costs[kinds, cheapest_first[kinds, last]]

        if self._directions.shape[1] >= self._terms.shape[1] + _MOST_FURTHER_DIRECTIONS:
            self._directions = self._terms
            self._extend(self._multipliers)
        self._extend(clearing)

    def _extend(self, direction: FloatArray) -> None:
        known, *_ = np.linalg.lstsq(self._directions, direction)
        new = direction - self._directions @ known
        if np.abs(new).sum() > _NEW_DIRECTION * np.abs(direction).sum():
            self._directions = np.column_stack([self._directions, new / np.abs(new).sum()])

    def _lowest_boxes(self, planes: Planes, signs: FloatArray) -> IntArray:
        """For each row of signs, the box with the lowest plane among those that hold it."""
        live, points = self._boxes.live, signs @ self._terms
        point, box = np.nonzero(self._boxes.hold(points))
        heights = np.full((len(points), len(live)), np.inf)
        heights[point, box] = planes.at(live[box], points[point])
        return live[heights.argmin(axis=1)]

    def _cheapest_below(self, goal: float) -> Minima:
        """Solve the boxes with the lowest bounds, in growing batches, until some of them give columns."""
        bounds = self._programs.bounds
        waiting = np.argsort(bounds)[: (bounds < goal).sum()]
        batch = _ENTERING
        while True:
            found = self._programs.solve(waiting[:batch], goal)
            waiting, batch = waiting[batch:], 2 * batch
            if len(found.rows) or not len(waiting):
                best = np.argsort(bounds[found.rows])[:_ENTERING]
                return Minima(found.rows[best], found.signs[best])
