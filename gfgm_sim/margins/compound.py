"""A random number of independent claims."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize
from scipy.special import logit

from gfgm_sim.errors import InputError
from gfgm_sim.inputs import Array
from gfgm_sim.margins import gaps
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.aggregation import Aggregation, Counts, Grid
from gfgm_sim.margins.base import EVEN, Margin, Moments
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.interpolated import Interpolated
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import Tail
from gfgm_sim.margins.terms import ZeroInflated
from gfgm_sim.numerics import tidy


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
        sums = Aggregation(self._counts, self.severity)
        grid = sums.grid()
        grid = Grid(*(column[: np.argmax(grid.cdf > 1 - sums.resolved) + 1] for column in grid))
        self._resolved_to = grid.points[-1]
        self._right = Tail(self.severity._right.order, self._tail_rate(), 1e-100)
        self._discrete = bool((self.severity._jumps > 0).any())
        self._law = self._listed(sums, grid) if self._discrete else self._smooth(sums, grid)
        self._jumps = self._law._jumps
        most = self.frequency._support[1] * self.severity._support[1]
        self._support = (self._law._support[0], max(most, self._jumps[-1]) if self._discrete else math.inf)
        if not self._discrete:
            self._gaps = gaps.of_sums(self.severity._stretches, *self.frequency._support)
        steps, first = np.unique(grid.steps, return_index=True)
        self._steps, self._step_starts = steps * (not sums.exact), grid.points[first]

    def _listed(self, sums: Aggregation, grid: Grid) -> Margin:
        cdf = np.maximum.accumulate(grid.cdf.clip(0, 1))
        masses = np.diff(cdf, prepend=0)
        masses[masses < 1e-16] = 0
        points = tidy(grid.points, grid.points) if sums.exact else grid.points
        if self.severity._right.rate == 0:
            beyond, sf = self._continued(grid)
            points, masses = np.append(points, beyond), np.append(masses, -np.diff(sf, prepend=1 - cdf[-1]))
        masses *= sums.some_loss / masses.sum()
        return Discrete(np.append(0, points), np.append(sums.no_loss, masses))

    def _smooth(self, sums: Aggregation, grid: Grid) -> Margin:
        sound = (grid.cdf > sums.resolved) & (grid.cdf < 1 - sums.resolved) & (grid.points > 8 * grid.steps)
        x, cdf = (grid.points + grid.steps / 2)[sound], grid.cdf[sound]
        beyond, sf = self._continued(Grid(x, grid.steps[sound], cdf))
        noise = np.append(2e-8 + sums.resolved / 100 / (cdf * (1 - cdf)), np.full(len(sf), 1e-6))
        law = Interpolated(np.append(x, beyond), np.append(logit(cdf), -logit(sf)), noise)
        law._right = self._right
        return ZeroInflated(law, min(sums.no_loss, 1 - 1e-15)) if sums.no_loss > 1e-15 else law

    def _continued(self, grid: Grid) -> tuple[Array, Array]:
        """The tail past round-off: one large claim on top of an ordinary year, or else an exponential decay."""
        last, sf = grid.points[-1], 1 - grid.cdf[-1]
        shrink = np.exp(-np.arange(0.02, 220, 0.02))
        earlier = grid.points[np.argmax(grid.cdf > 1 - 20 * sf)]
        beyond = last - np.log(shrink) * max(last - earlier, grid.steps[-1]) / math.log(20)
        if self.severity._right.rate == 0:
            ordinary = grid.points[np.argmax(grid.cdf >= 0.5)]
            claims = ordinary + self.severity.isf(self.severity.sf(last - ordinary) * shrink)
            beyond = np.maximum(beyond, claims)
        rising = (np.diff(beyond, prepend=last) > 0) & (beyond < 1e150)
        return beyond[rising], sf * shrink[rising]

    def _tail_rate(self) -> float:
        """Negative binomial counts have a pole, where the claims' mgf reaches ``1 + 1 / dispersion``."""
        rate, dispersion = self.severity._right.rate, self._counts.dispersion
        if rate == 0 or dispersion <= 0:
            return rate

        def beyond_pole(gamma: float) -> float:
            return np.logaddexp(*self.severity._cumulants(gamma, EVEN).value) - math.log(2 + 2 / dispersion)

        most = min(rate * (1 - 1e-6), 1.01 * math.log1p(1 / dispersion) / self.severity.mean())
        return optimize.brentq(beyond_pole, 0, most, xtol=1e-14 * most) * (1 - 1e-9) if beyond_pole(most) > 0 else rate

    def mean(self) -> float:
        return self._counts.mean * self.severity.mean()

    def std(self) -> float:
        counts, claim = self._counts, self.severity
        if not claim._has_moment(2):
            return math.inf
        return math.sqrt(counts.mean * (claim.std() ** 2 + (1 + counts.dispersion) * claim.mean() ** 2))

    def _probabilities(self, x: Array) -> tuple[Array, Array]:
        return self._law._probabilities(x)

    def _quantile(self, cdf: Array, sf: Array) -> Array:
        x = self._law._quantile(cdf, sf)
        if not len(self._gaps):
            return x
        return gaps.lower_quantiles(x, (cdf, sf), self._gaps, self._probabilities(self._gaps.mean(axis=1)))

    def _log_expect(self, log_g: Callable[[Array], Array], split: Split) -> Moments:
        """What the far end of the computed law contributes is uncertain, and counts as error."""
        value, error = self._law._log_expect(log_g, split)
        edge = float(self.isf(30 * self.sf(self._resolved_to) + 1e-9))
        far = self._law._log_expect(lambda x: np.where(x >= edge, log_g(x), -np.inf), split).value
        share = np.exp(far - value.clip(min=-1e300)) * (self._resolved_to < self._support[1])
        doubt = 1e-3 * share if self._right.rate == 0 else np.where(share < 0.01, 0.1, 1e3) * share
        return Moments(value, error + doubt)

    def _cumulants(self, gamma: float, split: Split) -> Moments:
        """The far tail belongs to the high state, which therefore follows from the other and a closed form."""
        (value, error), claim = super()._cumulants(gamma, split), self.severity._cumulants(gamma, EVEN)
        claim_mgf, high = np.exp(claim.value).mean(), split.high
        whole, nudged = self._counts.log_pgf(claim_mgf * np.array([1, 1 + claim.error.max()]))
        low_share = split.weights[1 - high] * np.exp(value[1 - high] - whole)
        if low_share < 0.9:
            value[high] = whole + np.log1p(-low_share) - np.log(split.weights[high])
            error[high] = (nudged - whole + low_share * error[1 - high]) / (1 - low_share)
        return Moments(value, error)

    def _blur(self, top: float) -> float:
        step = self._steps[max(np.searchsorted(self._step_starts, top) - 1, 0)]
        if step == 0:
            return 1e-12 * self._resolved_to
        # Rounding each claim adds a variance of at most a quarter of a squared step.
        widening = self._counts.mean * step**2 / max(self._spread, min(top, self._resolved_to) - self._median, step)
        return widening + (step if self._discrete else 3e-7 * min(abs(top), self._resolved_to))

    def __repr__(self) -> str:
        return f"<Compound of {self.frequency!r} claims of {self.severity!r}>"
