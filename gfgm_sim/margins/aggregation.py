"""The cdf of a random sum of claims, given that it is positive, by FFT."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.inputs import Array
from gfgm_sim.margins.base import EVEN, Margin
from gfgm_sim.margins.discretise import discretise
from gfgm_sim.numerics import common_step

_CELLS = 2**16
_MOST_EXACT_CELLS = 2**20
_ZOOM = 8


class Counts(NamedTuple):
    """Poisson, negative binomial or binomial counts, whose variance is ``mean * (1 + dispersion)``."""

    mean: float
    dispersion: float

    @classmethod
    def of(cls, frequency: Margin) -> "Counts":
        k = frequency._jumps
        if frequency._discrete and k[0] >= 0 and k[-1] > 0 and (k % 1 == 0).all() and frequency._has_moment(2):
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


class Grid(NamedTuple):
    """Points, the spacing at each, and the probability at or below each."""

    points: Array
    steps: Array
    cdf: Array


class Aggregation:
    """Heavy tails span many orders of magnitude, so the cdf is pieced together from nested windows."""

    def __init__(self, counts: Counts, severity: Margin) -> None:
        self._counts, self._severity = counts, severity
        self._log_zero = float(counts.log_pgf(np.array(severity.cdf(0.0))))
        self.no_loss, self.some_loss = math.exp(self._log_zero), -math.expm1(self._log_zero)
        self.resolved = 1e-10 * max(1, counts.mean / 1000)
        """Tail probabilities below this are lost in round-off."""
        self._start = 0.0
        if severity._has_moment(2):
            square = severity.std() ** 2 + (1 + max(counts.dispersion, 0)) * severity.mean() ** 2
            self._start = max(0.0, counts.mean * severity.mean() - 12 * math.sqrt(counts.mean * square))
        jumps = severity._jumps[severity._jumps > 0]
        self._unit = common_step(np.append(0, jumps)) if len(jumps) else None
        self._width = self._full_width()
        self.exact = bool(severity._discrete and self._unit and self._width / self._unit < _MOST_EXACT_CELLS)

    def grid(self) -> Grid:
        if self.exact and self._unit:
            grid = self._window(self._unit, 2 * math.ceil(self._width / self._unit) + 2, 0.0)
            if self._severity._right.rate == 0:
                return grid
            self.resolved *= 1e-5  # A light tail has died out by twice the width.
            return grid._replace(cdf=grid.cdf / grid.cdf[-1])
        step = self._width / _CELLS
        step = self._unit * 2.0 ** math.ceil(math.log2(step / self._unit)) if self._unit else step
        grid = self._window(step, _CELLS, 0.0)
        for _ in range(40):
            step /= _ZOOM
            end = self._start + step * _CELLS
            if np.interp(end, grid.points, grid.cdf) < 0.1:
                break
            wrapped = 1 - np.interp(self._start + 2 * step * _CELLS, grid.points, grid.cdf)
            inner = self._window(step, _CELLS, float(np.clip(math.log(max(wrapped, 1e-300)) + 30, 0, 22)))
            # The windows are joined where a cell of the outer one ends.
            outer = grid.points + grid.steps / 2 >= inner.points[-1] - _ZOOM * step
            kept = inner.points + step / 2 < (grid.points[outer][0] - step / 2)
            grid = Grid(*(np.append(fine[kept], coarse[outer]) for fine, coarse in zip(inner, grid, strict=True)))
        return grid

    def _full_width(self) -> float:
        severity = self._severity
        claims = self._counts.mean / self.some_loss
        width = float(severity.isf(min(self.resolved / claims, severity.sf(0.0) / 2)))
        if self._start:
            width = max(width, self._counts.mean * severity.mean() - self._start)
        while math.isfinite(width := 1.5 * width):
            if 1 - self._window(width / 2**13, 2**13, 8.0).cdf[-1] < self.resolved / 3:
                return width
        raise LimitError("the severity's tail is too heavy to add up in floating-point numbers")

    def _window(self, step: float, cells: int, damping: float) -> Grid:
        """Claims beyond the window cannot touch the cdf within it. Damping keeps sums from wrapping into it."""
        first, size = math.floor(self._start / step), fft.next_fast_len(2 * cells, real=True)
        end = min(step * (first + cells), step * math.ceil(self._severity.isf(1e-22) / step + 1))
        if end / step > 2**24:
            raise LimitError("the compound's claims are too many and too spread out for one lattice")
        claim = EVEN.weights @ discretise(self._severity, EVEN, 0.0, end + step, step, anchor=0.0).pmfs[:, :-1]
        places = np.arange(len(claim))
        folded = np.bincount(places % size, claim * np.exp(-damping / size * places), size)
        logs = self._counts.log_pgf(fft.rfft(folded))
        if self.no_loss > 0.5:
            transform = special.expm1(logs) + self.some_loss
        else:
            transform = np.exp(logs + damping / size * first) - self.no_loss * (first == 0)
        masses = np.roll(fft.irfft(transform, size), -first)[:cells] * np.exp(damping / size * np.arange(cells))
        return Grid(step * (first + np.arange(cells)), np.full(cells, step), np.cumsum(masses) / self.some_loss)
