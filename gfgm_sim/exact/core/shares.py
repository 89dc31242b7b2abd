"""The risks' shares of measures on one scheme, and their errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.lattice import OnLattice
from gfgm_sim.exact.core.read_off import ComputedTotal, Row
from gfgm_sim.numerics.tolerances import ROUND_OFF, SAME, TINY
from gfgm_sim.numerics.types import FloatArray


class Shares(NamedTuple):
    """By measure and risk."""

    values: FloatArray
    errors: FloatArray


def shares_of(total: ComputedTotal, rows: list[Row]) -> Shares:
    """Shares that add up to each row's value. Their errors include that of the value."""
    shares, errors = _allocated(total, rows)
    values = np.array([[row.value] for row in rows])
    of_values = np.array([[row.error + total.scheme.floor_error] for row in rows])
    if total.rounding:
        of_values = of_values * total.rounding.felt_by_shares(_proportions(shares))
    return adding_up_to(values, Shares(shares, errors + of_values + SAME * np.abs(shares) + ROUND_OFF * np.abs(values)))


def adding_up_to(totals: FloatArray, shares: Shares) -> Shares:
    """What the shares leave over of a column of totals is spread over them by their size, and counts as error."""
    left_over = totals - shares.values.sum(axis=1, keepdims=True)
    slivers = left_over * _proportions(shares.values)
    return Shares(shares.values + slivers, shares.errors + np.abs(slivers))


def _proportions(shares: FloatArray) -> FloatArray:
    sizes = np.abs(shares) + TINY
    return sizes / sizes.sum(axis=1, keepdims=True)


def _allocated(total: ComputedTotal, rows: list[Row]) -> Shares:
    """One pass over the transforms answers all the rows' weights, in the order in which they are asked."""
    asked = [weights for row in rows for weights in _weights_of(row)]
    answers: Iterator[FloatArray] = iter(total.scheme.allocate(total.rule, asked) if asked else [])
    shares, errors = np.zeros((2, len(rows), total.risks.d))
    for k, row in enumerate(rows):
        shares[k] = row.added_shares
        if row.weights is None:
            continue
        own, *others = (next(answers) for _ in range(1 + len(row.other_weights)))
        shares[k] += own
        errors[k] = np.ptp([own, *others], axis=0) + _relative_round_off(total, row.weights) * np.abs(own)
        for check in row.checks:
            errors[k] = np.maximum(errors[k], check.errors(next(answers)))
    return Shares(shares, errors)


def _weights_of(row: Row) -> list[FloatArray]:
    return [] if row.weights is None else [row.weights, *row.other_weights, *(check.weights for check in row.checks)]


def _relative_round_off(total: ComputedTotal, weights: FloatArray) -> float:
    """An FFT's is the same at every point, so it counts for more where the outcomes are rare."""
    return total.scheme.noise * np.abs(weights).max() if isinstance(total.scheme, OnLattice) else 0.0
