"""Transforms at the roots of unity, which an FFT makes and inverts."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.spectra import STATES, Spectra
from gfgm_sim.margins.discretise import Piece
from gfgm_sim.support import limits
from gfgm_sim.support.numerics import NEGLIGIBLE, safe_log
from gfgm_sim.support.types import ComplexArray, FloatArray, InexactArray, IntArray

_LOG_OF_NO_WEIGHT = np.log(NEGLIGIBLE / 100)
"""A frequency at which the total's transform is smaller than this, whatever the law, is dropped."""
_WORTH_PRUNING = 0.8
"""Dropping frequencies copies every row so far, so it waits until no more than this share of them is left."""


class Fourier(Scheme):
    """A scheme that keeps only the frequencies at which the total has weight."""

    size: int
    start = 0
    """The masses are those of the indices ``start`` to ``start + size``."""
    frequencies: IntArray

    def keep_spectra(self, spectra: Iterable[ComplexArray], sizes: IntArray) -> None:
        """Set ``logs`` and ``ratios`` from each kind's spectrum, and drop the frequencies that have died out.

        ``spectra`` must be lazy, and make each spectrum at the ``frequencies`` that are left by then.
        """
        self.frequencies = np.arange(self.size // 2 + 1)
        log_envelope = np.zeros(len(self.frequencies))  # Of the kinds so far, each in its stronger state.
        kept: list[ComplexArray] = []
        for size, spectrum in zip(sizes, spectra, strict=True):
            kept.append(spectrum)
            log_envelope += size * safe_log(np.abs(spectrum[:STATES]).max(axis=0))
            alive = log_envelope > _LOG_OF_NO_WEIGHT
            alive[0] = True
            if alive.mean() < _WORTH_PRUNING:
                kept = [each[:, alive] for each in kept]
                self.frequencies, log_envelope = self.frequencies[alive], log_envelope[alive]
            limits.SPECTRUM_CELLS.check(len(kept) * len(self.frequencies))
        self._take_logs(kept)
        self._last_mixed = None

    def _take_logs(self, spectra: list[ComplexArray]) -> None:
        """Kind by kind, so that no second copy of them all is made."""
        rows, count = spectra[0].shape
        self.logs = np.empty((len(spectra), STATES, count), complex)
        self.ratios = np.empty((len(spectra), rows - STATES, count), complex)
        for kind, spectrum in enumerate(spectra):
            own = Spectra.of(slice(None), spectrum[None])
            self.logs[kind] = own.logs
            if own.ratios is not None:
                self.ratios[kind] = own.ratios

    def transform(self, piece: Piece, step: float, by_size: bool) -> ComplexArray:
        """At the frequencies that are kept: a row for each state and, if asked for, as many weighted by size."""
        rows = np.vstack([piece.pmfs, piece.pmfs * piece.points(step)]) if by_size else piece.pmfs
        spectrum = fft.rfft(_wrapped(rows, self.size), self.size)
        return spectrum if spectrum.shape[1] == len(self.frequencies) else spectrum[:, self.frequencies]

    def invert(self, transform: InexactArray) -> FloatArray:
        full = np.zeros((*transform.shape[:-1], self.size // 2 + 1), complex)
        full[..., self.frequencies] = transform
        return np.roll(fft.irfft(full, self.size), -self.start, axis=-1)

    def dual(self, weights: FloatArray) -> InexactArray:
        spectrum = fft.rfft(np.roll(weights, self.start))[self.frequencies]
        stands_for_its_negative_too = 2 * self.frequencies % self.size > 0
        return spectrum.conj() * (1 + stands_for_its_negative_too) / self.size


def _wrapped(rows: FloatArray, period: int) -> FloatArray:
    """Rows that are longer than the period, wound around it. That leaves their transforms as they are."""
    length = rows.shape[1]
    if length <= period:
        return rows
    whole_periods = np.pad(rows, ((0, 0), (0, -length % period)))
    return whole_periods.reshape(len(rows), -1, period).sum(axis=1)
