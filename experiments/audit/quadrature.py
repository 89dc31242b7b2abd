"""The tanh-sinh rule on panels. It keeps its accuracy where the integrand is singular at a panel's end."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Array = NDArray[np.float64]

STEP = 1 / 14
"""The rule of twice this step, which bounds the error, still gives about 12 digits on a smooth panel."""

_STEPS = np.arange(-44, 45)
_ANGLES = np.pi * np.sinh(STEP * _STEPS)
_NODES = expit(_ANGLES)
_WEIGHTS = STEP * np.pi * np.cosh(STEP * _STEPS) * expit(_ANGLES) * expit(-_ANGLES)
_COARSE_OVER_FINE = np.where(_STEPS % 2, 0.0, 2.0)


class Known(NamedTuple):
    """A true value, or an array of them, and how far it may be off."""

    value: Array
    error: Array

    @staticmethod
    def exactly(value: Array) -> "Known":
        return Known(value, np.zeros_like(value))

    def plus(self, other: "Known") -> "Known":
        return Known(self.value + other.value, self.error + other.error)


class Panels:
    """Many integrals at once. Row ``k`` of ``cuts`` holds the ends of the panels of the ``k``-th, in any order."""

    def __init__(self, cuts: Array) -> None:
        cuts = np.sort(cuts, axis=1)
        widths = np.diff(cuts, axis=1)
        self.count = len(cuts)
        self.owner, column = np.nonzero(widths)
        start, width = cuts[self.owner, column, None], widths[self.owner, column, None]
        self.nodes = start + width * _NODES
        self.weights = width * _WEIGHTS

    def integrate(self, integrand: Array) -> Known:
        """Each integral. Its error is the distance to the rule on every other node."""
        terms = integrand * self.weights
        fine, coarse = terms.sum(axis=1), terms @ _COARSE_OVER_FINE
        return Known(self._by_owner(fine), self._by_owner(np.abs(fine - coarse)))

    def _by_owner(self, values: Array) -> Array:
        return np.bincount(self.owner, values, self.count).astype(float)
