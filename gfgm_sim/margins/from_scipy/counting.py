"""SciPy's distributions on the integers."""

import math
from functools import cached_property

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.margins.from_scipy.listing import LUMP, Integers, list_integers
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import Split
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate, Logs
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_LISTED_TAIL = 1e-250
"""Below this probability, what the list leaves out starts to show."""
_TERMS = 2**16
"""How many terms of the log pmf follow the list in an mgf, before a curve stands for them."""
_TERMS_ERROR = 1e-9
"""SciPy's log pmfs are differences of large logarithms of factorials."""
_CURVE_UNIT = 2**12
"""After so many terms, the log pmf bends only over thousands more."""
_UNKNOWN_REST = 20
"""The log of the factor by which what follows a list may outweigh its last terms."""


class Counting(Discrete):
    """``loc`` plus a whole number. The list of atoms stops where the probabilities underflow."""

    def __init__(self, source: Integers, loc: float, name: str, stock: Stock | None) -> None:
        self._integers, self._loc, self._name, self._stock = source, loc, name, stock
        listing = list_integers(source, loc, name, stock)
        self._tabulate(listing.values, listing.masses)
        self._lumped_from, self.is_computed = listing.lumped_from, math.isfinite(listing.lumped_from)
        self.left_tail, self.right_tail = listing.tails
        self.support = Interval(source.support.low + loc, source.support.high + loc)
        self.key = (self.key, self.support, stock)

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        return self._stock.cumulant(gamma) if self._stock else None

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        sizes = np.abs(self.quantile(cdf, sf))
        return LUMP * sizes * (sizes > self._lumped_from)

    @cached_property
    def profile(self) -> Profile:
        if math.isfinite(self._lumped_from):
            return _LumpedProfile(self, self._lumped_from)
        return _PmfProfile(self, self._integers, self._loc)

    def __repr__(self) -> str:
        return f"<{self._name}>"


class _LumpedProfile(Profile):
    """The lumps' error counts by the share of an expectation that lies in them."""

    def __init__(self, margin: Margin, lumped_from: float) -> None:
        super().__init__(margin)
        self._lumped_from = lumped_from

    def log_expect(self, log_g: far.Curve, split: Split) -> Logs:
        def on_lumps(x: FloatArray) -> FloatArray:
            return np.where(abs(x) > self._lumped_from, log_g(x), -np.inf)

        whole = super().log_expect(log_g, split)
        lumped = super().log_expect(on_lumps, split)
        return Logs(whole.value, whole.error + LUMP / 4 * whole.share(lumped))


class _PmfProfile(Profile):
    """The log pmf reaches further into the tail than the list does."""

    def __init__(self, margin: Margin, integers: Integers, loc: float) -> None:
        super().__init__(margin)
        self._integers, self._loc = integers, loc

    def mgf_part(self, part: far.Part) -> Logs:
        """The list, then the log pmf term by term, and then the log pmf as a curve."""
        margin = self.margin
        end = min(part.stop, margin.support.high)
        listed_to = float(margin.isf(_LISTED_TAIL))
        if end <= listed_to:
            return super().mgf_part(part)
        listed = super().mgf_part(part._replace(stop=max(part.start, listed_to)))

        first = round(max(listed_to, part.start - 1) - self._loc)
        numbers = np.arange(first, min(first + _TERMS, self._integers.support.high) + 1.0)
        log_masses = self._log_masses_after(numbers)
        if np.isnan(log_masses).any():  # The user's pmf underflows: nothing more is known than how the list ends.
            log_sf = np.log(margin.sf(margin.atoms) + TINY)
            last_terms = far.over_steps(part._replace(start=listed_to - 1), margin.atoms, log_sf)
            return listed.up_to(last_terms.value + _UNKNOWN_REST)
        log_sf = np.logaddexp.accumulate(log_masses[::-1])[::-1]
        terms = far.over_steps(part._replace(start=max(part.start, listed_to)), numbers + self._loc, log_sf)
        terms = Logs(terms.value, terms.error + _TERMS_ERROR)

        rest = part._replace(start=max(part.start, numbers[-1] + self._loc), stop=end)
        return listed.plus(terms).plus(self._over_curve(rest))

    def _log_masses_after(self, numbers: FloatArray) -> FloatArray:
        """For each number, the log probability of the next; for the last, that of all the rest."""
        with np.errstate(all="ignore"):
            has_rest = numbers[-1] < self._integers.support.high
            rest = self._log_sf_curve(numbers[-1:] + 0.5) if has_rest else np.array([-np.inf])
            return np.append(self._integers.log_pmf(numbers[1:]), rest)

    def _over_curve(self, part: far.Part) -> Logs:
        """A falling pmf's sum lies between its integrals from one step earlier and from one step later."""
        least = far.over_curve(part, lambda x: self._log_sf_curve(x - self._loc + 1), _CURVE_UNIT)
        most = far.over_curve(part, lambda x: self._log_sf_curve(x - self._loc - 1), _CURVE_UNIT)
        return Logs((least.value + most.value) / 2, abs(most.value - least.value) / 2 + most.error)

    def _log_sf_curve(self, k: FloatArray) -> FloatArray:
        """The log of the integral from ``k`` of the pmf, drawn as a curve through the whole numbers."""
        integers = self._integers

        def log_density(at: FloatArray) -> FloatArray:
            below = np.floor(at)
            share = at - below
            return (1 - share) * integers.log_pmf(below) + share * integers.log_pmf(below + 1)

        return far.log_sf_from_density(log_density, k, integers.centre, integers.support.high)
