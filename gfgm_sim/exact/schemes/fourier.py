"""Transforms at the roots of unity."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from gfgm_sim.exact.schemes.base import Scheme, Spectra
from gfgm_sim.margins.discretise import Piece
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import NEGLIGIBLE, safe_log


class Fourier(Scheme):
    """Transforms at the roots of unity, without the frequencies at which the total has no weight."""

    size: int
    start = 0
    """The masses are those of the indices ``start`` to ``start + size``."""
    frequencies: Array

    def keep_spectra(self, spectra: Iterable[Array], sizes: Array) -> None:
        """Take each kind's spectra: two rows of states and, for allocations, two more weighted by size."""
        self.frequencies = np.arange(self.size // 2 + 1)
        envelope = np.zeros(len(self.frequencies))
        rows: list[Array] = []
        for size, spectrum in zip(sizes, spectra, strict=True):
            rows.append(spectrum)
            envelope += size * safe_log(np.abs(spectrum[:2]).max(axis=0))
            alive = envelope > np.log(NEGLIGIBLE / 100)
            alive[0] = True
            if alive.mean() < 0.8:
                rows = [row[:, alive] for row in rows]
                self.frequencies, envelope = self.frequencies[alive], envelope[alive]
            limits.SPECTRUM_CELLS.check(len(rows) * len(envelope))
        self.logs = np.empty((len(rows), 2, len(envelope)), complex)
        self.ratios = np.empty((len(rows), len(rows[0]) - 2, len(envelope)), complex)
        for k, row in enumerate(rows):
            _, self.logs[k : k + 1], ratios = Spectra.of(slice(None), row[None])
            if ratios is not None:
                self.ratios[k] = ratios

    def transform(self, piece: Piece, step: float, by_size: bool) -> Array:
        """At the frequencies that are kept: a row for each state and, if asked for, two more weighted by size."""
        rows = piece.pmfs
        if by_size:
            rows = np.vstack([rows, rows * (piece.origin + step * np.arange(rows.shape[1]))])
        if rows.shape[1] > self.size:
            rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % self.size))).reshape(len(rows), -1, self.size).sum(1)
        spectrum = fft.rfft(rows, self.size)
        return spectrum if spectrum.shape[1] == len(self.frequencies) else spectrum[:, self.frequencies]

    def invert(self, transform: Array) -> Array:
        full = np.zeros((*transform.shape[:-1], self.size // 2 + 1), complex)
        full[..., self.frequencies] = transform
        return np.roll(fft.irfft(full, self.size), -self.start, axis=-1)

    def dual(self, weights: Array) -> Array:
        twice = 1 + (2 * self.frequencies % self.size > 0)
        return fft.rfft(np.roll(weights, self.start))[self.frequencies].conj() * twice / self.size
