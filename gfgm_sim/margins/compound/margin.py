"""A random number of independent claims."""

import math
from functools import cached_property

import numpy as np
from scipy import optimize

from gfgm_sim.errors import InputError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.accuracy import Accuracy
from gfgm_sim.margins.compound.aggregation import Aggregation
from gfgm_sim.margins.compound.counts import Counts
from gfgm_sim.margins.compound.interpolated import Interpolated
from gfgm_sim.margins.compound.profile import CompoundProfile
from gfgm_sim.margins.compound.tail import CompoundTail
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.expectations.estimates import Estimate
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.tails import Doubt, Tail
from gfgm_sim.margins.terms import ZeroInflated
from gfgm_sim.support.content import Content
from gfgm_sim.support.numerics import EPS, NEGLIGIBLE, Interval, tidy
from gfgm_sim.support.types import FloatArray

_DEPTH = 1e-100
"""The computed law, with its continuation, reaches this tail probability."""
_FIRST_CELLS = 8
"""So close to 0, a lattice shows the rounding of the claims more than their law."""
_CONTINUATION_NOISE = 1e-6
"""How closely the curve must follow the logits of the continuation."""
_NEVER = 1e-15
"""A chance of a loss, or of none, that cannot be told from 0 beside 1."""
_COUNTS_ERROR = 1e-12
"""The counts' mean and dispersion are sums over their pmf, and good to about twelve digits."""
_POLE_ERROR = 1e-11


class Compound(Margin):
    """The sum of ``N`` independent claims, with ``N`` Poisson, negative binomial or binomial.

    The law is computed once. It is exact for claims on a modest lattice; otherwise its own small error enters
    the ``error`` of every exact result.

    >>> from scipy import stats
    >>> annual = Compound(stats.poisson(3), stats.gamma(2, scale=5))
    >>> round(annual.mean(), 4), round(annual.std() ** 2, 2)
    (30.0, 450.0)
    """

    def __init__(self, frequency: MarginLike, severity: MarginLike) -> None:
        self.frequency, self.severity = as_margin(frequency, "frequency"), as_margin(severity, "severity")
        if self.severity.support.low < 0 or self.severity.sf(0.0) == 0:
            raise InputError(f"severity must never be negative, and sometimes positive; got {self.severity!r}")
        self.key = ("compound", self.frequency.key, self.severity.key)
        self._counts = Counts.of(self.frequency)
        most = self.frequency.support.high * self.severity.support.high
        self._computed = CompoundTail(Aggregation(self._counts, self.severity, most), self.frequency)
        self.right_tail = self._right_tail()
        if tail := self.severity.assumed_tail:
            self.assumed_tail = tail._replace(chance=min(1, tail.chance * self._counts.mean))

        # Claims with atoms give the sum too many to list beside a density, so all of it stays on the lattice.
        self.is_discrete = bool((self.severity.atoms > 0).any())
        if self.is_discrete:
            self._law = _listed_law(self._computed)
            most = max(most, self._law.atoms[-1])
        else:
            self._law = _smooth_law(self._computed, self.right_tail)
            self.gaps = gaps.of_sums(self.severity.stretches, *self.frequency.support)
        self.atoms = self._law.atoms
        self.support = Interval(self._law.support.low, most)

    def _right_tail(self) -> Tail:
        """The claims' tail. Negative binomial counts add a pole, where the claims' mgf is ``1 + 1 / dispersion``."""
        tail, dispersion = self.severity.right_tail._replace(depth=_DEPTH), self._counts.dispersion
        if tail.rate == 0 or dispersion <= 0:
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
        doubt = Doubt(tail.doubtful_rates.low, pole)
        return tail._replace(rate=pole * (1 - _POLE_ERROR), finite_at_rate=False, doubtful_rates=doubt)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = self._law.cdf_and_sf(x)
        past = x >= self.support.high
        return np.where(past, 1.0, cdf), np.where(past, 0.0, sf)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        x = self._law.quantile(cdf, sf).clip(max=self.support.high)
        return gaps.lower_quantiles(self, x, cdf, sf)

    def mean(self) -> float:
        return self._counts.mean * self.severity.mean()

    def std(self) -> float:
        counts, claim = self._counts, self.severity
        if not claim.has_moment(2):
            return math.inf
        return math.sqrt(counts.mean * (claim.std() ** 2 + (1 + counts.dispersion) * claim.mean() ** 2))

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        if not self.right_tail.has_mgf(gamma):
            return None
        claim = self.severity.profile.cumulant(gamma)
        value = self._counts.cumulant(claim.value)
        nudged = self._counts.cumulant(claim.value * (1 + _COUNTS_ERROR * np.sign(claim.value)) + claim.error)
        return Estimate(value, nudged - value + 8 * EPS * abs(value))

    def blur(self, top: float) -> float:
        return self._accuracy.blur(top)

    def content(self) -> Content:
        return "compound", self.frequency, self.severity

    @cached_property
    def _accuracy(self) -> Accuracy:
        return Accuracy(self, self._computed)

    @cached_property
    def profile(self) -> Profile:
        return CompoundProfile(self, self._law, self._computed, self._accuracy)

    def __repr__(self) -> str:
        return f"<Compound of {self.frequency!r} claims of {self.severity!r}>"


def _listed_law(computed: CompoundTail) -> Margin:
    """The lattice's own points, without those whose mass is round-off."""
    sums, grid, beyond = computed.sums, computed.grid, computed.beyond
    sf = np.minimum.accumulate(np.exp(grid.log_sf))
    from_below = np.diff(np.maximum.accumulate(grid.cdf.clip(0, 1)), prepend=0)
    masses = np.where(grid.cdf < 0.5, from_below, -np.diff(sf, prepend=1))
    masses[masses < np.minimum(NEGLIGIBLE, sf * grid.error)] = 0
    points = tidy(grid.points, grid.points) if sums.exact else grid.points
    if sums.heavy:
        points = np.append(points, beyond.points)
        masses = np.append(masses, -np.diff(np.exp(beyond.log_sf), prepend=sf[-1]).clip(max=0))
    masses *= sums.some_loss / masses.sum()
    return Discrete(np.append(0, points), np.append(sums.no_loss, masses))


def _smooth_law(computed: CompoundTail, right_tail: Tail) -> Margin:
    """A curve through the grid and its continuation, with the chance of no loss."""
    sums, grid, beyond = computed.sums, computed.grid, computed.beyond
    is_resolved = (grid.cdf > sums.resolved) & np.isfinite(grid.log_sf)
    grid = grid.take(is_resolved & (grid.points > _FIRST_CELLS * grid.steps))
    x = np.append(grid.cell_ends, beyond.points)
    logits = np.append(np.log(grid.cdf) - grid.log_sf, -beyond.log_sf)
    grid_noise = sums.resolved / 100 / grid.cdf + grid.error
    noise = np.append(grid_noise, np.full(len(beyond.points), _CONTINUATION_NOISE))
    rising = x > np.maximum.accumulate(np.append(0, x[:-1]))
    law = Interpolated(x[rising], logits[rising], noise[rising], right_tail)
    return ZeroInflated(law, min(sums.no_loss, 1 - _NEVER)) if sums.no_loss > _NEVER else law
