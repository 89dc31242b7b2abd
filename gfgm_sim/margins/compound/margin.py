"""A random number of independent claims."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from gfgm_sim.errors import InputError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.base import Estimate, Margin, Moments
from gfgm_sim.margins.compound.aggregation import Aggregation, Counts, Grid
from gfgm_sim.margins.compound.interpolated import Interpolated
from gfgm_sim.margins.compound.tail import FALL, CompoundTail
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import Doubt, Tail
from gfgm_sim.margins.terms import ZeroInflated
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import EPS, NEGLIGIBLE, Interval, from_each, tidy

_WINDOWS_FOR_MGF = 24
_INTERPOLATED = 5e-7
"""The error of a log probability that is read off the curve through the grid."""
_LEVELS = np.exp(-np.arange(0.5, 200, 0.25))
"""The tail probabilities, given a loss, at which the law's own error is tabulated."""


class _Shifts(NamedTuple):
    """How far the quantiles at ``_LEVELS`` may be from the truth."""

    quantiles: Array
    shortfalls: Array
    own: Array
    averaged: Array
    """The mean of the shifts from each level on, which is the error of an expected shortfall."""


class Compound(Margin):
    """The sum of ``N`` independent claims, with ``N`` Poisson, negative binomial or binomial.

    The law is computed once. It is exact for claims on a modest lattice; otherwise its own small error enters
    the ``error`` of every exact result.

    >>> from scipy import stats
    >>> annual = Compound(stats.poisson(3), stats.gamma(2, scale=5))
    >>> round(annual.mean(), 4), round(annual.std() ** 2, 2)
    (30.0, 450.0)
    """

    def __init__(self, frequency: Any, severity: Any) -> None:
        self.frequency, self.severity = as_margin(frequency, "frequency"), as_margin(severity, "severity")
        if self.severity.support[0] < 0 or self.severity.sf(0.0) == 0:
            raise InputError(f"severity must never be negative, and sometimes positive; got {self.severity!r}")
        self.key = ("compound", self.frequency.key, self.severity.key)
        self._counts = Counts.of(self.frequency)
        most = self.frequency.support[1] * self.severity.support[1]
        self._sums = sums = Aggregation(self._counts, self.severity, most)
        self._far = CompoundTail(sums, self.frequency)
        self.right_tail = self._tail()
        if tail := self.severity.assumed_tail:
            self.assumed_tail = tail._replace(chance=min(1, tail.chance * self._counts.mean))
        self.is_discrete = bool((self.severity.atoms > 0).any())
        self._law = self._listed() if self.is_discrete else self._smooth()
        self.atoms = self._law.atoms
        self.support = Interval(self._law.support[0], max(most, self.atoms[-1]) if self.is_discrete else most)
        if not self.is_discrete:
            self.gaps = gaps.of_sums(self.severity.stretches, *self.frequency.support)

    def _listed(self) -> Margin:
        sums, grid, beyond = self._sums, self._far.grid, self._far.beyond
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

    def _smooth(self) -> Margin:
        sums, grid, beyond = self._sums, self._far.grid, self._far.beyond
        grid = grid.take((grid.cdf > sums.resolved) & np.isfinite(grid.log_sf) & (grid.points > 8 * grid.steps))
        x = np.append(grid.points + grid.steps / 2, beyond.points)
        logits = np.append(np.log(grid.cdf) - grid.log_sf, -beyond.log_sf)
        noise = np.append(2e-8 + sums.resolved / 100 / grid.cdf + grid.error, np.full(len(beyond.points), 1e-6))
        rising = x > np.maximum.accumulate(np.append(0, x[:-1]))
        law = Interpolated(x[rising], logits[rising], noise[rising])
        law.right_tail = self.right_tail
        return ZeroInflated(law, min(sums.no_loss, 1 - 1e-15)) if sums.no_loss > 1e-15 else law

    def _tail(self) -> Tail:
        """The claims' tail. Negative binomial counts add a pole, where the claims' mgf is ``1 + 1 / dispersion``."""
        tail, dispersion = self.severity.right_tail._replace(depth=1e-100), self._counts.dispersion
        if tail.rate == 0 or dispersion <= 0:
            return tail
        at_pole = math.log1p(1 / dispersion)

        def beyond_pole(gamma: float) -> float:
            return self.severity._cumulant(gamma).value - at_pole if gamma else -at_pole

        # By Jensen's inequality the pole comes no later than it would for constant claims.
        most = min(tail.rate * (1 if tail.finite_at_rate else 1 - 1e-12), 1.01 * at_pole / self.severity.mean())
        if beyond_pole(most) < 0:
            return tail
        pole = optimize.brentq(beyond_pole, 0, most, xtol=1e-14 * most)
        doubt = Doubt(tail.doubtful_rates.low, pole)
        return tail._replace(rate=pole * (1 - 1e-11), finite_at_rate=False, doubtful_rates=doubt)

    def mean(self) -> float:
        return self._counts.mean * self.severity.mean()

    def std(self) -> float:
        counts, claim = self._counts, self.severity
        if not claim.has_moment(2):
            return math.inf
        return math.sqrt(counts.mean * (claim.std() ** 2 + (1 + counts.dispersion) * claim.mean() ** 2))

    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        cdf, sf = self._law.cdf_and_sf(x)
        past = x >= self.support[1]
        return np.where(past, 1.0, cdf), np.where(past, 0.0, sf)

    def quantile(self, cdf: Array, sf: Array) -> Array:
        x = self._law.quantile(cdf, sf).clip(max=self.support[1])
        if not len(self.gaps):
            return x
        return gaps.lower_quantiles(x, (cdf, sf), self.gaps, self.cdf_and_sf(self.gaps.mean(axis=1)))

    def _log_expect(self, log_g: Callable[[Array], Array], split: Split) -> Moments:
        """The error of the tail's probabilities counts by the share of the expectation that lies there."""
        value, error = self._law._log_expect(log_g, split)

        def log_doubt(x: Array) -> Array:
            return log_g(x) + np.log(np.expm1(self._far.round_off(x).clip(1e-300, 5)))

        doubt = self._law._log_expect(log_doubt, split).value
        return Moments(value, error + np.exp(doubt - value.clip(min=-1e300)))

    @cached_property
    def _shifts(self) -> _Shifts:
        levels = _LEVELS * self._sums.some_loss
        x = self.isf(levels)
        # The distance over which the tail falls by a factor of e, taken over a few such factors where it is lumpy.
        scale = np.maximum(np.gradient(x) / 0.25, (x - self.isf((levels * math.e**3).clip(max=1))) / 6)
        steps = self._far.step_at(x)
        # Added variance moves a quantile by half of itself over that distance. A fifth more is for safety.
        widening = 0.6 * self._far.added_variance(x, np.log(_LEVELS), steps) / np.maximum(scale, steps).clip(min=1e-300)
        own = widening + scale * (
            2 * self._far.round_off(x).clip(max=5) + (1e-9 if self.is_discrete else _INTERPOLATED)
        )
        if self.is_discrete:
            # An atom of the sum is smeared by the rounding of each of its claims, and the continuation is lumped.
            smear = np.where(self._sums.keeps_atoms(steps), 1, 1 + 2 * np.sqrt(self._far.claims_in(x, np.log(_LEVELS))))
            own += steps * smear + FALL * scale * (x > self._far.grid.points[-1])
        shortfalls, averaged = (from_each(each * _LEVELS) / from_each(_LEVELS) for each in (x, own))
        return _Shifts(x, shortfalls, own, averaged)

    def blur(self, top: float) -> float:
        """Covers every quantile and every expected shortfall up to ``top``."""
        shifts, grid = self._shifts, self._far.grid

        def reached(values: Array) -> int:
            return min(int(np.searchsorted(values, top)) + 1, int(np.count_nonzero(_LEVELS > NEGLIGIBLE)))

        tail = float(shifts.own[: reached(shifts.quantiles)].max())
        if self.has_moment(1):
            # A shortfall below the first that is tabulated holds only a share of the tail.
            share = min(abs(top) / shifts.shortfalls[0], 1)
            tail = max(tail, share * float(shifts.averaged[: reached(shifts.shortfalls)].max()))
        tail += self.severity.blur(top)
        within = min(abs(top), grid.points[-1], shifts.quantiles[reached(shifts.quantiles) - 1])
        step = float(self._far.step_at(np.array(within)))
        if step == 0:
            return tail + 1e-12 * within
        # Rounding each claim adds a variance of at most a quarter of a squared step.
        widening = self._counts.mean * step**2 / max(self._spread, within - self._median, step)
        between_points = step if self.is_discrete else 3e-7 * within + self._far.roughness(within)
        return max(tail, widening + between_points)

    def _stop_loss(self, t: float) -> Moments:
        """The error covers the quadrature and the computed law."""
        value, error = super()._stop_loss(t)
        level = min(int(np.searchsorted(self._shifts.quantiles, t)), len(_LEVELS) - 1)
        return Moments(value, error + (self.sf(t) + 1e-3 * NEGLIGIBLE) * self._shifts.averaged[level])

    def _closed_cumulant(self, gamma: float) -> Estimate | None:
        if not self.right_tail.has_mgf(gamma):
            return None
        claim = self.severity._cumulant(gamma)
        value = self._counts.cumulant(claim.value)
        # The counts' mean and dispersion are sums over their pmf, and good to about twelve digits.
        nudged = self._counts.cumulant(claim.value * (1 + 1e-12 * np.sign(claim.value)) + claim.error)
        return Estimate(value, nudged - value + 8 * EPS * abs(value))

    def _mgf_part(self, part: far.Part) -> far.Logs:
        """Go down the tail until what is left cannot matter, or no window goes further."""
        if self._sums.heavy:
            value, error = super()._mgf_part(part)
            stop = np.array([part.stop])
            return far.Logs(value, error + 2 * self._far.round_off(stop) + part.gamma * self._far.step_at(stop))
        for _ in range(_WINDOWS_FOR_MGF):
            grid = self._far.descent.sound
            found, rest = self._over_grid(part, grid), self._rest_bound(part, grid)
            if (rest < found.value - 25).all() or not self._far.descent.deepen():
                break
        return found.up_to(rest)

    def _over_grid(self, part: far.Part, grid: Grid) -> far.Logs:
        def integral(log_sf: Array) -> far.Logs:
            return far.over_steps(part, points, np.append(log_some_loss, log_sf + log_some_loss).clip(max=0))

        points, log_some_loss = np.append(0, grid.points), math.log(self._sums.some_loss)
        found = integral(grid.log_sf)
        rounding = self._far.added_variance(grid.points, grid.log_sf, grid.steps * (not self._sums.exact))
        raised = integral(grid.log_sf + grid.error + rounding * part.gamma**2)
        return far.Logs(found.value, found.error + (raised.value - found.value).clip(min=0))

    def _rest_bound(self, part: far.Part, grid: Grid) -> Array:
        """The log of a bound on the part that lies beyond the grid, by Chernoff's inequality."""
        gamma, edge, log_sf = part.gamma, grid.points[-1], grid.log_sf[-1] + math.log(self._sums.some_loss)
        if edge >= part.stop or log_sf == -math.inf:
            return far.NONE.value
        bounds = [gamma * part.stop + log_sf]
        room = min(self.right_tail.rate - gamma, -4 * log_sf / (edge - self._sums.start + grid.steps[-1]))
        for extra in [0, *(room * np.array([0.03, 0.1, 0.3, 0.8]) if room > 0 else [])]:
            if closed := self._closed_cumulant(gamma + extra):
                bounds.append(closed.value - (extra * edge + math.log(extra / gamma) if extra else 0))
        deeper = np.array([log_sf, log_sf - 1e4])
        return min(bounds) + (part.states(deeper) - deeper).max(axis=1)

    def content(self) -> tuple[object, ...]:
        return "compound", self.frequency, self.severity

    def __repr__(self) -> str:
        return f"<Compound of {self.frequency!r} claims of {self.severity!r}>"
