"""A random number of independent claims."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from gfgm_sim.errors import InputError
from gfgm_sim.inputs import Array
from gfgm_sim.margins import far, gaps
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.aggregation import Aggregation, Counts, Grid
from gfgm_sim.margins.base import Estimate, Margin, Moments
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.interpolated import Interpolated
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import DEEPEST, Doubt, Tail
from gfgm_sim.margins.terms import ZeroInflated
from gfgm_sim.margins.tilted import Descent
from gfgm_sim.numerics import EPS, NEGLIGIBLE, from_each, tidy

_DEEP_ENOUGH = math.log(1e-19)
"""No level that a float can state depends on the tail beyond this."""
_WINDOWS = 8
_WINDOWS_FOR_MGF = 24
_ONE_LARGE_CLAIM = 1e-5
"""Once the tail is this close to that of one large claim on top of an ordinary year, that formula takes over."""
_USABLE = 2e-3
"""The relative round-off at which a computed tail gives way to its continuation."""
_INTERPOLATED = 5e-7
"""The error of a log probability that is read off the curve through the grid."""
_FALL = 0.02
"""The fall of the log probability from one point of the continuation to the next."""
_LEVELS = np.exp(-np.arange(0.5, 200, 0.25))
"""The tail probabilities, given a loss, at which the law's own error is tabulated."""


class _Continuation(NamedTuple):
    """The tail beyond the grid, given a loss, and the error of its logarithm."""

    points: Array
    log_sf: Array
    error: Array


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
        if self.severity._support[0] < 0 or self.severity.sf(0.0) == 0:
            raise InputError(f"severity must never be negative, and sometimes positive; got {self.severity!r}")
        self._key = ("compound", self.frequency._key, self.severity._key)
        self._counts = Counts.of(self.frequency)
        most = self.frequency._support[1] * self.severity._support[1]
        self._sums = sums = Aggregation(self._counts, self.severity, most)
        self._descent = Descent(sums, sums.grid())
        self._grid = self._deep_grid()
        self._beyond = self._continued(self._grid)
        self._right = self._tail()
        self._discrete = bool((self.severity._jumps > 0).any())
        self._law = self._listed() if self._discrete else self._smooth()
        self._jumps = self._law._jumps
        self._support = (self._law._support[0], max(most, self._jumps[-1]) if self._discrete else most)
        if not self._discrete:
            self._gaps = gaps.of_sums(self.severity._stretches, *self.frequency._support)

    def _deep_grid(self) -> Grid:
        descent = self._descent
        for _ in range(_WINDOWS):
            sound = descent.sound
            if self._sums.heavy and self._misfit_of_one_claim(sound) < _ONE_LARGE_CLAIM:
                return sound
            if sound.log_sf[-1] < _DEEP_ENOUGH or not descent.deepen():
                break
        grid = descent.grid
        usable = len(grid.while_within(_USABLE).points)
        # Where the tail drops into round-off at one step, that step belongs to the law too.
        drops = usable < len(grid.points) and grid.log_sf[usable] < grid.log_sf[usable - 1] - 1
        return grid.take(slice(usable + drops))

    @cached_property
    def _ordinary(self) -> float:
        """The mean of the other claims in a year that has one large claim."""
        others = self._counts.mean + self._counts.dispersion
        return others * self.severity.mean() if self.severity._has_moment(1) else 0.0

    def _misfit_of_one_claim(self, grid: Grid) -> float:
        """The largest error in ``log P(S > x)`` of the one-claim formula, over the outer half of the grid."""
        outer = grid.take(
            np.linspace(np.searchsorted(grid.points, grid.points[-1] / 2), len(grid.points) - 1, 9, dtype=int)
        )
        sf = (
            self._counts.mean / self._sums.some_loss * self.severity.sf(outer.points + outer.steps / 2 - self._ordinary)
        )
        return float(np.abs(np.log(sf.clip(min=1e-300)) - outer.log_sf).max())

    def _continued(self, grid: Grid) -> _Continuation:
        """One large claim on top of an ordinary year, or else an exponential decay."""
        last, log_sf = grid.points[-1] + grid.steps[-1] / 2, grid.log_sf[-1]
        if log_sf == -math.inf:
            return _Continuation(*np.empty((3, 0)))
        falls = np.arange(_FALL, 220, _FALL)
        earlier = grid.points[np.argmax(grid.log_sf < log_sf + 3)]
        points, error = last + falls * max(last - earlier, grid.steps[-1]) / 3, falls
        if self._sums.heavy:
            levels = (self.severity.sf(last - self._ordinary) * np.exp(-falls)).clip(min=DEEPEST)
            claims = self._ordinary + self.severity.isf(levels)
            misfit = self._misfit_of_one_claim(grid)
            points = claims if misfit < 1 else np.maximum(points, claims)
            error = np.minimum(2 * falls, 2 * misfit)
        rising = (np.diff(points, prepend=last) > 0) & (points < min(1e150, self._sums.most))
        return _Continuation(points[rising], log_sf - falls[rising], grid.error[-1] + error[rising])

    def _listed(self) -> Margin:
        sums, grid, beyond = self._sums, self._grid, self._beyond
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
        sums, grid, beyond = self._sums, self._grid, self._beyond
        grid = grid.take((grid.cdf > sums.resolved) & np.isfinite(grid.log_sf) & (grid.points > 8 * grid.steps))
        x = np.append(grid.points + grid.steps / 2, beyond.points)
        logits = np.append(np.log(grid.cdf) - grid.log_sf, -beyond.log_sf)
        noise = np.append(2e-8 + sums.resolved / 100 / grid.cdf + grid.error, np.full(len(beyond.points), 1e-6))
        rising = x > np.maximum.accumulate(np.append(0, x[:-1]))
        law = Interpolated(x[rising], logits[rising], noise[rising])
        law._right = self._right
        return ZeroInflated(law, min(sums.no_loss, 1 - 1e-15)) if sums.no_loss > 1e-15 else law

    def _tail(self) -> Tail:
        """The claims' tail. Negative binomial counts add a pole, where the claims' mgf is ``1 + 1 / dispersion``."""
        tail, dispersion = self.severity._right._replace(depth=1e-100), self._counts.dispersion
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
        if not claim._has_moment(2):
            return math.inf
        return math.sqrt(counts.mean * (claim.std() ** 2 + (1 + counts.dispersion) * claim.mean() ** 2))

    def _probabilities(self, x: Array) -> tuple[Array, Array]:
        cdf, sf = self._law._probabilities(x)
        past = x >= self._support[1]
        return np.where(past, 1.0, cdf), np.where(past, 0.0, sf)

    def _quantile(self, cdf: Array, sf: Array) -> Array:
        x = self._law._quantile(cdf, sf).clip(max=self._support[1])
        if not len(self._gaps):
            return x
        return gaps.lower_quantiles(x, (cdf, sf), self._gaps, self._probabilities(self._gaps.mean(axis=1)))

    def _log_expect(self, log_g: Callable[[Array], Array], split: Split) -> Moments:
        """The error of the tail's probabilities counts by the share of the expectation that lies there."""
        value, error = self._law._log_expect(log_g, split)

        def log_doubt(x: Array) -> Array:
            return log_g(x) + np.log(np.expm1(self._round_off(x).clip(1e-300, 5)))

        doubt = self._law._log_expect(log_doubt, split).value
        return Moments(value, error + np.exp(doubt - value.clip(min=-1e300)))

    def _round_off(self, x: Array) -> Array:
        """The error of ``log P(S > x)``, apart from what rounding the claims to a lattice does."""
        grid, beyond = self._grid, self._beyond
        return np.interp(x, np.append(grid.points, beyond.points), np.append(grid.error, beyond.error))

    def _step_at(self, x: Array) -> Array:
        grid = self._grid
        return grid.steps[np.searchsorted(grid.points, x).clip(max=len(grid.points) - 1)] * (not self._sums.exact)

    def _added_variance(self, x: Array, log_sf: Array, steps: Array) -> Array:
        """What rounding adds to the variance of the claims that make up a sum of ``x``."""
        size = self.severity.mean() / self.severity.sf(0.0) if self.severity._has_moment(1) else math.inf
        return self._claims_in(x, log_sf) * steps * np.minimum(steps / 4, size)

    def _claims_in(self, x: Array, log_sf: Array) -> Array:
        """A generous count of the positive claims that make up a sum of ``x``."""
        positive = float(self.severity.sf(0.0))
        claims = self._counts.mean / self._sums.some_loss
        size = self.severity.mean() / positive if self.severity._has_moment(1) else math.inf
        likely = np.where(
            log_sf > -600, self.frequency.isf(np.exp(log_sf.clip(-600, 0)) * self._sums.some_loss), np.inf
        )
        return np.minimum(likely, np.maximum(claims * positive, 1 + x / size) if size < math.inf else np.inf)

    @cached_property
    def _shifts(self) -> _Shifts:
        levels = _LEVELS * self._sums.some_loss
        x = self.isf(levels)
        # The distance over which the tail falls by a factor of e, taken over a few such factors where it is lumpy.
        scale = np.maximum(np.gradient(x) / 0.25, (x - self.isf((levels * math.e**3).clip(max=1))) / 6)
        steps = self._step_at(x)
        # Added variance moves a quantile by half of itself over that distance. A fifth more is for safety.
        widening = 0.6 * self._added_variance(x, np.log(_LEVELS), steps) / np.maximum(scale, steps).clip(min=1e-300)
        own = widening + scale * (2 * self._round_off(x).clip(max=5) + (1e-9 if self._discrete else _INTERPOLATED))
        if self._discrete:
            # An atom of the sum is smeared by the rounding of each of its claims, and the continuation is lumped.
            smear = np.where(self._sums.keeps_atoms(steps), 1, 1 + 2 * np.sqrt(self._claims_in(x, np.log(_LEVELS))))
            own += steps * smear + _FALL * scale * (x > self._grid.points[-1])
        shortfalls, averaged = (from_each(each * _LEVELS) / from_each(_LEVELS) for each in (x, own))
        return _Shifts(x, shortfalls, own, averaged)

    def _blur(self, top: float) -> float:
        """Covers every quantile and every expected shortfall up to ``top``."""
        shifts, grid = self._shifts, self._grid

        def reached(values: Array) -> int:
            return min(int(np.searchsorted(values, top)) + 1, int(np.count_nonzero(_LEVELS > NEGLIGIBLE)))

        tail = float(shifts.own[: reached(shifts.quantiles)].max())
        if self._has_moment(1):
            # A shortfall below the first that is tabulated holds only a share of the tail.
            share = min(abs(top) / shifts.shortfalls[0], 1)
            tail = max(tail, share * float(shifts.averaged[: reached(shifts.shortfalls)].max()))
        tail += self.severity._blur(top)
        within = min(abs(top), grid.points[-1], shifts.quantiles[reached(shifts.quantiles) - 1])
        step = float(self._step_at(np.array(within)))
        if step == 0:
            return tail + 1e-12 * within
        # Rounding each claim adds a variance of at most a quarter of a squared step.
        widening = self._counts.mean * step**2 / max(self._spread, within - self._median, step)
        return max(tail, widening + (step if self._discrete else 3e-7 * within))

    def _stop_loss(self, t: float) -> Moments:
        """The error covers the quadrature and the computed law."""
        value, error = super()._stop_loss(t)
        level = min(int(np.searchsorted(self._shifts.quantiles, t)), len(_LEVELS) - 1)
        return Moments(value, error + (self.sf(t) + 1e-3 * NEGLIGIBLE) * self._shifts.averaged[level])

    def _closed_cumulant(self, gamma: float) -> Estimate | None:
        if not self._right.has_mgf(gamma):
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
            return far.Logs(value, error + 2 * self._round_off(stop) + part.gamma * self._step_at(stop))
        for _ in range(_WINDOWS_FOR_MGF):
            grid = self._descent.sound
            found, rest = self._over_grid(part, grid), self._rest_bound(part, grid)
            if (rest < found.value - 25).all() or not self._descent.deepen():
                break
        return found.up_to(rest)

    def _over_grid(self, part: far.Part, grid: Grid) -> far.Logs:
        def integral(log_sf: Array) -> far.Logs:
            return far.over_steps(part, points, np.append(log_some_loss, log_sf + log_some_loss).clip(max=0))

        points, log_some_loss = np.append(0, grid.points), math.log(self._sums.some_loss)
        found = integral(grid.log_sf)
        rounding = self._added_variance(grid.points, grid.log_sf, grid.steps * (not self._sums.exact))
        raised = integral(grid.log_sf + grid.error + rounding * part.gamma**2)
        return far.Logs(found.value, found.error + (raised.value - found.value).clip(min=0))

    def _rest_bound(self, part: far.Part, grid: Grid) -> Array:
        """The log of a bound on the part that lies beyond the grid, by Chernoff's inequality."""
        gamma, edge, log_sf = part.gamma, grid.points[-1], grid.log_sf[-1] + math.log(self._sums.some_loss)
        if edge >= part.stop or log_sf == -math.inf:
            return far.NONE.value
        bounds = [gamma * part.stop + log_sf]
        room = min(self._right.rate - gamma, -4 * log_sf / (edge - self._sums.start + grid.steps[-1]))
        for extra in [0, *(room * np.array([0.03, 0.1, 0.3, 0.8]) if room > 0 else [])]:
            if closed := self._closed_cumulant(gamma + extra):
                bounds.append(closed.value - (extra * edge + math.log(extra / gamma) if extra else 0))
        deeper = np.array([log_sf, log_sf - 1e4])
        return min(bounds) + (part.states(deeper) - deeper).max(axis=1)

    def __repr__(self) -> str:
        return f"<Compound of {self.frequency!r} claims of {self.severity!r}>"
