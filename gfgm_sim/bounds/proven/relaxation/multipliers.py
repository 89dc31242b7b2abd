"""Step 5: the Lagrange multipliers that give the highest limit, by column generation.

Any multipliers give a limit. They are sought as a combination of a few directions, so the master program has a few rows
however large the book is. A column is a vector of signs in a box, and costs the height of that box's plane.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.linear.column_generation import Columns, Pricing, column_generation
from gfgm_sim.bounds.proven.relaxation.box_programs import BoxPrograms, Minima
from gfgm_sim.bounds.proven.relaxation.boxes import Boxes
from gfgm_sim.bounds.proven.relaxation.planes import Planes
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support.linear import Master, Optimum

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

        def costs(columns: Columns) -> FloatArray:
            return planes.at(columns["box"], columns["signs"] @ self._terms)

        def costs_and_features(columns: Columns) -> tuple[FloatArray, FloatArray]:
            return costs(columns), columns["signs"] @ self._directions

        def slack(optimum: Optimum, pool: Columns) -> float:
            return float(optimum.weights @ planes.slacks[pool["box"]])

        def price(optimum: Optimum, pool: Columns) -> Pricing:
            self._multipliers = self._directions @ optimum.duals + self._irregular
            self._programs.set_multipliers(planes, self._multipliers, self._mean_signs)
            accuracy = max(
                _ACCURACY_IN_SLACKS * slack(optimum, pool), _ACCURACY * max(tolerance, wanted.low - optimum.value)
            )
            goal = min(optimum.value - accuracy, wanted.high)
            entering = _as_columns(*self._cheapest_below(goal))
            return Pricing(entering, self._programs.bounds.min(), goal)

        means, signs = self._mean_signs @ self._directions, np.vstack([self._mean_signs, self._kept])
        start = _as_columns(self._lowest_boxes(planes, signs), signs)
        optimum, pool, limit = column_generation(
            Master(means, means), start, costs_and_features, price, budget, _MOST_ROUNDS
        )

        in_use = np.flatnonzero(optimum.weights > 0)
        reduced_costs = costs(pool) - pool["signs"] @ self._multipliers
        self._kept = pool["signs"][np.union1d(in_use, np.argsort(reduced_costs)[:_KEPT])]
        return MasterSolution(
            optimum.value, float(limit), slack(optimum, pool), pool["box"][in_use], optimum.weights[in_use]
        )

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


def _as_columns(boxes: IntArray, signs: FloatArray) -> Columns:
    columns = np.empty(len(boxes), [("box", np.int64), ("signs", float, signs.shape[1:])])
    columns["box"], columns["signs"] = boxes, signs
    return columns
