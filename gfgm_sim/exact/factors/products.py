"""The tilted transform of the total on one batch of nodes, and those that give the risks' shares.

Transforms have one column more than there are frequencies. That last one is taken without the tilt, at a tiny imaginary
argument, so that its real part is the mass and its imaginary part the first moment (Squire and Trapp 1998).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.factors.book import FactorBook, Loans
from gfgm_sim.exact.fourier.transformer import Transformer
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.mixing.factors import Batch
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import LEAST_MODULUS
from gfgm_sim.numerics.types import ComplexArray, FloatArray

_RUN = 32
"""Loans are multiplied in at this many frequencies at a time, until the product has died out."""
_LONG_RUN = 256
"""Where all frequencies are kept. The phasors of a longer run would gather too much round-off."""


class Frequencies(NamedTuple):
    """The first ``kept`` of a lattice with ``period`` points."""

    spacing: float
    period: int
    kept: int
    tilt: float
    complex_step: float
    negligible: float
    """Once the loans' transform is this small, the rest of a band is left out."""

    def transform(self, pmfs: FloatArray) -> ComplexArray:
        heights = self.spacing * np.arange(pmfs.shape[1])
        result = np.empty((len(pmfs), self.kept + 1), complex)
        result[:, :-1] = Transformer(self.period, np.arange(self.kept))(pmfs * np.exp(self.tilt * heights))
        result[:, -1] = pmfs.sum(axis=1) + 1j * self.complex_step * (pmfs @ heights)
        return result

    def runs(self) -> Iterator[slice]:
        return chunks(self.kept, width=1, cells=_RUN if self.negligible else _LONG_RUN)

    def phasors(self, loans: Loans, first: int) -> tuple[ComplexArray, ComplexArray]:
        """At one frequency, and the factors that lead to the next."""
        exponents = -2j * np.pi / (self.period * self.spacing) * loans.heights
        return np.exp(self.tilt * loans.heights + first * exponents), np.exp(exponents)


class Products(NamedTuple):
    book: FactorBook
    batch: Batch
    frequencies: Frequencies
    """Those that are left."""
    rounded: list[RoundedRisk]
    """Of ``book.others``, as is ``spectra``."""
    spectra: list[ComplexArray]
    loan_masses: list[FloatArray]
    by_sector: ComplexArray

    @classmethod
    def of(cls, book: FactorBook, batch: Batch, frequencies: Frequencies, rounded: list[RoundedRisk]) -> "Products":
        loan_masses = [loans.masses(batch.states) for loans in book.loans]
        by_sector = _of_loans(book, batch, frequencies, loan_masses)
        frequencies = frequencies._replace(kept=by_sector.shape[-1] - 1)

        spectra = [frequencies.transform(risk.pmfs) for risk in rounded]
        for kind, spectrum in zip(book.others, spectra, strict=True):
            spectrum[spectrum == 0] = LEAST_MODULUS  # It will divide.
            size = book.risks.sizes[kind]
            by_sector[book.sectors[kind]] *= spectrum if size == 1 else spectrum**size
        return cls(book, batch, frequencies, rounded, spectra, loan_masses, by_sector)

    def sized(self) -> ComplexArray:
        """The transform of ``y -> E[X_j 1{S = y}]``, for each of ``book.others``."""
        book, frequencies = self.book, self.frequencies
        by_state = self.batch.mix_by_state(self.by_sector)
        rows = np.empty((len(book.others), frequencies.kept + 1), complex)
        for row, kind, risk, spectrum in zip(rows, book.others, self.rounded, self.spectra, strict=True):
            sized = frequencies.transform(risk.pmfs * risk.points(frequencies.spacing))
            sized *= by_state[book.sectors[kind]]
            sized /= spectrum
            row[:] = sized.sum(axis=0)
        return rows

    def shares(self, duals: ComplexArray) -> FloatArray:
        """By dual and risk: the inner product with that transform. Those of loans are too many to hold."""
        duals = np.hstack([duals[:, : self.frequencies.kept], duals[:, -1:]])
        shares = shares_from(self.book, self.sized(), duals)
        by_state = self.batch.mix_by_state(self.by_sector)
        for loans, masses in zip(self.book.loans, self.loan_masses, strict=True):
            shares[:, loans.risks] = _shares_of_loans(loans, masses, self.frequencies, by_state[loans.sector], duals)
        return shares


def shares_from(book: FactorBook, sized: ComplexArray, duals: ComplexArray) -> FloatArray:
    """By dual and risk, with 0 for the loans."""
    by_kind = np.zeros((len(duals), len(book.risks.kinds)))
    by_kind[:, book.others] = (duals @ sized.T).real
    return by_kind[:, book.risks.kind_of]


def _of_loans(book: FactorBook, batch: Batch, frequencies: Frequencies, masses: list[FloatArray]) -> ComplexArray:
    """By sector, state and frequency, as far as the product has weight."""
    shape = book.sector_count, len(batch.states)
    if not book.loans:
        return np.ones((*shape, frequencies.kept + 1), complex)
    from gfgm_sim.exact.factors.kernels import multiply_in  # It imports numba.

    runs = []
    for run in frequencies.runs():
        real, imag = np.ones((*shape, run.stop - run.start)), np.zeros((*shape, run.stop - run.start))
        for loans, own in zip(book.loans, masses, strict=True):
            multiply_in(own, *frequencies.phasors(loans, run.start), real[loans.sector], imag[loans.sector])
        runs.append(real + 1j * imag)
        if frequencies.negligible and np.abs(batch.mix(runs[-1])[-_RUN // 4 :]).max() < frequencies.negligible:
            break

    moments = np.ones((*shape, 1), complex)
    for loans, own in zip(book.loans, masses, strict=True):
        moments[loans.sector, :, 0] += 1j * frequencies.complex_step * np.tensordot(own, loans.heights)
    return np.concatenate([*runs, moments], axis=-1)


def _shares_of_loans(
    loans: Loans, masses: FloatArray, frequencies: Frequencies, by_state: ComplexArray, duals: ComplexArray
) -> FloatArray:
    from gfgm_sim.exact.factors.kernels import weighted_by_height

    shares = np.outer((duals @ by_state.sum(axis=0)).real, loans.floors)
    for run in frequencies.runs():
        real, imag = by_state[:, run].real.copy(), by_state[:, run].imag.copy()
        sized = weighted_by_height(masses, loans.heights, *frequencies.phasors(loans, run.start), real, imag)
        shares += (duals[:, run] @ sized.T).real
    mean_heights = (np.tensordot(by_state[:, -1].real, masses, 1) * loans.heights).sum(axis=1)
    return shares + np.outer(duals[:, -1].real, mean_heights)
