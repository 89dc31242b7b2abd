"""The probabilities of a table's years, from weights that its file may have rounded."""

import math
from dataclasses import dataclass

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.tables.table import Table
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support import inputs

ORD_DECIMALS = 6
"""Oasis writes weights to this many decimals, even if a spreadsheet has since dropped the zeros at their end."""
_ALL_DECIMALS = 17
"""A weight with this many was not rounded: a double has no more."""
_SINGLE_PRECISION = 2e-7
"""The relative error of a weight that was held in 32 bits."""
_MOST_ROUNDING = 0.01
"""Weights that miss a sum of 1 by more are not taken for rounded: 0.5 and 0.4 leave 0.1 to other years."""
_LONG_GAP = 20
"""A run of years without loss that is this many times the usual one has a chance of e^-20."""


@dataclass(frozen=True)
class Years:
    """Either a ``count`` of equally likely years, or the ``probabilities`` of those that are listed."""

    count: int | None = None
    probabilities: FloatArray | None = None

    def __str__(self) -> str:
        if self.probabilities is None:
            return f"{self.count:,} years"
        rest = 1 - math.fsum(self.probabilities)
        others = f" (and a probability of {rest:.6g} for years without loss)" if rest > inputs.MASS_TOLERANCE else ""
        return f"{len(self.probabilities):,} weighted years{others}"


def of_each_year(table: Table, column: str, weights: FloatArray, year: IntArray) -> FloatArray:
    """One weight for each year, where ``year`` numbers the rows' years from 0."""
    _, first = np.unique(year, return_index=True)
    differs = ~np.isclose(weights, weights[first][year], rtol=_SINGLE_PRECISION, atol=0)
    if differs.any():
        k = int(differs.argmax())
        other = first[year[k]]
        raise InputError(
            f"{table.place(column, k)}: is {weights[k]:g}, but the same year has {weights[other]:g} in row "
            f"{table.rows[other]}; a year has one weight"
        )
    return weights[first]


def weighted(name: str, labels: FloatArray, weights: FloatArray, stated: int | None, is_ord: bool) -> Years:
    """``labels`` are the listed years in order, each with its weight. The others hold the rest of the probability."""
    rounding = _rounding(weights, ORD_DECIMALS if is_ord else 0)
    are_equal = np.ptp(weights) == 0
    if are_equal:
        if stated is None:
            count = _implied_count(name, labels, weights[0], rounding=rounding, is_ord=is_ord)
        else:
            count = _confirmed_count(name, labels, weights[0], stated=stated, rounding=rounding, is_ord=is_ord)
        if count:
            return Years(count)
    total = math.fsum(weights)
    if total == 0:
        raise InputError(f"{name}: all weights are 0, perhaps by rounding; set years, the number of years it covers")
    miss = abs(total - 1)
    is_rounded = miss <= min(len(weights) * rounding + _SINGLE_PRECISION, _MOST_ROUNDING)
    has_others = labels[-1] - labels[0] >= len(labels) if stated is None else stated > len(labels)
    if total < 1 and (has_others or not (is_rounded or stated)):
        return Years(probabilities=weights)
    if not is_rounded and stated != len(labels):
        raise InputError(
            f"{name}: the weights of its {len(labels):,} years sum to {total:.6g}, and as probabilities they cannot "
            f"pass 1; if they are relative and every year is listed, set years = {len(labels)}"
        )
    if miss > _SINGLE_PRECISION:
        warn(f"{name}: the weights of the years sum to {total:.8g}, and were scaled to sum to 1")
    return Years(len(labels)) if are_equal and not has_others else Years(probabilities=weights / total)


def _confirmed_count(
    name: str, labels: FloatArray, weight: float, *, stated: int, rounding: float, is_ord: bool
) -> int:
    """The stated number of years if each may have this weight, or else 0."""
    slack = rounding if is_ord else min(rounding, _MOST_ROUNDING * weight)
    if abs(weight - 1 / stated) <= slack + _SINGLE_PRECISION * weight:
        return stated
    if is_ord and stated != len(labels):
        raise InputError(f"{name}: each period has the weight {weight:g}, but years = {stated}; leave years out")
    return 0


def _implied_count(name: str, labels: FloatArray, weight: float, *, rounding: float, is_ord: bool) -> int:
    """The number of years of which each has this weight, or 0 if there is none."""
    if not 0 < weight <= 1:
        return 0
    span = int(labels[-1] - labels[0]) + 1
    nearest = round(1 / weight)
    is_exact = abs(nearest * weight - 1) <= _SINGLE_PRECISION and nearest >= span
    if not is_ord:
        return nearest if is_exact else 0
    fewest = max(math.ceil(1 / (weight + rounding)), span)
    most = math.floor(1 / (weight - rounding))
    # Periods count from 1, so the last with a loss is usually near the end.
    likely_most = labels[-1] * (1 + _LONG_GAP / len(labels))
    if is_exact and not fewest <= likely_most < nearest:
        return nearest
    if fewest >= most:
        return fewest if fewest == most else 0
    count = nearest if is_exact else _roundest(fewest, most)
    warn(
        f"{name}: the weight {weight:g} is rounded, and fits {fewest:,} to {most:,} periods; "
        f"{count:,} are taken, so set years if that is wrong"
    )
    return count


def _rounding(weights: FloatArray, fewest_decimals: int) -> float:
    """Half a unit of the last decimal that any weight has."""
    enough = (k for k in range(fewest_decimals, _ALL_DECIMALS) if np.array_equal(weights.round(k), weights))
    decimals = next(enough, _ALL_DECIMALS)
    return 0.5 * 10.0**-decimals


def _roundest(low: int, high: int) -> int:
    """The first of the numbers in this range that end in the most zeros."""
    units = (10**zeros for zeros in range(len(str(high)), -1, -1))
    return next(number for unit in units if (number := math.ceil(low / unit) * unit) <= high)
