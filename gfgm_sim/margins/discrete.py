"""Margins on finitely many values."""

from __future__ import annotations

import hashlib
import math

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.errors import InputError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.listed_years import ListedYears
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import EPS, SAME
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.labels import labels_of, order_of


class Discrete(Margin):
    """A risk that takes ``values[k]`` with probability ``probabilities[k]``.

    >>> die = Discrete(range(1, 7), ["1/6"] * 6)
    >>> die.ppf([1 / 6, 1 / 2])
    array([1., 3.])
    """

    is_discrete = True
    years: ListedYears | None = None
    """The events behind the values, if these are the totals of a year loss table."""

    def __init__(self, values: ArrayLike, probabilities: Probabilities) -> None:
        names = labels_of(values)
        order = order_of(labels_of(probabilities), names.names if names else None, "probabilities", "values")
        values, weights = inputs.vector(values, "values"), inputs.pmf(probabilities, "probabilities")
        if len(values) != len(weights):
            raise InputError(f"Discrete got {len(values)} values and {len(weights)} probabilities")
        self._tabulate(values, weights if order is None else weights[order])

    def _tabulate(self, values: FloatArray, weights: FloatArray) -> None:
        """Merge repeated values, and sum each tail from its own end. Whole-number weights are summed exactly."""
        occurs = weights > 0
        self.values, where = np.unique(values[occurs] + 0.0, return_inverse=True)  # Adding 0.0 turns -0.0 into it.
        weights = np.bincount(where, weights[occurs]).astype(float, copy=False)
        up_to_each, from_each_on = np.cumsum(weights), from_each(weights)
        self.probabilities = weights / up_to_each[-1]
        # The cdf and the sf where no value is passed, where one is, and so on.
        self._cdf = np.append(0, up_to_each / up_to_each[-1])
        self._sf = np.append(from_each_on / from_each_on[0], 0)
        self.values.flags.writeable = self.probabilities.flags.writeable = False
        self.atoms = self.values
        self.support = Interval(float(self.values[0]), float(self.values[-1]))
        self.key = hashlib.sha256(self.values.tobytes() + self.probabilities.tobytes()).digest()

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        passed = np.searchsorted(self.values, x, side="right")
        return self._cdf[passed], self._sf[passed]

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        from_below = np.searchsorted(self._cdf[1:], cdf * (1 - SAME))
        rising_sf = self._sf[:0:-1]
        from_above = len(self.values) - np.searchsorted(rising_sf, sf * (1 + SAME), side="right")
        return self.values[np.where(cdf < sf, from_below, from_above)]

    def mean(self) -> float:
        if not self.has_moment(1):
            return super().mean()
        terms = self.probabilities * self.values
        # An exact sum slows down with each order of magnitude, and a tail may fade through hundreds.
        is_faint = np.abs(terms) < EPS**2 * np.abs(terms).max()
        return math.fsum(np.append(terms[~is_faint], terms[is_faint].sum()))

    def content(self) -> Content:
        return "discrete", self.values, rounded_probabilities(self.probabilities)

    def __repr__(self) -> str:
        low, high = self.support
        return f"<{type(self).__name__}: {len(self.values):,} values from {low:.6g} to {high:.6g}>"


class Empirical(Discrete):
    """A risk that takes each observed loss with equal probability.

    >>> Empirical([0, 0, 2, 6]).mean()
    2.0
    """

    def __init__(self, losses: ArrayLike) -> None:
        values = inputs.vector(losses, "losses")
        self._tabulate(values, np.ones(len(values)))
