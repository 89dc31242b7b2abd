"""The error of a band of low frequencies: its ringing near an atom or a narrow peak (Gibbs's phenomenon)."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.rounding_error import Rounding
from gfgm_sim.exact.schemes.banded_book import BandedBook
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.types import FloatArray

_SHARE_ELASTICITY = 5
"""Among many small risks, a shift of the total moves a share by at most this many times its proportion."""
_RINGING_WAVELENGTHS = 3
"""Within this distance the ringing of a band goes through all its phases."""
_FADING_WAVELENGTHS = 12
"""Within this distance it has died down."""
_WAVELENGTHS_TO_TRY = np.array([4.0, 8.0, 16.0, 32.0, 64.0])
"""Distances from a quantile at which the cdf may be clear of the ringing."""


class Filter(NamedTuple):
    wavelength: float
    """That of the highest frequency."""
    upper_half: FloatArray
    """The part of the masses that a band half as wide would have missed."""


class Ringing(Rounding):
    """A band also leaves out frequencies. What its upper half adds nearby stands for them, apart from combs."""

    def __init__(
        self, book: BandedBook, band: OnPoints, masses: FloatArray, rounded: dict[int, RoundedRisk], filtered: Filter
    ) -> None:
        super().__init__(book.risks, band, masses, rounded)
        self._book, self._band, (self._wavelength, self._upper_half) = book, band, filtered
        self._cells_nearby += math.ceil(_RINGING_WAVELENGTHS * self._wavelength / band.step)

    def felt_by_shares(self, proportions: FloatArray) -> FloatArray:
        return np.minimum(_SHARE_ELASTICITY * proportions, 1)

    @property
    def reach(self) -> float:
        return super().reach + _FADING_WAVELENGTHS * self._wavelength

    @property
    def usual_reach(self) -> float:
        return super().usual_reach + self._wavelength

    def probability_errors(self, at: FloatArray) -> FloatArray:
        density = self._largest_nearby(self._masses, at) / self._band.step
        return self._seen_errors(at) + self._comb_shift(float(np.median(at))) * density

    def cell_errors(self, at: FloatArray) -> FloatArray:
        return self.probability_errors(at)

    def premium_errors(self, at: FloatArray) -> FloatArray:
        return super().premium_errors(at) + self.probability_errors(at) * self._wavelength

    def quantile_error(self, level: float, quantile: float, is_clear_of_atoms: bool) -> float:
        slack = self._seen_errors(np.array([quantile])).item()
        low, high = self._band.quantile_range(self._masses, level, slack)
        unsought = self._hidden_share * self._book.finest_period(quantile)
        seen = min(max(high - quantile, quantile - low), self._clear_distance(level, quantile))
        return seen + self._comb_shift(quantile) + unsought

    def _clear_distance(self, level: float, quantile: float) -> float:
        """How far to each side the cdf is clear of the level. Next to an atom it rings, but that soon dies down."""
        distances = self._wavelength * _WAVELENGTHS_TO_TRY
        below, above = quantile - distances, quantile + distances
        is_under = self._band.sfs(self._masses, below) - self._seen_errors(below) > 1 - level
        is_over = self._band.sfs(self._masses, above) + self._seen_errors(above) < 1 - level
        return float(distances[is_under & is_over].min(initial=math.inf))

    def shortfall_error(self, level: float, start: float) -> float:
        return self.premium_errors(np.array([start])).item() / (1 - level)

    def roughness(self, t: float) -> float:
        return self._relative_to_masses(np.abs(self._upper_half), t)

    def _seen_errors(self, at: FloatArray) -> FloatArray:
        """Those of a probability that this band itself shows: its rounding, and what its upper half adds."""
        return super().probability_errors(at) + self._largest_nearby(np.abs(from_each(self._upper_half)), at)

    def _comb_shift(self, t: float) -> float:
        """The filter begins to fade at about twice its shortest wavelength."""
        return self._hidden_share * self._book.combs_near(t).finer_than(2 * self._wavelength)
