"""Margins on finitely many values."""

import hashlib
import math
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.gaps import ON_THE_JUMP
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import labels_of, order_of
from gfgm_sim.support.numerics import Interval


class Discrete(Margin):
    """A risk that takes ``values[k]`` with probability ``probabilities[k]``.

    >>> die = Discrete(range(1, 7), ["1/6"] * 6)
    >>> die.ppf([1 / 6, 1 / 2])
    array([1., 3.])
    """

    is_discrete = True

    def __init__(self, values: Any, probabilities: Any) -> None:
        names = labels_of(values)
        order = order_of(labels_of(probabilities), names.names if names else None, "probabilities", "values")
        values, weights = inputs.vector(values, "values"), inputs.pmf(probabilities, "probabilities")
        if len(values) != len(weights):
            raise InputError(f"Discrete got {len(values)} values and {len(weights)} probabilities")
        self._set(values, weights if order is None else weights[order])

    def _set(self, values: Array, weights: Array) -> None:
        """Merge repeated values. Whole-number weights are summed exactly."""
        self.values, where = np.unique(values[weights > 0] + 0.0, return_inverse=True)
        weights = np.bincount(where, weights[weights > 0])
        below, above = np.cumsum(weights), np.cumsum(weights[::-1])[::-1]
        self.probabilities = weights / below[-1]
        self._below, self._above = np.append(0, below / below[-1]), np.append(above / above[0], 0)
        self.values.flags.writeable = self.probabilities.flags.writeable = False
        self.atoms = self.values
        self.support = Interval(float(self.values[0]), float(self.values[-1]))
        self.key = hashlib.sha256(self.values.tobytes() + self.probabilities.tobytes()).digest()

    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        passed = np.searchsorted(self.values, x, side="right")
        return self._below[passed], self._above[passed]

    def quantile(self, cdf: Array, sf: Array) -> Array:
        from_below = np.searchsorted(self._below[1:], cdf * (1 - ON_THE_JUMP))
        from_above = len(self.values) - np.searchsorted(self._above[:0:-1], sf * (1 + ON_THE_JUMP), "right")
        return self.values[np.where(cdf < sf, from_below, from_above)]

    def mean(self) -> float:
        return math.fsum(self.probabilities * self.values) if self.has_moment(1) else super().mean()

    def content(self) -> tuple[object, ...]:
        mantissas, exponents = np.frexp(self.probabilities)
        return "discrete", self.values, np.ldexp(np.rint(np.ldexp(mantissas, 40)), exponents - 40)

    def __repr__(self) -> str:
        low, high = self.support
        return f"<{type(self).__name__}: {len(self.values):,} values from {low:.6g} to {high:.6g}>"


class Empirical(Discrete):
    """A risk that takes each observed loss with equal probability.

    >>> Empirical([0, 0, 2, 6]).mean()
    2.0
    """

    def __init__(self, losses: Any) -> None:
        values = inputs.vector(losses, "losses")
        self._set(values, np.ones(len(values)))
