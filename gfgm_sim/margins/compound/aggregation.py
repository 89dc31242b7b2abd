"""The tail of a random sum of claims over one range of values, by FFT.

The transform of the sum is the counts' generating function of that of a claim. An FFT has the same absolute round-off
everywhere, and wraps around. Both are met by an exponential tilt (Grübel and Hermesmeier 1999): a positive one moves
the bulk out to a far range, and a negative one damps what would wrap.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.counts import AnyCounts
from gfgm_sim.margins.discretise import mean_sf_by_cell, rounding_variances
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.tilting import Chernoff, binned
from gfgm_sim.numerics.tolerances import EPS, LARGEST_EXPONENT, NEGLIGIBLE, TINY
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

_PADDING, _PADDING_FOR_A_TILT = 2.5, 4
"""The FFT is this many times as long as the range. A longer one has room for a steeper tilt."""
_WRAPPED = 1e-15
"""The share of the tilted sum that may lie beyond the FFT's length."""
_TILTS = np.geomspace(1e-6, 1, 400)
"""As shares of the steepest, under which the largest claim's weight is barely a float."""
_BINS = 200
"""Chernoff's bounds need the claim's law only roughly."""
_DEVIATIONS_OF_ROUNDING = 10
"""Rounding never moves the sum by this many of its standard deviations."""
_LOST = 5
"""A probability that is this far below its round-off, in logarithms, is raised to there."""
_SHALLOW = 1e-20
"""A severity that cannot be trusted this deep takes its sf as ``1 - cdf``."""


class Grid(NamedTuple):
    """The law of the sum on lattices, given that it is positive."""

    points: FloatArray
    steps: FloatArray
    """The spacing at each point."""
    log_sf: FloatArray
    coarse_log_sf: FloatArray
    """The same, with the claims rounded to twice the step."""
    noise: FloatArray
    """The relative round-off of the sf."""

    @property
    def cell_ends(self) -> FloatArray:
        """Where a smooth law has each point's sf: half a step further on."""
        return self.points + self.steps / 2

    def take(self, chosen: BoolArray | IntArray | slice) -> "Grid":
        return Grid(*(column[chosen] for column in self))

    def followed_by(self, other: "Grid") -> "Grid":
        return Grid(*(np.append(first, second) for first, second in zip(self, other, strict=True)))


class Claim(NamedTuple):
    """One positive claim on a lattice from 0, up to a cap."""

    step: float
    sf: FloatArray
    """``P(k < claim <= cap)``, for each point ``k`` from -1 on. At -1 it is given less its usual value."""
    beyond: float
    """The chance of a claim above the cap."""

    @property
    def pmf(self) -> FloatArray:
        """From 0 on."""
        return -np.diff(self.sf[1:], prepend=1 - self.beyond, append=0).clip(max=0)


@dataclass(frozen=True)
class Aggregation:
    """A sum of claims, of which only the positive ones are counted."""

    counts: AnyCounts
    """Of the positive claims."""
    severity: Margin
    least: float
    """No sum lies below this, but for a negligible chance."""
    unit: float | None
    """The spacing of a lattice from 0 that holds the claims' atoms, if there is one."""
    keeps_variance: bool
    """Whether the rounded claims keep their second moment too. That takes negative masses, and so a smooth sum."""

    @property
    def log_no_loss(self) -> float:
        return float(self.counts.log_pgf(np.array(-1.0)))

    @property
    def some_loss(self) -> float:
        return -math.expm1(self.log_no_loss)

    def is_exact_at(self, step: float | FloatArray) -> BoolArray:
        """Whether a lattice of this spacing holds every claim."""
        return np.asarray(step) <= (self.unit or 0) * self.severity.is_discrete

    def grid(self, end: float, step: float, aim: float) -> Grid:
        """The tail up to ``end``, with the least round-off near ``aim``."""
        points, log_sf, noise = self._tail(end, step, aim)
        coarse_log_sf = log_sf
        if not self.is_exact_at(step):
            coarse_points, of_coarse, _ = self._tail(end + 2 * step, 2 * step, aim)
            cells, share = coarse_cells(points + step / 2 - coarse_points[0], step)
            before = cells.astype(int).clip(min=0)
            coarse_log_sf = np.logaddexp(of_coarse[before] + np.log1p(-share), of_coarse[before + 1] + np.log(share))
        return Grid(points, np.full(len(points), step), log_sf, coarse_log_sf, noise).take(points >= 0)

    def claim(self, end: float, step: float) -> Claim:
        """A claim that is larger than the cap takes the sum past ``end``, whatever the others are."""
        largest = float(self.severity.isf(self.severity.right_tail.depth))
        cells = math.ceil(min(end - self.least, largest) / step) + 4
        sf = np.append(0, mean_sf_by_cell(self.severity, step, cells))
        if self.keeps_variance:
            # Local moment matching (Gerber 1982): a second difference takes back what rounding adds in each cell.
            on_points = np.convolve(rounding_variances(self.severity, step, cells + 1), [0.5, 0.5])[:-1]
            sf += np.diff(on_points, prepend=0) / 2
        sf /= self.severity.sf(0.0)
        beyond = max(float(sf[-1]), 0.0)
        return Claim(step, np.append(sf[0], sf[1:-1] - beyond), beyond)

    def chernoff(self, claim: Claim) -> Chernoff:
        places, masses = binned(claim.pmf, _BINS)
        upward = _TILTS * LARGEST_EXPONENT / places[-1]
        tilts = np.concatenate([-upward[::-4], [0], upward])
        mgfs_less_one = np.expm1(np.outer(tilts, places)) @ masses - claim.beyond
        return Chernoff(tilts / claim.step, self.counts.cumulants(mgfs_less_one))

    def _tail(self, end: float, step: float, aim: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Points, the log sf at each, and its round-off."""
        claim = self.claim(end, step)
        first = self._first_index(claim)
        cells = math.ceil(end / step) + 2 - first
        padding = _PADDING_FOR_A_TILT if aim else _PADDING
        size = fft.next_fast_len(math.ceil(padding * max(cells, len(claim.sf))), real=True)
        bound = self.chernoff(claim)
        tilt = step * min(max(bound.tilt_to(aim), 0), bound.steepest_within(step * (first + size), _WRAPPED))
        tilted, scale = self._tilted_masses(claim, tilt, size)

        places = first + np.arange(size, dtype=float)
        log_untilt = scale - tilt * places[:cells] - math.log(self.some_loss)
        log_sf = self._summed(np.roll(tilted, -first), tilt, log_untilt, claim, end)
        claims = self.counts.usual.high + max(scale, 0)
        log_noise = math.log(EPS * (40 + 40 * math.sqrt(claims)) * abs(tilted.sum()) + TINY) + log_untilt
        log_noise = np.logaddexp(log_noise, self._log_of_unknown_claims() + np.zeros(cells))
        if tilt <= 0:
            log_noise = np.logaddexp(log_noise, math.log(4 * EPS))
        log_sf = np.fmax(log_sf, log_noise - _LOST).clip(max=0)
        noise = np.exp((log_noise - log_sf).clip(max=_LOST)) + 16 * EPS * (abs(scale) + np.abs(tilt * places[:cells]))
        return step * places[:cells], log_sf, noise + self._share_cut_off(claim, tilt, end) * claims

    def _first_index(self, claim: Claim) -> int:
        if self.is_exact_at(claim.step):
            return math.floor(self.least / claim.step)
        variance = self.counts.usual.high * min(1 / 4, float(claim.sf[1:].sum()))
        first = math.floor(self.least / claim.step - _DEVIATIONS_OF_ROUNDING * (2 + math.sqrt(variance)))
        return first if self.keeps_variance else max(first, 0)

    def _tilted_masses(self, claim: Claim, tilt: float, size: int) -> tuple[FloatArray, float]:
        """Of the positive sums, with the logarithm of what was divided out."""
        # A generating function less 1 is (z - 1) times that of the sf, and in this form it keeps its digits.
        weighted = np.zeros(size)
        weighted[: len(claim.sf)] = claim.sf * np.exp(tilt * np.arange(-1, len(claim.sf) - 1))
        log_z = tilt - 2j * np.pi * np.arange(size // 2 + 1) / size
        logs = self.counts.log_pgf(special.expm1(log_z) * fft.rfft(np.roll(weighted, -1)) - claim.beyond)
        scale, log_no_loss = float(logs[0].real), self.log_no_loss
        if scale - log_no_loss < 1:  # The atom at 0 is most of the probability.
            transform = special.expm1(logs - log_no_loss) * math.exp(log_no_loss - scale)
        else:
            transform = np.exp(logs - scale) - math.exp(log_no_loss - scale)
        return fft.irfft(transform, size), scale

    def _summed(self, tilted: FloatArray, tilt: float, log_untilt: FloatArray, claim: Claim, end: float) -> FloatArray:
        """The log sf, summed from the side on which undoing the tilt shrinks the round-off. NaN where it is lost."""
        cells = len(log_untilt)
        with np.errstate(divide="ignore", invalid="ignore"):
            if tilt <= 0:
                return np.log1p(-np.cumsum(tilted[:cells] * np.exp(log_untilt)))
            of_capped_claims = np.log(_discounted_from_each(tilted, tilt)[:cells]) + log_untilt
            any_larger = -np.expm1(self.counts.log_pgf(np.array(-claim.beyond))) * self._spans(claim, end)
            return np.logaddexp(np.fmax(of_capped_claims, -np.inf), np.log(any_larger / self.some_loss))

    def _spans(self, claim: Claim, end: float) -> bool:
        """Whether the cap was set by the range, and not by the end of what the severity knows."""
        return claim.step * len(claim.sf) >= end - self.least

    def _share_cut_off(self, claim: Claim, tilt: float, end: float) -> float:
        """Where the severity's quantiles stop short, the tilted weight of their last twentieth stands for the rest."""
        if self._spans(claim, end) or math.isfinite(self.severity.support.high):
            return 0.0
        weights = claim.pmf * np.exp(tilt * np.arange(len(claim.sf)))
        return float(weights[-len(weights) // 20 :].sum() / weights.sum())

    def _log_of_unknown_claims(self) -> float:
        """Of the round-off that the claims' own sf brings."""
        if self.severity.right_tail.depth <= _SHALLOW or math.isfinite(self.severity.support.high):
            return -math.inf
        return math.log(NEGLIGIBLE * self.counts.mean / self.some_loss / self.severity.sf(0.0))


def coarse_cells(x: FloatArray, step: float | FloatArray) -> tuple[FloatArray, FloatArray]:
    """On a lattice of twice the step, the cell that ends last before each value, and the share of the next below it."""
    return np.divmod((x - step) / (2 * step), 1)


def _discounted_from_each(masses: FloatArray, rate: float) -> FloatArray:
    """``sum_{j > k} masses[j] exp(-rate (j - k))``, in blocks within which the factors stay floats."""
    result, carried = np.empty(len(masses)), 0.0
    block = max(1, int(min(LARGEST_EXPONENT / rate, len(masses))))
    for stop in range(len(masses), 0, -block):
        own = masses[max(stop - block, 0) : stop]
        factors = np.exp(-rate * np.arange(len(own) + 1))
        sums = from_each(np.append(own, carried) * factors)
        result[stop - len(own) : stop], carried = sums[1:] / factors[:-1], sums[0]
    return result
