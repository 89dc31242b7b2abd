"""Known correlations as rows of the linear program: a law that meets them, or a conflict among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import UNLIMITED, Budget
from gfgm_sim.bounds.constraints import MET, CorrelationConstraint, both_on_range
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.linear.cells import Cells, PairRows
from gfgm_sim.bounds.linear.program import Solution
from gfgm_sim.errors import InputError
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

_AROUND_PROBABILITIES = (-1, 2)
"""A row's range is cut to this. That changes no answer, and a tiny loading cannot put it past the solver's range."""
_TRUSTED_DECIMALS = 9
_MOST_LISTED = 15


class Constrained(NamedTuple):
    cells: Cells
    law: Law
    """One law that meets the constraints."""


def constrained(p: FloatArray, constraints: Sequence[CorrelationConstraint], budget: Budget) -> Constrained:
    """The program with these constraints; or else an error that names a conflict.

    Whether there is one is settled whatever the time. The search for a small one ends with the budget.
    """
    cells, solution = _closest(p, constraints, UNLIMITED)
    if solution.value > MET:
        raise InputError(f"no law with this p fits: {_describe_conflict(p, constraints, budget)}")
    # The rows are widened by whatever round-off these weights miss them by, so that the program is surely feasible.
    reached = solution.weights @ cells.features(solution.columns)
    cells.lower = np.minimum(cells.lower, reached)
    cells.upper = np.maximum(cells.upper, reached)
    cells.feasible = solution.columns
    return Constrained(cells, cells.law(solution))


def is_feasible(p: FloatArray, constraints: Sequence[CorrelationConstraint]) -> bool:
    """Whether some law with this ``p`` meets all the constraints."""
    return not constraints or bool(_closest(p, constraints, UNLIMITED)[1].value <= MET)


def each_is_feasible(p: FloatArray, constraints: Sequence[CorrelationConstraint]) -> bool:
    """Whether each constraint alone is within Fréchet's bounds. This needs no program."""
    rows = _pair_rows(p, constraints)
    least, greatest = both_on_range(p[rows.first], p[rows.second])
    return bool(np.all((rows.lower <= greatest + MET) & (rows.upper >= least - MET)))


def _closest(p: FloatArray, constraints: Sequence[CorrelationConstraint], budget: Budget) -> tuple[Cells, Solution]:
    """The weights that come closest to the constraints, unless a miss is proven first. Its value sums the misses."""
    group_of = np.zeros(len(p), int) if _are_common(constraints) else np.arange(len(p))
    rows = _pair_rows(p, constraints)
    cells = Cells(group_of, p, rows._replace(first=group_of[rows.first], second=group_of[rows.second]))
    pair_rows = len(cells.sizes) + np.arange(len(constraints))
    return cells, cells.minimise(np.zeros(cells.shape), budget, soft_rows=pair_rows, enough=MET)


def _are_common(constraints: Sequence[CorrelationConstraint]) -> bool:
    return any(constraint.is_common for constraint in constraints)


def _pair_rows(p: FloatArray, constraints: Sequence[CorrelationConstraint]) -> PairRows:
    """``P(both on)`` is the correlation over its loading, plus the product of the two ``p``."""
    first = np.array([constraint.first for constraint in constraints], int)
    second = np.array([constraint.second for constraint in constraints], int)
    loadings = np.array([constraint.loading for constraint in constraints])

    def both_on(correlations: list[float]) -> FloatArray:
        return np.clip(np.array(correlations) / loadings + p[first] * p[second], *_AROUND_PROBABILITIES)

    lower = both_on([constraint.low for constraint in constraints])
    upper = both_on([constraint.high for constraint in constraints])
    return PairRows(first, second, lower, upper)


def _describe_conflict(p: FloatArray, constraints: Sequence[CorrelationConstraint], budget: Budget) -> str:
    if _are_common(constraints):
        return _describe_common_conflict(p, constraints)
    conflict = _smaller_conflict(p, constraints, budget)
    if len(conflict) > 1 and budget.spent:
        return f"there is a conflict among {_listed(conflict)}. A longer time limit may narrow it down"
    *others, last = conflict
    low, high = _reach_of_the_last(*_among_their_own_risks(p, conflict))
    cause = f"conflicts with {_listed(others)}; given that," if others else "is out of reach:"
    return f"{last} {cause} it can only lie between {low:.6g} and {high:.6g}"


def _describe_common_conflict(p: FloatArray, constraints: Sequence[CorrelationConstraint]) -> str:
    """The count's variance is least on the two whole numbers around its mean, and greatest on 0 and ``d``."""
    d, variance = len(p), p[0] * (1 - p[0])
    fraction = d * p[0] % 1
    least_cov = (fraction * (1 - fraction) - d * variance) / (d * (d - 1))
    for constraint in constraints:
        low, high = constraint.loading * least_cov, constraint.loading * variance
        if constraint.high < low or constraint.low > high:
            return f"{constraint} is out of reach: it can only lie between {low:.6g} and {high:.6g}"
    return " conflicts with ".join(map(str, constraints))


def _smaller_conflict(
    p: FloatArray, constraints: Sequence[CorrelationConstraint], budget: Budget
) -> list[CorrelationConstraint]:
    """A deletion filter (Chinneck and Dravnieks 1991). Whole risks go first, as each halves the programs."""
    if out_of_reach := [constraint for constraint in constraints if _is_out_of_reach(p, constraint)]:
        return out_of_reach[-1:]
    of_each_risk = [
        {constraint for constraint in constraints if risk in (constraint.first, constraint.second)}
        for risk in range(len(p))
    ]
    conflict = list(constraints)
    for dropped in [*of_each_risk, *({constraint} for constraint in constraints)]:
        if budget.spent:
            break
        rest = [constraint for constraint in conflict if constraint not in dropped]
        if 0 < len(rest) < len(conflict):
            _, solution = _closest(*_among_their_own_risks(p, rest), budget)
            if solution.bound > MET:
                conflict = rest
    return conflict


def _is_out_of_reach(p: FloatArray, constraint: CorrelationConstraint) -> bool:
    rows, (least, most) = _pair_rows(p, [constraint]), both_on_range(p[constraint.first], p[constraint.second])
    return bool(rows.lower[0] > most + MET or rows.upper[0] < least - MET)


def _among_their_own_risks(
    p: FloatArray, constraints: Sequence[CorrelationConstraint]
) -> tuple[FloatArray, list[CorrelationConstraint]]:
    """The other risks can be independent of these, so they make no difference."""
    risks = sorted({risk for constraint in constraints for risk in (constraint.first, constraint.second)})
    return p[risks], [
        each._replace(first=risks.index(each.first), second=risks.index(each.second)) for each in constraints
    ]


def _reach_of_the_last(p: FloatArray, conflict: list[CorrelationConstraint]) -> Interval:
    """How far its correlation can go, given the others."""
    *others, last = conflict
    cells = constrained(p, others, UNLIMITED).cells
    one_risk = np.eye(len(p))
    both_on = cells.scores(one_risk[last.first]) * cells.scores(one_risk[last.second])

    def furthest(end: End) -> float:
        probability = end.sign * cells.minimise(end.sign * both_on, UNLIMITED).value
        correlation = last.loading * (probability - p[last.first] * p[last.second])
        return round(correlation, _TRUSTED_DECIMALS) + 0  # Adding 0 turns -0.0 into 0.0.

    return Interval(furthest(End.LOWER), furthest(End.UPPER))


def _listed(constraints: Sequence[CorrelationConstraint]) -> str:
    shown = " and ".join(map(str, constraints[:_MOST_LISTED]))
    return f"{shown} and {len(constraints) - _MOST_LISTED} more" if len(constraints) > _MOST_LISTED else shown
