"""The total near a far point, to relative precision: each risk's masses are multiplied by ``exp(tilt x)``."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.core.discretisation import Discretised, discretised
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.spectra import Spectra
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.schemes.band import BandLimited, widening_bands
from gfgm_sim.exact.schemes.banded_book import BandedBook
from gfgm_sim.exact.schemes.choice import first_step, has_many_few_valued_kinds
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray, InexactArray

_MOST_EXACT_CELLS = 2**22
"""Over all kinds, on the lattice of a discrete book's true values."""
_FIRST_CELLS = 2**11
"""Up to the top, for a discrete book. Its lattices keep all their frequencies, and so start coarse."""
_LARGEST_EXPONENT = 600.0
_MANY_KINDS = 150
"""With fewer loans the far tail is too lumpy for low frequencies, and a plain lattice is affordable."""


def tilt_masses(values: FloatArray, masses: FloatArray, tilt: float) -> tuple[FloatArray, FloatArray]:
    """The tilted pmfs and ``log E[exp(tilt Z)]``, for masses by state and value, or by kind, state and value."""
    logs = safe_log(np.maximum(masses, 0)) + tilt * values[..., None, :]
    largest = logs.max(axis=-1)
    terms = np.exp(logs - largest[..., None])
    sums = terms.sum(axis=-1)
    return terms / sums[..., None], largest + np.log(sums)


class Tilted(OnPoints):
    """A scheme for the tilted risks, which takes and gives masses and weights as they are without the tilt.

    Args:
        inner: The scheme, in which each state of each kind is a law of its own.
        cumulants: By kind and state, the logarithm of what was divided out to make it one.
        centre: The values were tilted as distances from points that add up to this.
    """

    def __init__(
        self, inner: Lattice | BandLimited, law: Law, tilt: float, cumulants: FloatArray, centre: float
    ) -> None:
        self.inner, self._tilt, self._centre, self._cumulants = inner, tilt, centre, cumulants
        self.name, self.kinds, self.points = inner.name, inner.kinds, inner.points
        self.step, self.discrete, self.headroom = inner.step, inner.discrete, inner.headroom
        self._log_mgf = float(law.log_mix(cumulants[:, :, None], inner.kinds)[0])
        # Sharing the normalisation out among the risks keeps every factor moderate.
        relative = cumulants - cumulants.max(axis=1, keepdims=True)
        self._offsets = relative - float(law.log_mix(relative[:, :, None], inner.kinds)[0]) / law.d

    def untilt(self, at: FloatArray) -> FloatArray:
        """The factors that turn tilted masses at these totals into true ones."""
        return np.exp(np.minimum(self._log_mgf - self._tilt * (at - self._centre), _LARGEST_EXPONENT))

    @cached_property
    def factors(self) -> FloatArray:
        return self.untilt(self.points)

    def masses_of_atoms(self, risks: Risks, law: Law, truncation: Truncation) -> FloatArray:
        """The part of the masses in which every risk is on one of its jumps."""
        assert isinstance(self.inner, Lattice)
        step = self.inner.spacing

        def tilted(kind: int, piece: RoundedRisk) -> RoundedRisk:
            exponents = self._tilt * (piece.points(step) - truncation.floors[kind]) - self._cumulants[kind, :, None]
            return RoundedRisk(piece.origin, np.exp(safe_log(piece.pmfs) + exponents))

        return Tilted(self.inner.atoms(risks, tilted), law, self._tilt, self._cumulants, self._centre).masses(law)

    def with_sharp_least_atom(self, law: Law, mass: float) -> FloatArray:
        """The masses, where the least total has this probability. A band would spread that atom, and make it ring."""
        masses, point = self.masses(law), round((self._centre - self.lowest) / (self.step or 1))
        if not (isinstance(self.inner, BandLimited) and self.step and mass > 0 and 0 <= point < len(masses)):
            return masses
        sharp = masses - self.invert(np.full(len(self.inner.frequencies), math.exp(math.log(mass) - self._log_mgf)))
        sharp[point] += mass
        return sharp

    def spectra(self, by_size: bool = False) -> Iterator[Spectra]:
        for run in self.inner.spectra(by_size):
            yield run._replace(logs=run.logs + self._offsets[:, :, None])

    def invert(self, transform: InexactArray) -> FloatArray:
        return self.inner.invert(transform) * self.factors

    def dual(self, weights: FloatArray) -> InexactArray:
        return self.inner.dual(weights * self.factors)


def tilted_schemes(
    risks: Risks, law: Law, truncation: Truncation, tilt: float, rtol: float, allocate: bool
) -> Iterator[Tilted]:
    """One without rounding if that is cheap, and otherwise ever finer ones."""
    centre = float(risks.sizes @ truncation.floors)
    if len(risks.kinds) >= _MANY_KINDS and has_many_few_valued_kinds(risks):
        book = _TiltedBook(risks, truncation, rtol, tilt)
        for band in widening_bands(book, allocate):
            yield Tilted(band, law, tilt, book.cumulants, centre)
        return

    def lattice(pieces: list[RoundedRisk], step: float, exact: bool = False) -> Tilted:
        tilted, cumulants = _tilt_pieces(pieces, truncation.floors, step, tilt)
        return Tilted(Lattice(tilted, risks.kind_of, step, exact=exact), law, tilt, cumulants, centre)

    def pieces_at(step: float) -> list[RoundedRisk]:
        return discretised(risks, truncation, step, with_excess=False).pieces

    if risks.step and truncation.widths.sum() / risks.step <= _MOST_EXACT_CELLS:
        yield lattice(pieces_at(risks.step), risks.step, exact=True)
        return
    step = first_step(risks, truncation, rtol)
    while risks.discrete and (truncation.top - centre) / step > 2 * _FIRST_CELLS:
        step *= 2
    fine = pieces_at(step)
    coarse = [piece.coarser() for piece in fine]
    yield lattice([piece.coarser() for piece in coarse], 4 * step)
    yield lattice(coarse, 2 * step)
    yield lattice(fine, step)
    while True:
        step /= 2
        yield lattice(pieces_at(step), step)


def _tilt_pieces(
    pieces: list[RoundedRisk], floors: FloatArray, step: float, tilt: float
) -> tuple[list[RoundedRisk], FloatArray]:
    tilted, cumulants = [], np.empty((len(pieces), 2))
    for row, (piece, floor) in enumerate(zip(pieces, floors, strict=True)):
        pmfs, cumulants[row] = tilt_masses(piece.points(step) - floor, piece.pmfs, tilt)
        tilted.append(RoundedRisk(piece.origin, pmfs))
    return tilted, cumulants


class _TiltedBook(BandedBook):
    """``cumulants`` is that of the spacing that was last asked for."""

    def __init__(self, risks: Risks, truncation: Truncation, rtol: float, tilt: float) -> None:
        super().__init__(risks, truncation, rtol)
        self._tilt, self.cumulants = tilt, np.empty((len(risks.kinds), 2))
        heights = self.few.values - truncation.floors[self.few.kinds, None]
        masses, self.cumulants[self.few.kinds] = tilt_masses(heights, self.few.masses, tilt)
        self.few = replace(self.few, masses=masses)

    def rough_piece(self, kind: int, step: float) -> RoundedRisk:
        (piece,), _ = _tilt_pieces([super().rough_piece(kind, step)], self.truncation.floors[[kind]], step, self._tilt)
        return piece

    def others_at(self, step: float) -> Discretised:
        plain = super().others_at(step)
        pieces, self.cumulants[self.others] = _tilt_pieces(
            plain.pieces, self.truncation.floors[self.others], step, self._tilt
        )
        return plain._replace(pieces=pieces)
