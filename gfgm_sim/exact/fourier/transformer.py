"""The discrete Fourier transform at some frequencies only: by FFT or, where they are few, by direct sums.

In a large book each risk spans a small part of the period, and the total has weight at a few hundred frequencies.
An FFT over the whole period would then be spent on zeros, and on frequencies that are thrown away.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from gfgm_sim.numerics.arrays import real_matmul
from gfgm_sim.numerics.types import ComplexArray, FloatArray, IntArray

_TERMS_TO_A_POINT = 24
"""A matrix product sums this many terms in the time that an FFT takes for one point."""
_BLOCK = 64
"""Sums are taken within blocks and then over them, which keeps both the tables and the round-off small."""
_LONGEST_SUM = 2**15
"""Longer rows would gather too much round-off."""


class Transformer:
    """Transforms rows along their last axis. Without ``may_sum`` it always takes an FFT."""

    def __init__(self, period: int, frequencies: IntArray, may_sum: bool = False) -> None:
        self.period, self.frequencies, self._may_sum = period, frequencies, may_sum
        self._to_blocks: ComplexArray = np.empty((0, len(frequencies)), complex)

    def cost(self, length: int) -> float:
        """Of one row, in points of an FFT."""
        if not self._may_sum or length > _LONGEST_SUM:
            return self.period
        return min((length + _BLOCK) * len(self.frequencies) / _TERMS_TO_A_POINT, self.period)

    def __call__(self, rows: FloatArray) -> ComplexArray:
        return self._by_sums(rows) if self.cost(rows.shape[-1]) < self.period else self._by_fft(rows)

    def _by_fft(self, rows: FloatArray) -> ComplexArray:
        if rows.shape[-1] > self.period:  # Winding a row around the period leaves its transform as it is.
            rows = _in_blocks(rows, self.period).sum(axis=-2)
        spectra = fft.rfft(rows, self.period)
        return spectra if spectra.shape[-1] == len(self.frequencies) else spectra[..., self.frequencies]

    def _by_sums(self, rows: FloatArray) -> ComplexArray:
        blocks = _in_blocks(rows, _BLOCK)
        count = blocks.shape[-2]
        if count > len(self._to_blocks):
            self._to_blocks = self._phasors(_BLOCK * np.arange(count))
        # Row by row, the products stay in cache, and are too small for BLAS to start threads.
        by_block = real_matmul(blocks, self._within_a_block)
        by_block *= self._to_blocks[:count]
        return by_block[..., ::-1, :].sum(axis=-2)  # From the tail, whose terms a large sum would swallow.

    @cached_property
    def _within_a_block(self) -> ComplexArray:
        return self._phasors(np.arange(_BLOCK))

    def _phasors(self, indices: IntArray) -> ComplexArray:
        """By index and frequency. Whole turns are taken off in integers, so that the angles keep their digits."""
        half = self.period // 2
        reduced = (np.outer(indices, self.frequencies) + half) % self.period - half
        return np.exp(-2j * np.pi * (reduced / self.period))


def _in_blocks(rows: FloatArray, block: int) -> FloatArray:
    """The last axis split in two, and padded with zeros."""
    *shape, length = rows.shape
    padded = np.zeros((*shape, block * math.ceil(length / block)))
    padded[..., :length] = rows
    return padded.reshape(*shape, -1, block)
