"""A random number of independent claims."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import optimize

from gfgm_sim.errors import InputError
from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.counts import COUNTS_ERROR, Counts, TabulatedCounts
from gfgm_sim.margins.compound.profile import CompoundProfile
from gfgm_sim.margins.compound.table import compute
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.tails import Tail, Undecided
from gfgm_sim.margins.terms import ZeroInflated
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.content import Content

_DEPTH = 1e-100
"""The computed law, with its continuation, reaches this tail probability."""
_POLE_ERROR = 1e-11


class Compound(Margin):
    """The sum of ``N`` independent claims, with ``N`` Poisson, negative binomial, binomial or a table.

    ``ZeroInflated`` counts make a sum that is 0 with their ``no_loss``, and otherwise that of the inner counts.

    The law is computed once. It is exact for claims on a modest lattice; otherwise its own small error enters
    the ``error`` of every exact result.

    >>> from scipy import stats
    >>> annual = Compound(stats.poisson(3), stats.gamma(2, scale=5))
    >>> round(annual.mean(), 4), round(annual.std() ** 2, 2)
    (30.0, 450.0)
    """

    is_computed = True

    def __init__(self, frequency: MarginLike, severity: MarginLike) -> None:
        self.frequency, self.severity = as_margin(frequency, "frequency"), as_margin(severity, "severity")
        if self.severity.support.low < 0 or self.severity.sf(0.0) == 0:
            raise InputError(f"severity must never be negative, and sometimes positive; got {self.severity!r}")
        self.key = ("compound", self.frequency.key, self.severity.key)
        self._inflated: ZeroInflated | None = None
        self._law: Margin
        if isinstance(self.frequency, ZeroInflated):
            inner = Compound(self.frequency.margin, self.severity)
            self._law = self._inflated = ZeroInflated(inner, self.frequency.no_loss)
            self.right_tail, self.assumed_tail = self._law.right_tail, self._law.assumed_tail
            self.support = self._law.support
        else:
            self._add_up()
        self.is_discrete, self.atoms, self.gaps = self._law.is_discrete, self._law.atoms, self._law.gaps

    def _add_up(self) -> None:
        self._counts = Counts.of(self.frequency)
        self.right_tail = self._right_tail()
        if tail := self.severity.assumed_tail:
            self.assumed_tail = tail._replace(chance=min(1, tail.chance * self._counts.mean))
        self._computed = compute(self._counts, self.frequency, self.severity, self.right_tail)
        self._law = law = self._computed.table.law
        most = self.frequency.support.high * self.severity.support.high
        self.support = Interval(law.support.low, max(most, law.support.high))

    def _right_tail(self) -> Tail:
        """The claims' tail. Negative binomial counts add a pole, where the claims' mgf is ``1 + 1 / dispersion``."""
        tail, dispersion = self.severity.right_tail._replace(depth=_DEPTH), self._counts.dispersion
        if tail.rate == 0 or dispersion <= 0 or isinstance(self._counts, TabulatedCounts):
            return tail
        at_pole = math.log1p(1 / dispersion)

        def beyond_pole(gamma: float) -> float:
            return self.severity.profile.cumulant(gamma).value - at_pole if gamma else -at_pole

        last_finite = tail.rate if tail.finite_at_rate else tail.rate * (1 - 1e-12)
        # By Jensen's inequality the pole comes no later than it would for constant claims.
        latest = min(last_finite, 1.01 * at_pole / self.severity.mean())
        if beyond_pole(latest) < 0:
            return tail
        pole = optimize.brentq(beyond_pole, 0, latest, xtol=1e-14 * latest)
        undecided = Undecided(tail.doubtful_rates.low, pole)
        return tail._replace(rate=pole * (1 - _POLE_ERROR), finite_at_rate=False, doubtful_rates=undecided)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._law.cdf_and_sf(x)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self._law.quantile(cdf, sf)

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        if self._inflated:
            return self._inflated.quantile_error(cdf, sf, smoothing)
        x = self.quantile(cdf, sf)
        error = self._computed.table.quantile_error(cdf, sf, smoothing)
        if self.severity.is_computed:  # Every claim has the usual error, and one may be as rare as the sum.
            claims, of_a_claim = self._counts.mean, self.severity.profile.errors
            rarest = (sf / claims).clip(_DEPTH, 1)
            error += (x > 0) * (claims * of_a_claim.mean() + of_a_claim.of_quantiles(1 - rarest, rarest))
        return error

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        if self._inflated:
            return self._inflated.closed_cumulant(gamma)
        if not self.right_tail.has_mgf(gamma):
            return None
        claim = self.severity.profile.cumulant(gamma)
        value = self._counts.cumulant(claim.value)
        nudged = self._counts.cumulant(claim.value * (1 + COUNTS_ERROR * np.sign(claim.value)) + claim.error)
        return Estimate(value, nudged - value + 8 * EPS * abs(value))

    def content(self) -> Content:
        return "compound", self.frequency, self.severity

    @cached_property
    def profile(self) -> Profile:
        return self._inflated.profile if self._inflated else CompoundProfile(self, self._counts, self._computed)

    def __repr__(self) -> str:
        return f"<Compound of {self.frequency!r} claims of {self.severity!r}>"
