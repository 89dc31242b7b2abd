"""What rounding the risks to a lattice can hide, judged from the masses of that lattice alone.

Lattices that agree prove little: where the total has an atom, a kink or a narrow peak, several coarse ones give
the same wrong answer. But rounding adds centred noise of a known variance, so its effect on a probability is
about half that variance times the slope of the density nearby, and its effect on a quantile is at most its reach.
"""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from gfgm_sim.exact.schemes.band import BandLimited
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import from_each

_CELL_VARIANCE = 1 / 6
"""The variance, in squared steps, of rounding a value that lies anywhere in its cell."""
_RISKS_BEHIND_A_TAIL = 3
"""However rarely each risk leaves its usual cell, a large total means that a few of them did."""
_INTERPOLATION = 1 / 8
"""A chord misses a parabola by an eighth of its second difference."""
_RINGING_WAVELENGTHS = 3
"""Within this distance the ringing of a band goes through all its phases."""


def rounding_of(risks: Risks, scheme: Scheme, masses: Array) -> "Rounding | None":
    """None where the scheme rounds nothing."""
    if not scheme.step:
        return None
    if isinstance(scheme, BandLimited):
        return Filtering(risks, scheme, masses)
    assert isinstance(scheme, Lattice)
    return Rounding(risks, scheme, masses)


class Rounding:
    """The noise between the true total and the one whose ``masses`` lie on a refined lattice."""

    def __init__(self, risks: Risks, lattice: Lattice | BandLimited, masses: Array) -> None:
        self._risks, self._lattice, self._masses = risks, lattice, masses
        rounded = lattice.book.others if isinstance(lattice, BandLimited) else np.arange(len(risks.kinds))
        self._sizes = risks.sizes[rounded]
        self._has_density = np.array([len(risks.kinds[kind].margin.atoms) == 0 for kind in rounded])
        fullest_cells = np.array([piece.pmfs.max(axis=1) for piece in lattice.pieces]).reshape(-1, 2)
        self._fullest_cells = fullest_cells.max(axis=1)
        variances = np.minimum(_CELL_VARIANCE, 1 - fullest_cells.min(axis=1))
        variance = self._sizes @ variances + _RISKS_BEHIND_A_TAIL * _CELL_VARIANCE
        self._variance = float(min(variance, self._sizes.sum() * _CELL_VARIANCE))
        self._cells_nearby = 2 + math.ceil(2 * math.sqrt(self._variance))

    @property
    def reach(self) -> float:
        """How far rounding can move the total at all: a cell for each risk, or what Hoeffding's inequality allows."""
        d = self._risks.d
        cells = min(d, math.sqrt(-d * math.log(self._lattice.noise) / 2))
        return (cells + 0.5) * self._lattice.step

    def nearby(self, t: float) -> Array:
        """The weights of the cells from which rounding commonly carries mass to ``t``."""
        distances = np.abs(self._lattice.points - t)
        return (distances <= self._cells_nearby * self._lattice.step).astype(float)

    def probability_errors(self, at: Array) -> Array:
        """For ``P(S > t)`` at each point."""
        steepest = self._largest_nearby(self._slopes, at)
        return (self._variance / 2 + _INTERPOLATION) * steepest

    def premium_errors(self, at: Array) -> Array:
        """For ``E[(S - t)+]`` at each point."""
        fullest = self._largest_nearby(self._masses, at)
        return (self._variance / 2 + _INTERPOLATION) * fullest * self._lattice.step

    def quantile_error(self, level: float, quantile: float) -> float:
        slack = float(self.probability_errors(np.array([quantile]))[0])
        low, high = self._lattice.quantile_range(self._masses, level, slack)
        seen = max(high - quantile, quantile - low)
        return min(seen + self._hidden_share * self._lattice.step, self.reach)

    def shortfall_error(self, level: float, start: float) -> float:
        """ES is subadditive, so it moves by no more than the ES of the noise, which is sub-Gaussian."""
        d = self._risks.d
        most = min(d, math.sqrt(-d * math.log1p(-level) / 2) + 0.5) * self._lattice.step
        return min(float(self.premium_errors(np.array([start]))[0]) / (1 - level), most)

    def roughness(self, t: float) -> float:
        """Close to 0 where the lattice follows the density, and 1 where all the mass sits in a cell or two."""
        at = np.array([t])
        steepest, fullest = self._largest_nearby(self._slopes, at), self._largest_nearby(self._masses, at)
        return float(min(1.0, steepest[0] / max(fullest[0], self._lattice.noise)))

    @property
    def _hidden_share(self) -> float:
        """The part of the total that may have structure within a cell. Each risk with a density smooths some away."""
        return float(np.prod(self._fullest_cells.clip(max=1) ** (self._sizes * self._has_density)))

    @cached_property
    def _slopes(self) -> Array:
        steps = np.abs(np.diff(self._masses, prepend=0, append=0))
        return np.maximum(steps[:-1], steps[1:])

    def _largest_nearby(self, values: Array, at: Array) -> Array:
        lattice, radius = self._lattice, self._cells_nearby
        places = np.rint((at - lattice.lowest) / lattice.step)
        cells = places.clip(0, len(values) - 1).astype(int)
        start, stop = max(cells.min() - radius, 0), cells.max() + radius + 1
        largest = ndimage.maximum_filter1d(values[start:stop], 2 * radius + 1, mode="nearest")
        return np.where(np.abs(places - cells) > radius, 0.0, largest[cells - start].clip(min=0))


class Filtering(Rounding):
    """A band also leaves out frequencies. What its upper half adds nearby stands for them, apart from combs."""

    def __init__(self, risks: Risks, band: BandLimited, masses: Array) -> None:
        super().__init__(risks, band, masses)
        self._band, self._upper_half = band, band.upper_half(masses)
        self._cells_nearby += math.ceil(_RINGING_WAVELENGTHS * band.wavelength / band.step)

    @property
    def reach(self) -> float:
        return super().reach + 4 * _RINGING_WAVELENGTHS * self._band.wavelength

    def probability_errors(self, at: Array) -> Array:
        density = self._largest_nearby(self._masses, at) / self._band.step
        return self._seen_errors(at) + self._comb_shift(float(np.median(at))) * density

    def premium_errors(self, at: Array) -> Array:
        return super().premium_errors(at) + self.probability_errors(at) * self._band.wavelength

    def quantile_error(self, level: float, quantile: float) -> float:
        slack = float(self._seen_errors(np.array([quantile]))[0])
        low, high = self._band.quantile_range(self._masses, level, slack)
        unsought = self._hidden_share * self._band.book.finest_period(quantile)
        seen = min(max(high - quantile, quantile - low), self._clear_distance(level, quantile))
        return seen + self._comb_shift(quantile) + unsought

    def _clear_distance(self, level: float, quantile: float) -> float:
        """How far to each side the cdf is clear of the level. Next to an atom it rings, but that soon dies down."""
        distances = self._band.wavelength * 2.0 ** np.arange(2, 7)
        below, above = quantile - distances, quantile + distances
        is_under = self._band.sfs(self._masses, below) - self._seen_errors(below) > 1 - level
        is_over = self._band.sfs(self._masses, above) + self._seen_errors(above) < 1 - level
        return float(distances[is_under & is_over].min(initial=math.inf))

    def shortfall_error(self, level: float, start: float) -> float:
        return float(self.premium_errors(np.array([start]))[0]) / (1 - level)

    def roughness(self, t: float) -> float:
        at = np.array([t])
        ripple, fullest = self._largest_nearby(np.abs(self._upper_half), at), self._largest_nearby(self._masses, at)
        return float(min(1.0, ripple[0] / max(fullest[0], self._band.noise)))

    def _seen_errors(self, at: Array) -> Array:
        return super().probability_errors(at) + self._largest_nearby(np.abs(from_each(self._upper_half)), at)

    def _comb_shift(self, t: float) -> float:
        """The filter begins to fade at about twice its shortest wavelength."""
        return self._hidden_share * self._band.book.combs_near(t).finer_than(2 * self._band.wavelength)
