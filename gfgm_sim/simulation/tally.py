"""Running sums from which a smooth function of means follows, with its standard error."""

from collections.abc import Callable

import numpy as np

from gfgm_sim.support.inputs import Array


class Tally:
    """Sums of ``k`` features of the draws, and of their products. Further leading axes run over risks.

    Sums go through ``einsum``, not BLAS, whose rounding depends on its number of threads.
    """

    def __init__(self, replicates: int, k: int, *risks: int) -> None:
        self.draws = np.zeros(replicates)
        self.sums = np.zeros((replicates, *risks, k))
        self.products = np.zeros((*risks, k, k))
        self.peaks = np.zeros((*risks, k))

    def add(self, features: Array, weight: Array | None, replicate: int, draws: int) -> None:
        """Add a block of draws. The last axis of ``features`` may leave out draws where all are zero."""
        if weight is not None:
            features = features * weight
        self.draws[replicate] += draws
        self.sums[replicate] += features.sum(axis=-1)
        self.products += np.einsum("...an,...bn->...ab", features, features)
        self.peaks = np.maximum(self.peaks, np.abs(features).max(axis=-1, initial=0))

    def merge(self, other: "Tally") -> None:
        self.draws += other.draws
        self.sums += other.sums
        self.products += other.products
        self.peaks = np.maximum(self.peaks, other.peaks)

    @property
    def means(self) -> Array:
        """The features' means, along the first axis."""
        return np.moveaxis(self.sums.sum(axis=0) / self.draws.sum(), -1, 0)

    def estimate(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """``function(means)`` and its standard error by the delta method, with complex-step derivatives."""
        return function(self.means), self.stderr(self._slopes(function))

    def _slopes(self, function: Callable[[Array], Array]) -> Array:
        means = self.means
        slopes = []
        for k, mean in enumerate(means):
            step = 1e-20 * np.sqrt(self.products[..., k, k] / self.draws.sum()) + 1e-20 * abs(mean) + 1e-150
            nudged = means.astype(complex)
            nudged[k] += 1j * step
            slopes.append(function(nudged).imag / step)
        return np.stack(slopes, axis=-1)

    def stderr(self, slopes: Array) -> Array:
        """The standard error of ``slopes @ means``."""
        n, replicates = self.draws.sum(), len(self.draws)
        sums = np.moveaxis((self.sums * slopes).sum(axis=-1), 0, -1)
        if replicates > 1:
            return np.std(sums / self.draws, axis=-1, ddof=1) / np.sqrt(replicates)
        squares = np.einsum("...a,...ab,...b->...", slopes, self.products, slopes)
        return np.sqrt(np.maximum(squares - sums[..., 0] ** 2 / n, 0) / (n * (n - 1)))

    def grain(self, peak: Array | float) -> Array:
        """The least standard error of a mean whose largest term is ``peak``.

        Replicates that are stratified can all hold an outcome equally often, and so agree, although its
        chance is a little more or less than that. They are then out by about one draw.
        """
        return np.asarray(peak) / self.draws.sum() * (len(self.draws) > 1)

    def peak(self, function: Callable[[Array], Array]) -> Array:
        """A bound on the largest term of one draw in ``function(means)``, taken as linear."""
        return (np.abs(self._slopes(function)) * self.peaks).sum(axis=-1)

    @property
    def dominance(self) -> float:
        """The largest share that one draw has in the last feature's sum of squares."""
        squares = self.products[-1, -1]
        return float(self.peaks[-1] ** 2 / squares) if squares else 0.0
