"""Running sums from which a smooth function of means follows, with its standard error."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gfgm_sim.numerics.types import FloatArray

Numbers: TypeAlias = NDArray[Any]
"""Real, or complex while a derivative is taken."""
OfMeans: TypeAlias = Callable[[Numbers], Numbers]
"""An analytic function of the features' means, which lie along the first axis."""

_COMPLEX_STEP = 1e-20
"""As a share of a feature's size. Nothing cancels in a complex step, so it can be far below round-off."""
_LEAST_STEP = 1e-150
"""For a feature that is zero throughout."""


class Estimates(NamedTuple):
    """An estimate and its standard error, for each class of risks or each point."""

    value: FloatArray
    stderr: FloatArray


class Tally:
    """Sums of some features of the draws, and of their products; for the total, or for each class of risks.

    Sums go through ``einsum``, not BLAS, whose rounding depends on its number of threads.

    Attributes:
        draws: By replicate.
        sums: By replicate, class and feature.
        products: By class and pair of features.
        peaks: The largest size in one draw, by class and feature.
    """

    def __init__(self, replicates: int, features: int, classes: int | None = None) -> None:
        shape = (features,) if classes is None else (classes, features)
        self.replicates = replicates
        self.draws = np.zeros(replicates)
        self.sums = np.zeros((replicates, *shape))
        self.products = np.zeros((*shape, features))
        self.peaks = np.zeros(shape)

    def copy(self) -> "Tally":
        twin = copy.copy(self)
        twin.draws, twin.sums = self.draws.copy(), self.sums.copy()
        twin.products, twin.peaks = self.products.copy(), self.peaks.copy()
        return twin

    def add(self, features: FloatArray, replicate: int, draws: int) -> None:
        """Add a block of draws. The last axis of ``features`` may leave out draws where all are zero."""
        self.draws[replicate] += draws
        if features.size == 0:
            return
        self.sums[replicate] += features.sum(axis=-1)
        self.products += np.einsum("...an,...bn->...ab", features, features)
        self.peaks = np.maximum(self.peaks, np.abs(features).max(axis=-1))

    def merge(self, other: "Tally") -> None:
        self.draws += other.draws
        self.sums += other.sums
        self.products += other.products
        self.peaks = np.maximum(self.peaks, other.peaks)

    @property
    def means(self) -> FloatArray:
        """By feature and class."""
        return (self.sums.sum(axis=0) / self.draws.sum()).T

    def estimate(self, function: OfMeans) -> Estimates:
        """``function(means)`` and its standard error by the delta method."""
        return Estimates(function(self.means), self.stderr(self.slopes(function)))

    def slopes(self, function: OfMeans) -> FloatArray:
        """The gradient at the means, by class and feature, by a complex step (Squire and Trapp 1998)."""
        means, n = self.means, self.draws.sum()
        slopes = np.empty(self.peaks.shape)
        for k, mean in enumerate(means):
            root_mean_square = np.sqrt(self.products[..., k, k] / n)
            step = _COMPLEX_STEP * root_mean_square + _COMPLEX_STEP * abs(mean) + _LEAST_STEP
            nudged = means.astype(complex)
            nudged[k] += 1j * step
            slopes[..., k] = function(nudged).imag / step
        return slopes

    def stderr(self, slopes: FloatArray) -> FloatArray:
        """The standard error of ``slopes @ means``: from the replicates if there are several, else from the draws."""
        by_replicate = (self.sums * slopes).sum(axis=-1).T
        if self.replicates > 1:
            return np.std(by_replicate / self.draws, axis=-1, ddof=1) / np.sqrt(self.replicates)
        n, total = self.draws.sum(), by_replicate[..., 0]
        squares = np.einsum("...a,...ab,...b->...", slopes, self.products, slopes)
        return np.sqrt(np.maximum(squares - total**2 / n, 0) / (n * (n - 1)))

    def grain(self, peak: FloatArray | float) -> FloatArray:
        """The least standard error of a mean whose largest term is ``peak``.

        Replicates that are stratified can all hold an outcome equally often, and so agree, although its
        chance is a little more or less than that. They are then out by about one draw.
        """
        return np.asarray(peak) / self.draws.sum() * (self.replicates > 1)

    @property
    def dominance(self) -> float:
        """The largest share that one draw has in the last feature's sum of squares."""
        squares = self.products[-1, -1]
        return float(self.peaks[-1] ** 2 / squares) if squares else 0.0
