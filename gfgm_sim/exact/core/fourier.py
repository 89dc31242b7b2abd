"""Transforms at the roots of unity, which an FFT inverts."""

import numpy as np
from scipy import fft

from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.spectra import STATES, logs_of
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import NEGLIGIBLE
from gfgm_sim.numerics.types import ComplexArray, FloatArray, InexactArray, IntArray
from gfgm_sim.support import limits

_LOG_OF_NO_WEIGHT = np.log(NEGLIGIBLE / 100)
"""A frequency at which the total's transform is smaller than this, whatever the law, is dropped."""
_WORTH_PRUNING = 0.8
"""Dropping frequencies copies every row so far, so it waits until no more than this share of them is left."""


class Sieve:
    """Gathers the kinds' transforms, and drops the frequencies at which those so far leave the total no weight."""

    def __init__(self, period: int, sizes: IntArray) -> None:
        self.frequencies: IntArray = np.arange(period // 2 + 1)
        self._sizes = sizes
        self._log_envelope = np.zeros(len(self.frequencies))  # Of the kinds so far, each in its stronger state.
        self._kept: list[tuple[IntArray, ComplexArray]] = []
        self._count = 0

    def add(self, kinds: IntArray, transforms: ComplexArray) -> None:
        """By kind, state and frequency, at those that are left."""
        self._kept.append((kinds, transforms))
        self._count += len(kinds)
        self._log_envelope += self._sizes[kinds] @ safe_log(np.abs(transforms).max(axis=1))
        alive = self._log_envelope > _LOG_OF_NO_WEIGHT
        alive[0] = True
        if alive.mean() < _WORTH_PRUNING:
            self._kept = [(some, each[..., alive]) for some, each in self._kept]
            self.frequencies, self._log_envelope = self.frequencies[alive], self._log_envelope[alive]
        limits.SPECTRUM_CELLS.check(self._count * len(self.frequencies))

    def logs(self) -> ComplexArray:
        """Of all that was added, which is given up on the way, so that no second copy of it is held."""
        logs = np.empty((len(self._sizes), STATES, len(self.frequencies)), complex)
        while self._kept:
            kinds, transforms = self._kept.pop()
            logs[kinds] = logs_of(transforms)
        return logs


class Fourier(Scheme):
    """A scheme that keeps only the frequencies at which the total has weight."""

    size: int
    start = 0
    """The masses are those of the indices ``start`` to ``start + size``."""
    frequencies: IntArray

    def invert(self, transform: InexactArray) -> FloatArray:
        full = np.zeros((*transform.shape[:-1], self.size // 2 + 1), complex)
        full[..., self.frequencies] = transform
        return np.roll(fft.irfft(full, self.size), -self.start, axis=-1)

    def dual(self, weights: FloatArray) -> InexactArray:
        spectrum = fft.rfft(np.roll(weights, self.start))[self.frequencies]
        stands_for_its_negative_too = 2 * self.frequencies % self.size > 0
        return spectrum.conj() * (1 + stands_for_its_negative_too) / self.size
