"""Known correlations as rows of the linear program: a law that meets them, or a conflict among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import UNLIMITED
from gfgm_sim.bounds.demands import MET, Demand
from gfgm_sim.bounds.linear.cells import Cells, PairRows
from gfgm_sim.bounds.linear.program import Solution
from gfgm_sim.bounds.side import Side
from gfgm_sim.errors import InputError
from gfgm_sim.support.types import FloatArray

_BINDING_DUAL = 1e-12
"""A row whose dual is smaller plays no part in a conflict."""
_AROUND_PROBABILITIES = (-1, 2)
"""A row's range is cut to this. That changes no answer, and a tiny loading cannot put it past the solver's range."""
_TRUSTED_DECIMALS = 9


class Constrained(NamedTuple):
    cells: Cells
    law: Law
    """One law that meets the demands."""


class _Closest(NamedTuple):
    """The weights that come closest to the demands. The solution's value is the sum of their misses."""

    cells: Cells
    solution: Solution

    @property
    def fits(self) -> bool:
        return self.solution.value <= MET


def constrained(p: FloatArray, demands: Sequence[Demand]) -> Constrained:
    """The program with these demands; or else an error that names a conflict."""
    cells, solution = closest = _closest(p, demands)
    if not closest.fits:
        pair_duals = solution.duals[len(p) :]
        binding = [demand for demand, dual in zip(demands, pair_duals, strict=True) if abs(dual) > _BINDING_DUAL]
        suspects = demands if _closest(p, binding).fits else binding
        raise InputError(_describe_conflict(p, _smallest_conflict(p, suspects)))
    # The rows are widened by whatever round-off these weights miss them by, so that the program is surely feasible.
    reached = solution.weights @ cells.features(solution.columns)
    cells.lower = np.minimum(cells.lower, reached)
    cells.upper = np.maximum(cells.upper, reached)
    cells.feasible = solution.columns
    return Constrained(cells, cells.law(solution))


def _closest(p: FloatArray, demands: Sequence[Demand]) -> _Closest:
    cells = Cells(np.arange(len(p)), p, _pair_rows(p, demands))
    pair_rows = len(p) + np.arange(len(demands))
    return _Closest(cells, cells.minimise(np.zeros(cells.shape), UNLIMITED, soft_rows=pair_rows))


def _pair_rows(p: FloatArray, demands: Sequence[Demand]) -> PairRows:
    """``P(both on)`` is the correlation over its loading, plus the product of the two ``p``."""
    first = np.array([demand.first for demand in demands], int)
    second = np.array([demand.second for demand in demands], int)
    loadings = np.array([demand.loading for demand in demands])

    def both_on(correlations: list[float]) -> FloatArray:
        return np.clip(np.array(correlations) / loadings + p[first] * p[second], *_AROUND_PROBABILITIES)

    lower = both_on([demand.low for demand in demands])
    upper = both_on([demand.high for demand in demands])
    return PairRows(first, second, lower, upper)


def _smallest_conflict(p: FloatArray, demands: Sequence[Demand]) -> list[Demand]:
    """Drop in turn each demand without which the rest still conflict."""
    conflict = list(demands)
    for demand in demands:
        others = [other for other in conflict if other is not demand]
        if not _closest(p, others).fits:
            conflict = others
    return conflict


def _describe_conflict(p: FloatArray, conflict: list[Demand]) -> str:
    """Says how far the last demand's correlation can go, given the others."""
    *others, last = conflict
    cells = constrained(p, others).cells
    one_risk = np.eye(len(p))
    both_on = cells.scores(one_risk[last.first]) * cells.scores(one_risk[last.second])

    def furthest(side: Side) -> float:
        probability = side.sign * cells.minimise(side.sign * both_on, UNLIMITED).value
        correlation = last.loading * (probability - p[last.first] * p[last.second])
        return round(correlation, _TRUSTED_DECIMALS) + 0  # Adding 0 turns -0.0 into 0.0.

    low, high = furthest(Side.LOWER), furthest(Side.UPPER)
    cause = f"conflicts with {' and '.join(map(str, others))}; given that," if others else "is out of reach:"
    return f"no law with this p fits: {last} {cause} it can only lie between {low:.6g} and {high:.6g}"
