"""The total of many few-valued risks, such as a loan book, from its lowest frequencies alone.

Such a risk has a transform in closed form, so it needs no rounding and no FFT of its own. And the tail of a large
book is smooth, so a few hundred frequencies describe it. They are faded out by a filter with a flat top, which
leaves a smooth density as it is, and rings only close to an atom or a narrow peak.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft, special

from gfgm_sim.exact.accuracy.granularity import Combs, combs_near
from gfgm_sim.exact.schemes.base import Spectra
from gfgm_sim.exact.schemes.few_valued import closed_form_transforms, few_valued
from gfgm_sim.exact.schemes.fourier import Fourier
from gfgm_sim.exact.schemes.frames import Frame, excess, pieces
from gfgm_sim.exact.schemes.points import OnPoints
from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import NEGLIGIBLE, Interval, chunks, without_noise

FEWEST_FREQUENCIES = 256
_POINTS_A_WAVELENGTH = 8
_POINTS_IN_A_NARROW_BAND = 32
_CHEAP_POINTS = 2**17
"""Up to this size a finer lattice costs nothing beside the spectra, and it makes interpolation more exact."""
_FILTER_ORDER = 8
_PADDING = 24
"""Wavelengths of the coarsest band on each side of the total, within which its ringing dies out."""
_ROUGH_CELLS = 256
_TILTS = 32
_CELLS_AT_ONCE = 2**19
"""Of kinds times frequencies."""
_WORK = limits.Limit(2**28, "cells (unlike risks times frequencies)", "ask for a larger rtol")


@dataclass
class Book:
    """What all bands of one book within one frame have in common."""

    risks: Risks
    frame: Frame
    rtol: float
    _combs: dict[int, Combs] = field(default_factory=dict)

    @cached_property
    def few(self) -> Listed:
        uncapped = few_valued(self.risks)
        return uncapped.capped(self.frame.caps[uncapped.kinds])

    @cached_property
    def others(self) -> Array:
        """The kinds with many values or a density. They are rounded to the lattice."""
        return np.setdiff1d(np.arange(len(self.risks.kinds)), self.few.kinds)

    @cached_property
    def window(self) -> Interval:
        """Chernoff's bounds on the total, with every risk in its worse state for each end."""
        groups = [(self.risks.sizes[self.few.kinds], self.few.values, self.few.masses)]
        for kind in self.others:
            step = (self.frame.caps[kind] - self.frame.floors[kind]) / _ROUGH_CELLS or 1.0
            ((origin, pmfs),) = pieces(self.risks, self.frame, step, [kind])
            groups.append((self.risks.sizes[[kind]], origin + step * np.arange(pmfs.shape[1])[None], pmfs[None]))
        least = sum(sizes @ values[:, 0] for sizes, values, _ in groups)
        most = sum(sizes @ values[:, -1] for sizes, values, _ in groups)
        widest = max(np.ptp(values, axis=1).max() for _, values, _ in groups) or 1.0
        tilts = np.geomspace(1 / max(most - least, widest), 100 / widest, _TILTS)

        def reach(sign: int) -> float:
            cumulants = sum(sizes @ worse_cumulants(values, masses, sign * tilts) for sizes, values, masses in groups)
            return float(np.min((cumulants - math.log(NEGLIGIBLE)) / tilts))

        low = max(least, -reach(-1))
        return Interval(float(low), float(max(min(most, reach(1)), low + widest)))

    def combs_near(self, total: float) -> Combs:
        """Totals within a few per cent of each other are about equally lumpy."""
        of_others = self.risks.sizes[self.others] @ [
            self.risks.kinds[kind].margin.profile.median for kind in self.others
        ]
        key = round(10 * math.log(max(total - self.window.low, 1e-300)))
        if key not in self._combs:
            self._combs[key] = combs_near(
                self.few, self.risks.sizes[self.few.kinds], total - of_others, self.finest_period(total)
            )
        return self._combs[key]

    def finest_period(self, total: float) -> float:
        """Finer combs than this are not looked for, as they could use up only a small part of the tolerance."""
        return self.rtol * max(abs(total), self.risks.spread) / 4


def worse_cumulants(values: Array, masses: Array, tilts: Array) -> Array:
    """``log E[exp(tilt Z)]`` in whichever state makes it larger, by row and tilt."""
    exponents = tilts[:, None, None, None] * values[:, None]
    with np.errstate(divide="ignore"):
        return special.logsumexp(exponents + np.log(masses.clip(min=0)), axis=-1).max(axis=-1).T


def bands(book: Book, allocate: bool) -> Iterator["BandLimited"]:
    """Ever wider ones. Where the total has a lattice of its own, the last takes all of that lattice's frequencies."""
    count, step = FEWEST_FREQUENCIES, book.risks.step
    while not (step and 4 * count > book.window.width / step):
        yield BandLimited(book, count, allocate)
        count *= 2
    yield BandLimited(book, None, allocate)


class BandLimited(Fourier, OnPoints):
    """The spectra are made anew, piece by piece, whenever they are needed, so that any number of them takes no room.

    A ``count`` of None stands for all frequencies of the total's own lattice, unfiltered.
    """

    def __init__(self, book: Book, count: int | None, allocate: bool) -> None:
        risks, window = book.risks, book.window
        self.book, self._allocate = book, allocate
        self.kinds, self.doubt, self.top = risks.kind_of, book.frame.doubt, book.frame.top
        if count is None:
            assert risks.step
            self.name, self.discrete, self.spacing, padding = "exact lattice", True, risks.step, 0.0
            self.size = fft.next_fast_len(math.ceil(window.width / self.spacing) + 3, real=True)
            count = self.size // 2 + 1
        else:
            period = window.width / (1 - 2 * _PADDING / FEWEST_FREQUENCIES)
            self.size = max(_POINTS_A_WAVELENGTH * count, min(_POINTS_IN_A_NARROW_BAND * count, _CHEAP_POINTS))
            self.name, padding = "low frequencies", (period - window.width) / 2
            self.step = self.spacing = period / self.size
        _WORK.check(len(risks.kinds) * count)
        limits.LATTICE_POINTS.check(self.size)
        self.headroom = min(_WORK.most / (len(risks.kinds) * count), limits.LATTICE_POINTS.most / self.size)
        self.frequencies = np.arange(count)
        self.wavelength = self.size * self.spacing / count

        self.pieces = pieces(risks, book.frame, self.spacing, book.others)
        """Those of ``book.others``."""
        origin = math.fsum(risks.sizes[book.few.kinds] * book.few.floors)
        origin += math.fsum(risks.sizes[book.others] * [piece.origin for piece in self.pieces])
        self.start = math.floor((window.low - padding - origin) / self.spacing)
        self.points = origin + self.spacing * np.arange(self.start, self.start + self.size)
        if self.discrete:
            self.points = without_noise(self.points, np.abs(self.points).max())

        cut_off = np.zeros(len(risks.kinds))
        cut_off[book.few.kinds] = few_valued(risks).means() - book.few.means()
        cut_off[book.others], errors = excess(risks, self.pieces, self.spacing, book.others)
        self.excess, self.excess_error = cut_off[self.kinds], float(risks.sizes[book.others] @ errors)

    def spectra(self, by_size: bool = False) -> Iterator[Spectra]:
        book, period = self.book, self.size * self.spacing
        for points in chunks(len(self.frequencies), len(book.risks.kinds), _CELLS_AT_ONCE):
            transforms = closed_form_transforms(book.few, points, period, by_size)
            if len(book.others):
                transforms = np.concatenate([transforms, self._of_others[:, : transforms.shape[1], points]])
                transforms = transforms[np.argsort(np.append(book.few.kinds, book.others))]
            yield Spectra.of(points, transforms)

    @cached_property
    def logs(self) -> Array:  # type: ignore[override]
        limits.SPECTRUM_CELLS.check(len(self.book.risks.kinds) * len(self.frequencies))
        return np.concatenate([each.logs for each in self.spectra()], axis=-1)

    @cached_property
    def _of_others(self) -> Array:
        limits.SPECTRUM_CELLS.check(len(self.pieces) * len(self.frequencies))
        return np.array([self.transform(piece, self.spacing, self._allocate) for piece in self.pieces])

    def invert(self, transform: Array) -> Array:
        return super().invert(transform * self._filter(1.0))

    def dual(self, weights: Array) -> Array:
        return super().dual(weights) * self._filter(1.0)

    def upper_half(self, masses: Array) -> Array:
        """The part of the masses that a band half as wide would have missed."""
        return fft.irfft(fft.rfft(masses)[: len(self.frequencies)] * (1 - self._filter(0.5)), self.size)

    def _filter(self, width: float) -> Array | float:
        if self.discrete:
            return 1.0
        return NEGLIGIBLE ** ((self.frequencies / (width * len(self.frequencies))) ** _FILTER_ORDER)

    def _first_reached(self, surplus: Array, level: float) -> int:
        """Ringing can carry the cdf past a high level too early, so there the last crossing counts."""
        if self.discrete or level < 0.5:
            return super()._first_reached(surplus, level)
        return int(np.flatnonzero(np.append(True, surplus[:-1] < -self.noise))[-1])
