"""The number of claims."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gfgm_sim.errors import InputError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.split import EVEN
from gfgm_sim.numerics.types import FloatArray

COUNTS_ERROR = 1e-12
"""The mean and the dispersion are sums over the counts' pmf, and good to about twelve digits."""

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
    def of(cls, frequency: Margin) -> "Counts":
        """Recognise the family by the first two moments, however the distribution was stated."""
        k = frequency.atoms
        is_count = frequency.is_discrete and k[0] >= 0 and k[-1] > 0 and (k % 1 == 0).all()
        if is_count and frequency.has_moment(2):
            counts = cls._with_moments(frequency.mean(), frequency.std() ** 2)
            if counts.describes(frequency):
                return counts
        raise InputError(f"frequency must be Poisson, negative binomial or binomial; got {frequency!r}")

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
