"""The number of claims."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from scipy import special

from gfgm_sim.errors import InputError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.split import EVEN
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.types import FloatArray

COUNTS_ERROR = 1e-12
"""The mean and the dispersion are sums over the counts' pmf, and good to about twelve digits."""

_MOST_TABULATED = 2000
"""A table's generating function is a polynomial of this degree, taken at every frequency of every lattice."""
_POISSON = 1e-9
"""A dispersion this close to 0 is round-off."""
_SAME_PGF = 1e-7
"""Counts belong to a family if their generating function is this close to its member's."""
_OFF_THE_POLE = 1 - 1e-16
"""Keeps the logarithm finite where a binomial's generating function is 0."""
_VAST = 1e200
"""Stands for an infinite cumulant."""
_OVERFLOW = 700
"""The exponential of anything larger is no float."""


class Counts(NamedTuple):
    """Poisson, negative binomial or binomial counts, whose variance is ``mean * (1 + dispersion)``."""

    mean: float
    dispersion: float

    @classmethod
    def of(cls, frequency: Margin) -> "AnyCounts":
        """Recognise the family by the first two moments, however the distribution was stated; or else take a table."""
        k, most = frequency.atoms, frequency.support.high
        if not (frequency.is_discrete and k[0] >= 0 and k[-1] > 0 and (k % 1 == 0).all()):
            raise InputError(f"frequency must take whole numbers from 0 on, and not 0 alone; got {frequency!r}")
        if frequency.has_moment(2):
            counts = cls._with_moments(frequency.mean(), frequency.std() ** 2)
            if counts.describes(frequency) and (most > _MOST_TABULATED or math.isclose(counts.most, most)):
                return counts
        if most > _MOST_TABULATED:
            raise InputError(
                "frequency must be Poisson, negative binomial or binomial, "
                f"or a table of at most {_MOST_TABULATED:,} claims; got {frequency!r}"
            )
        return TabulatedCounts(np.bincount(k.astype(int), EVEN.weights @ frequency.profile.masses(EVEN)).astype(float))

    @classmethod
    def _with_moments(cls, mean: float, variance: float) -> "Counts":
        dispersion = variance / mean - 1
        if abs(dispersion) < _POISSON:
            return cls(mean, 0.0)
        if dispersion < 0:
            trials = max(1, round(-mean / dispersion))
            return cls(mean, -mean / trials)
        return cls(mean, dispersion)

    def describes(self, frequency: Margin) -> bool:
        z = np.exp(-np.array([0.3, 1, 3]) / (1 + self.mean))
        pmf = EVEN.weights @ frequency.profile.masses(EVEN)
        pgf = z[:, None] ** frequency.atoms @ pmf
        return np.allclose(np.exp(self.log_pgf(z - 1)), pgf, rtol=_SAME_PGF, atol=0)

    @property
    def variance(self) -> float:
        return self.mean * (1 + self.dispersion)

    @property
    def most(self) -> float:
        return -self.mean / self.dispersion if self.dispersion < 0 else math.inf

    @property
    def usual(self) -> Interval:
        """The mean numbers of claims in the quietest and in the busiest kind of year. A family has one kind."""
        return Interval(self.mean, self.mean)

    def thinned(self, chance: float) -> "Counts":
        """Of the claims that are each kept with this chance."""
        return Counts(self.mean * chance, self.dispersion * chance)

    def log_pgf(self, rise: NDArray[np.inexact]) -> NDArray[np.inexact]:
        """``log E[(1 + rise)^N]``."""
        if self.dispersion == 0:
            return self.mean * rise
        return -self.mean / self.dispersion * special.log1p(-self.dispersion * rise * _OFF_THE_POLE)

    def cumulants(self, rises: FloatArray) -> FloatArray:
        """``log_pgf`` of real arguments, which past the pole of negative binomial counts is vast."""
        with np.errstate(all="ignore"):
            return np.fmin(self.log_pgf(rises.clip(min=-1)), _VAST)

    def cumulant(self, claim_cumulant: float) -> float:
        """``log E[exp(N * claim_cumulant)]``, which is infinite from the pole of negative binomial counts on."""
        if self.dispersion < 0 and claim_cumulant > 1:
            chance = -self.dispersion
            return self.mean / chance * (claim_cumulant + math.log(chance + (1 - chance) * math.exp(-claim_cumulant)))
        growth = math.expm1(claim_cumulant) if claim_cumulant < _OVERFLOW else math.inf
        if self.dispersion == 0:
            return self.mean * growth
        if self.dispersion * growth >= 1:
            return math.inf
        return -self.mean / self.dispersion * math.log1p(-self.dispersion * growth)


class TabulatedCounts(NamedTuple):
    """``k`` claims with the chance ``pmf[k]``, each of which is then kept with the chance ``kept``."""

    pmf: FloatArray
    kept: float = 1.0

    @property
    def mean(self) -> float:
        return self.kept * float(self.pmf @ np.arange(len(self.pmf)))

    @property
    def variance(self) -> float:
        deviations = self.kept * np.arange(len(self.pmf)) - self.mean
        return float(self.pmf @ deviations**2) + (1 - self.kept) * self.mean

    @property
    def dispersion(self) -> float:
        return self.variance / self.mean - 1

    @property
    def usual(self) -> Interval:
        """The mean numbers of claims that are kept of the table's least and greatest positive counts."""
        counts = 1 + np.flatnonzero(self.pmf[1:])
        return Interval(self.kept * float(counts[0]), self.kept * float(counts[-1]))

    def thinned(self, chance: float) -> "TabulatedCounts":
        return self._replace(kept=self.kept * chance)

    def log_pgf(self, rise: NDArray[np.inexact]) -> NDArray[np.inexact]:
        """``log E[(1 + rise)^N]``, by Horner's rule in whichever of three forms keeps the digits."""
        step = np.atleast_1d(self.kept * rise * _OFF_THE_POLE)
        z, (least, most) = 1 + step, np.flatnonzero(self.pmf)[[0, -1]]
        masses = self.pmf[least : most + 1]
        with np.errstate(all="ignore"):
            less_one = step * polyval(z, from_each(self.pmf)[1:])
            logs = special.log1p(less_one)
            is_far_from_one, is_small = ~(np.abs(less_one) < 0.5), np.abs(z) <= 1
            inside, outside = is_far_from_one & is_small, is_far_from_one & ~is_small
            logs[inside] = special.xlogy(least, z[inside]) + np.log(polyval(z[inside], masses))
            logs[outside] = most * np.log(z[outside]) + np.log(polyval(1 / z[outside], masses[::-1]))
        return logs.reshape(np.shape(rise))

    def cumulants(self, rises: FloatArray) -> FloatArray:
        return np.fmin(self.log_pgf(rises.clip(min=-1)), _VAST)

    def cumulant(self, claim_cumulant: float) -> float:
        """``log E[exp(N * claim_cumulant)]``."""
        if claim_cumulant < _OVERFLOW:
            return float(self.log_pgf(np.array(math.expm1(claim_cumulant))))
        most = np.flatnonzero(self.pmf)[-1]
        return float(most * (claim_cumulant + math.log(self.kept)) + math.log(self.pmf[most]))


AnyCounts: TypeAlias = Counts | TabulatedCounts
