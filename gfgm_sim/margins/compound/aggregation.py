"""The cdf of a random sum of claims, given that it is positive, by FFT."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins.base import EVEN, Margin
from gfgm_sim.margins.discretise import discretise
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import common_step

_CELLS = 2**16
_MOST_EXACT_CELLS = 2**20
_ZOOM = 8
_CELLS_FOR_ATOMS = 2**18
"""Rounding moves an atom by whole steps, where it moves a smooth law only in the second order."""
_ROUND_OFF = 2e-3
"""The round-off of a plain window's cdf, as a share of the least probability that it resolves."""


class Counts(NamedTuple):
    """Poisson, negative binomial or binomial counts, whose variance is ``mean * (1 + dispersion)``."""

    mean: float
    dispersion: float

    @classmethod
    def of(cls, frequency: Margin) -> "Counts":
        k = frequency.atoms
        if frequency.is_discrete and k[0] >= 0 and k[-1] > 0 and (k % 1 == 0).all() and frequency.has_moment(2):
            mean = frequency.mean()
            dispersion = frequency.std() ** 2 / mean - 1
            dispersion = 0.0 if abs(dispersion) < 1e-9 else dispersion
            counts = cls(mean, -mean / max(1, round(-mean / dispersion)) if dispersion < 0 else dispersion)
            z = np.exp(-np.array([0.3, 1, 3]) / (1 + mean))
            listed = z[:, None] ** k @ (EVEN.weights @ frequency._masses(EVEN))
            if np.allclose(np.exp(counts.log_pgf(z)), listed, rtol=1e-7, atol=0):
                return counts
        raise InputError(f"frequency must be Poisson, negative binomial or binomial; got {frequency!r}")

    def log_pgf(self, z: Array) -> Array:
        if self.dispersion == 0:
            return self.mean * (z - 1)
        logs = special.log1p(self.dispersion * (1 - z) * (1 - 1e-16))
        return -self.mean / self.dispersion * logs

    def cumulant(self, claim_cumulant: float) -> float:
        """``log E[exp(N * claim_cumulant)]``, which is infinite from the pole of negative binomial counts on."""
        if self.dispersion < 0 and claim_cumulant > 1:
            chance = -self.dispersion
            return self.mean / chance * (claim_cumulant + math.log(chance + (1 - chance) * math.exp(-claim_cumulant)))
        growth = math.expm1(claim_cumulant) if claim_cumulant < 700 else math.inf
        if self.dispersion == 0:
            return self.mean * growth
        if self.dispersion * growth >= 1:
            return math.inf
        return -self.mean / self.dispersion * math.log1p(-self.dispersion * growth)


class Grid(NamedTuple):
    """The law of the sum on a lattice, given that it is positive."""

    points: Array
    steps: Array
    """The spacing at each point."""
    cdf: Array
    log_sf: Array
    error: Array
    """The relative round-off of the sf."""

    def take(self, chosen: Array | slice) -> "Grid":
        return Grid(*(column[chosen] for column in self))

    def followed_by(self, other: "Grid") -> "Grid":
        return Grid(*(np.append(first, second) for first, second in zip(self, other, strict=True)))

    def while_within(self, error: float) -> "Grid":
        """The points before the first whose error is larger, and at least one."""
        return self.take(slice(max(1, int(np.append(self.error > error, True).argmax()))))


class Aggregation:
    """Heavy tails span many orders of magnitude, so the cdf is pieced together from nested windows."""

    def __init__(self, counts: Counts, severity: Margin, most: float) -> None:
        self.counts, self.severity, self.most = counts, severity, most
        self.heavy = severity.right_tail.rate == 0
        self._log_zero = float(counts.log_pgf(np.array(severity.cdf(0.0))))
        self.no_loss, self.some_loss = math.exp(self._log_zero), -math.expm1(self._log_zero)
        self.resolved = 1e-10 * max(1, counts.mean / 1000)
        """Without tilting, tail probabilities below this are lost in round-off."""
        self.start = 0.0
        if severity.has_moment(2):
            square = severity.std() ** 2 + (1 + max(counts.dispersion, 0)) * severity.mean() ** 2
            self.start = max(0.0, counts.mean * severity.mean() - 12 * math.sqrt(counts.mean * square))
        jumps = severity.atoms[severity.atoms > 0]
        self._unit = common_step(np.append(0, jumps)) if len(jumps) else None
        if len(jumps) and self._unit is None and (jumps % 1 == 0).all():
            self._unit = 1.0  # Whole numbers that reach too far for the search, as a power tail's do.
        self._width = self._full_width()
        self.exact = bool(severity.is_discrete and self._unit and self._width / self._unit < _MOST_EXACT_CELLS)

    def step_for(self, width: float, cells: int) -> float:
        """A spacing that covers a width in about so many cells, and suits the claims' own lattice."""
        if not self._unit:
            return width / cells
        return self._unit if self.exact else self._unit * 2.0 ** math.ceil(math.log2(width / cells / self._unit))

    def keeps_atoms(self, steps: Array) -> Array:
        """Whether lattices of these spacings hold every claim that has positive probability."""
        return steps <= (self._unit or 0)

    def claim(self, end: float, step: float) -> Array:
        """One claim's pmf on a lattice from 0. The last point holds all that lies at the end or beyond."""
        return EVEN.weights @ discretise(self.severity, EVEN, 0.0, end, step, anchor=0.0).pmfs

    def finished(self, grid: Grid) -> Grid:
        """A window that stops at the greatest sum, and that counts the round-off of the claims' own sf."""
        if self.severity.right_tail.depth > 1e-20 and math.isinf(self.severity.support[1]):
            log_floor = math.log(1e-16 * self.counts.mean / self.some_loss)
            grid = grid._replace(error=grid.error + np.exp((log_floor - grid.log_sf).clip(max=50)))
        past = grid.points >= self.most * (1 - 1e-12)
        grid.cdf[past], grid.log_sf[past], grid.error[past] = 1, -np.inf, 0
        return grid.take(np.cumsum(past) <= 1)

    def grid(self) -> Grid:
        cells = _CELLS_FOR_ATOMS if (self.severity.atoms > 0).any() else _CELLS
        step = self.step_for(self._width, cells)
        if self.exact:
            return self.finished(self._window(step, 2 * math.ceil(self._width / step) + 2, 0.0))
        grid = self._window(step, cells, 0.0)
        for _ in range(40):
            step /= _ZOOM
            end = self.start + step * cells
            if np.interp(end, grid.points, grid.cdf) < 0.1:
                break
            wrapped = 1 - np.interp(self.start + 2 * step * cells, grid.points, grid.cdf)
            inner = self._window(step, cells, float(np.clip(math.log(max(wrapped, 1e-300)) + 30, 0, 22)))
            # The windows are joined where a cell of the outer one ends.
            outer = grid.points + grid.steps / 2 >= inner.points[-1] - _ZOOM * step
            kept = inner.points + step / 2 < (grid.points[outer][0] - step / 2)
            grid = inner.take(kept).followed_by(grid.take(outer))
        return self.finished(grid)

    def _full_width(self) -> float:
        severity = self.severity
        claims = self.counts.mean / self.some_loss
        width = float(severity.isf(min(self.resolved / claims, severity.sf(0.0) / 2)))
        if self.start:
            width = max(width, self.counts.mean * severity.mean() - self.start)
        while math.isfinite(width := 1.5 * width):
            if 1 - self._window(width / 2**13, 2**13, 8.0).cdf[-1] < self.resolved / 3:
                return width
        raise LimitError("the severity's tail is too heavy to add up in floating-point numbers")

    def _window(self, step: float, cells: int, damping: float) -> Grid:
        """Claims beyond the window cannot touch the cdf within it. Damping keeps sums from wrapping into it."""
        first, size = math.floor(self.start / step), fft.next_fast_len(2 * cells, real=True)
        end = min(step * (first + cells), step * math.ceil(self.severity.isf(1e-22) / step + 1))
        if end / step > 2**24:
            raise LimitError("the compound's claims are too many and too spread out for one lattice")
        claim = self.claim(end + step, step)[:-1]
        places = np.arange(len(claim))
        folded = np.bincount(places % size, claim * np.exp(-damping / size * places), size)
        logs = self.counts.log_pgf(fft.rfft(folded))
        if self.no_loss > 0.5:
            transform = special.expm1(logs) + self.some_loss
        else:
            transform = np.exp(logs + damping / size * first) - self.no_loss * (first == 0)
        masses = np.roll(fft.irfft(transform, size), -first)[:cells] * np.exp(damping / size * np.arange(cells))
        cdf = np.cumsum(masses) / self.some_loss
        sf = (1 - cdf).clip(1e-17, 1)
        points = step * (first + np.arange(cells))
        return Grid(points, np.full(cells, step), cdf, np.log(sf), _ROUND_OFF * self.resolved / sf)
