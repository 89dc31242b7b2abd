"""The total of many few-valued risks, such as a loan book, from its lowest frequencies alone.

Such a risk has a transform in closed form, so it needs no rounding and no FFT of its own. And the tail of a large
book is smooth, so a few hundred frequencies describe it. They are faded out by a filter with a flat top, which
leaves a smooth density as it is, and rings only close to an atom or a narrow peak.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from gfgm_sim.exact.core.lattice_sequence import ROOM_FOR_A_QUANTILE
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.rounding_error import RoundedScheme
from gfgm_sim.exact.core.scheme import Fourier, Spectra
from gfgm_sim.exact.core.truncation import certain_top, truncation_up_to
from gfgm_sim.exact.fourier.sieve import logs_of
from gfgm_sim.exact.fourier.transformer import Transformer
from gfgm_sim.exact.schemes.banded_book import BandedBook
from gfgm_sim.exact.schemes.few_valued import closed_form_transforms
from gfgm_sim.exact.schemes.ringing import Filter, Ringing
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.tolerances import CELLS_AT_ONCE, NEGLIGIBLE
from gfgm_sim.numerics.types import ComplexArray, FloatArray, InexactArray
from gfgm_sim.support import limits

FEWEST_FREQUENCIES = 256
_POINTS_A_WAVELENGTH = 8
_POINTS_IN_A_NARROW_BAND = 32
_CHEAP_POINTS = 2**17
"""Up to this size a finer lattice costs nothing beside the spectra, and it makes interpolation more exact."""
_FILTER_ORDER = 8
"""The filter is ``exp(-c f^8)``. A higher order would have a flatter top, and ring for longer."""
_PADDING = 24
"""Wavelengths of the coarsest band on each side of the total, within which its ringing dies out."""
_WAVELENGTHS_OF_RINGING = 8
"""How far from its place a rough band may put a quantile."""
_DWARFING_SHARE = 1 / 8
"""Capping narrows a band's window only if one risk spans more than this share of it."""
_WORK = limits.Limit(2**28, "cells (unlike risks times frequencies)", "ask for a larger rtol")


def fading(way_through: FloatArray) -> FloatArray:
    """The filter, at these shares of its band."""
    return NEGLIGIBLE ** (way_through**_FILTER_ORDER)


def banded_book_for(risks: Risks, spec: SchemeSpec) -> BandedBook:
    """The caps come down for as long as that at least halves the window."""

    def up_to(top: float) -> BandedBook:
        return BandedBook(risks, truncation_up_to(risks, top, spec), spec.rtol)

    if spec.top_from is None:
        return up_to(spec.top)

    book = up_to(certain_top(risks, spec))
    while book.truncation.widest > _DWARFING_SHARE * book.window.width:
        rough = BandLimited(book, FEWEST_FREQUENCIES)
        found = spec.top_from(rough)
        height = abs(found - book.window.low)
        top = min(
            book.truncation.top, found + _WAVELENGTHS_OF_RINGING * rough.wavelength + ROOM_FOR_A_QUANTILE * height
        )
        wider, book = book, up_to(top)
        if book.window.width > wider.window.width / 2:
            break
    return book


def widening_bands(book: BandedBook, allocate: bool) -> Iterator["BandLimited"]:
    """Where the total has a lattice of its own, the last band takes all of that lattice's frequencies."""
    step = book.risks.step
    all_frequencies = book.window.width / step / 2 if step else math.inf
    count = FEWEST_FREQUENCIES
    while 2 * count <= all_frequencies:
        yield BandLimited(book, count, allocate)
        count *= 2
    yield BandLimited(book, count=None, allocate=allocate)


class _Layout(NamedTuple):
    """The lattice on which a band's masses are given."""

    frequencies: int
    size: int
    spacing: float
    padding: float
    """How far below the window it starts."""

    @classmethod
    def of_true_values(cls, book: BandedBook) -> "_Layout":
        step = book.risks.step
        assert step
        size = fft.next_fast_len(math.ceil(book.window.width / step) + 3, real=True)
        return cls(frequencies=size // 2 + 1, size=size, spacing=step, padding=0.0)

    @classmethod
    def of_a_band(cls, book: BandedBook, count: int) -> "_Layout":
        period = book.window.width / (1 - 2 * _PADDING / FEWEST_FREQUENCIES)
        size = max(_POINTS_A_WAVELENGTH * count, min(_POINTS_IN_A_NARROW_BAND * count, _CHEAP_POINTS))
        return cls(frequencies=count, size=size, spacing=period / size, padding=(period - book.window.width) / 2)


class BandLimited(Fourier, RoundedScheme):
    """The lowest ``count`` frequencies or, for None, all those of the total's own lattice, unfiltered.

    The spectra are made anew, run by run, whenever they are needed, so that any number of them takes no room.

    Attributes:
        pieces: Those of ``book.others``.
        origin: The least total.
        wavelength: That of the highest frequency.
    """

    def __init__(self, book: BandedBook, count: int | None, allocate: bool = False) -> None:
        risks = book.risks
        self.book, self._allocate = book, allocate
        self.kinds, self.floor_error, self.top = risks.kind_of, book.truncation.floor_error, book.truncation.top
        self.discrete = count is None
        self.name = "exact lattice" if self.discrete else "low frequencies"

        layout = _Layout.of_true_values(book) if count is None else _Layout.of_a_band(book, count)
        self.cells = work = len(risks.kinds) * layout.frequencies
        _WORK.check(work)
        limits.LATTICE_POINTS.check(layout.size)
        self.headroom = min(_WORK.most / work, limits.LATTICE_POINTS.most / layout.size)
        self.size, self.spacing = layout.size, layout.spacing
        self.step = 0.0 if self.discrete else layout.spacing
        self.frequencies = np.arange(layout.frequencies)
        self.wavelength = layout.size * layout.spacing / layout.frequencies

        others, sizes_of_others = book.others_at(self.spacing), risks.sizes[book.others]
        self.rounded = others.rounded
        excess = np.zeros(len(risks.kinds))
        excess[book.few.kinds] = book.few_excess
        excess[book.others] = others.excess
        self.excess = excess[self.kinds]
        self.excess_error = float(sizes_of_others @ others.excess_errors)

        origin = math.fsum(book.few_sizes * book.few.floors)
        origin += math.fsum(sizes_of_others * [rounded.origin for rounded in self.rounded])
        self.origin = origin
        self.start = math.floor((book.window.low - layout.padding - origin) / self.spacing)
        points = origin + self.spacing * np.arange(self.start, self.start + self.size)
        self.points = without_noise(points, np.abs(points).max()) if self.discrete else points

    def spectra(self, by_size: bool = False) -> Iterator[Spectra]:
        return self._spectra_from(0, by_size)

    def log_transform(self, rule: MixingRule) -> InexactArray:
        """All bands of a book have one period. So where no risk is rounded, a wider one adds to the last."""
        if self.discrete or len(self.book.others):
            return super().log_transform(rule)
        last_rule, known = self.book.last_mixed or (None, np.empty(0))
        known = known[: len(self.frequencies) if last_rule is rule else 0]
        further = [rule.log_mix(run.logs, self.kinds) for run in self._spectra_from(len(known), by_size=False)]
        log_transform = np.concatenate([known, *further])
        self.book.last_mixed = rule, log_transform
        return log_transform

    def _spectra_from(self, first: int, by_size: bool) -> Iterator[Spectra]:
        book, period = self.book, self.size * self.spacing
        in_order_of_kinds = np.argsort(np.append(book.few.kinds, book.others))
        for part in chunks(
            len(self.frequencies) - first, book.risks.state_count * len(book.risks.kinds), CELLS_AT_ONCE // 2
        ):
            run = slice(first + part.start, first + part.stop)
            transforms = closed_form_transforms(book.few, run, period, by_size)
            if len(book.others):
                of_others = self._transforms_of_others[:, : transforms.shape[1], run]
                transforms = np.concatenate([transforms, of_others])[in_order_of_kinds]
            plain, sized = np.split(transforms, [book.risks.state_count], axis=1)
            yield Spectra(run, logs_of(plain), sized / plain if by_size else None)

    @cached_property
    def logs(self) -> InexactArray:  # type: ignore[override]
        limits.SPECTRUM_CELLS.check(len(self.book.risks.kinds) * len(self.frequencies))
        return np.concatenate([run.logs for run in self.spectra()], axis=-1)

    def invert(self, transform: InexactArray) -> FloatArray:
        return super().invert(transform * self._filter())

    def dual(self, weights: FloatArray) -> InexactArray:
        return super().dual(weights) * self._filter()

    def rounding(self, risks: Risks, masses: FloatArray) -> Ringing:
        rounded = dict(zip(self.book.others.tolist(), self.rounded, strict=True))
        return Ringing(self.book, self, masses, rounded, Filter(self.wavelength, self._upper_half(masses)))

    def _upper_half(self, masses: FloatArray) -> FloatArray:
        spectrum = fft.rfft(masses)[: len(self.frequencies)]
        return fft.irfft(spectrum * (1 - self._filter(width=0.5)), self.size)

    @cached_property
    def _transforms_of_others(self) -> ComplexArray:
        limits.SPECTRUM_CELLS.check(len(self.rounded) * len(self.frequencies))
        transformer = Transformer(self.size, self.frequencies)

        def rows(rounded: RoundedRisk) -> FloatArray:
            return (
                np.vstack([rounded.pmfs, rounded.pmfs * rounded.points(self.spacing)])
                if self._allocate
                else rounded.pmfs
            )

        return np.array([transformer(rows(rounded)) for rounded in self.rounded])

    def _filter(self, width: float = 1.0) -> FloatArray | float:
        """Factors that fall from 1 to a negligible one, over this share of the band."""
        if self.discrete:
            return 1.0
        return fading(self.frequencies / (width * len(self.frequencies)))

    def _first_reached(self, surplus: FloatArray, level: float) -> int:
        """Ringing can carry the cdf past a high level too early, so there the last crossing counts."""
        if self.discrete or level < 0.5:
            return super()._first_reached(surplus, level)
        follows_a_shortfall = np.append(True, surplus[:-1] < -self.noise)
        return int(np.flatnonzero(follows_a_shortfall)[-1])
