"""The risks' Euler contributions to measures on one scheme, and their errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.rounding import Filtering
from gfgm_sim.exact.quantiles.view import Row, View
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_SHARE_ELASTICITY = 5
"""Among many small risks, a shift of the total moves a share by at most this many times its proportion."""
_ROUND_OFF = 1e-12
"""Relative, in a share."""


class Shares(NamedTuple):
    """By measure and risk."""

    values: FloatArray
    errors: FloatArray


def shares_of(view: View, law: Law, rows: list[Row]) -> Shares:
    """Shares that add up to each row's value. Their errors include that of the value."""
    shares, doubts = _weighed(view, law, rows)
    totals = np.array([[row.value] for row in rows])
    of_totals = np.array([[row.error + view.scheme.doubt] for row in rows])
    if isinstance(view.rounding, Filtering):
        of_totals = of_totals * np.minimum(_SHARE_ELASTICITY * _proportions(shares), 1)
    return adding_up_to(totals, Shares(shares, doubts + of_totals + _ROUND_OFF * np.abs(shares)))


def adding_up_to(totals: FloatArray, shares: Shares) -> Shares:
    """What the shares leave over of a column of totals is spread over them by their size, and counts as error."""
    left_over = totals - shares.values.sum(axis=1, keepdims=True)
    slivers = left_over * _proportions(shares.values)
    return Shares(shares.values + slivers, shares.errors + np.abs(slivers))


def _proportions(shares: FloatArray) -> FloatArray:
    sizes = np.abs(shares) + TINY
    return sizes / sizes.sum(axis=1, keepdims=True)


def _weighed(view: View, law: Law, rows: list[Row]) -> Shares:
    """The shares as the rows' weights give them, and the doubt that those weights show."""
    # One pass over the transforms answers all weights, in the order in which they were asked.
    asked: list[FloatArray] = []
    for row in rows:
        asked += row.weights if row.blurred is None else [*row.weights, row.blurred]
        asked += [row.rival.outcomes] if row.rival else []
    answers: Iterator[FloatArray] = iter(view.scheme.allocate(law, asked) if asked else [])

    shares, doubts = np.zeros((2, len(rows), view.risks.d))
    for k, row in enumerate(rows):
        shares[k] = row.added_shares
        if versions := [next(answers) for _ in row.weights]:
            shares[k] += versions[0]
            doubts[k] = np.ptp(versions, axis=0) + _noise_in_shares(view, row.weights[0]) * np.abs(versions[0])
        if row.blurred is not None:
            assert isinstance(view.scheme, Lattice)
            part = view.mass_of(row.blurred)
            doubts[k] += part * _widest_deviation(view.scheme, means=next(answers) / part)
        if row.rival:
            distances = np.abs(row.rival.shares - next(answers))
            doubts[k] = np.maximum(doubts[k], (row.rival.parts[:, None] * distances).max(axis=0))
    return Shares(shares, doubts)


def _noise_in_shares(view: View, weights: FloatArray) -> float:
    """Relative. An FFT's round-off is the same at every point, so it counts for more where the outcomes are rare."""
    return view.scheme.noise * np.abs(weights).max() if isinstance(view.scheme, Lattice) else 0.0


def _widest_deviation(lattice: Lattice, means: FloatArray) -> FloatArray:
    """The largest mean absolute deviation that risks with these means can have between their floors and caps."""
    widths = lattice.caps - lattice.floors
    heights = (means - lattice.floors).clip(0, widths)
    return 2 * heights * (widths - heights) / widths
