"""The cdf of a random sum of claims, given that it is positive, by FFT."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from gfgm_sim.errors import LimitError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.counts import Counts
from gfgm_sim.margins.discretise import discretise_margin
from gfgm_sim.support.numerics import NEGLIGIBLE, common_step
from gfgm_sim.support.types import BoolArray, FloatArray, IntArray

_CELLS = 2**16
_CELLS_FOR_ATOMS = 2**18
"""Rounding moves an atom by whole steps, where it moves a smooth law only in the second order."""
_CELLS_FOR_A_TRIAL = 2**13
_MOST_EXACT_CELLS = 2**20
_MOST_CLAIM_CELLS = 2**24
_ZOOM = 8
"""Each inner window has a step this many times finer than the last."""
_MOST_ZOOMS = 40
_WORTH_A_ZOOM = 0.1
"""An inner window is added for as long as it would hold this much probability."""
_RESOLVED = 1e-10
"""The least tail probability that a plain FFT resolves, for up to ``_MANY_CLAIMS``. It grows with their number."""
_MANY_CLAIMS = 1000
_ROUND_OFF = 2e-3
"""The round-off of a plain window's cdf, as a share of the least probability that it resolves."""
_SIGMAS = 12
"""No sum of positive claims lies this many standard deviations below its mean."""
_UNSEEN_CLAIM = 1e-22
"""Claims beyond this tail probability cannot show in a plain window."""
_SHALLOW = 1e-20
"""A severity that cannot be trusted this deep takes its sf as ``1 - cdf``."""
_WRAPPED = 30
_MOST_DAMPING, _TRIAL_DAMPING = 22, 8.0
"""Damping lets only ``exp(-_WRAPPED)`` wrap round, if it can: it also raises the round-off at the window's far end."""


class Grid(NamedTuple):
    """The law of the sum on a lattice, given that it is positive."""

    points: FloatArray
    steps: FloatArray
    """The spacing at each point."""
    cdf: FloatArray
    log_sf: FloatArray
    error: FloatArray
    """The relative round-off of the sf."""

    @property
    def cell_ends(self) -> FloatArray:
        """Where a smooth law has each point's cdf: half a step further on."""
        return self.points + self.steps / 2

    def take(self, chosen: BoolArray | IntArray | slice) -> "Grid":
        return Grid(*(column[chosen] for column in self))

    def followed_by(self, other: "Grid") -> "Grid":
        return Grid(*(np.append(first, second) for first, second in zip(self, other, strict=True)))

    def while_within(self, error: float) -> "Grid":
        """The points before the first whose error is larger, and at least one."""
        too_large = self.error > error
        count = int(too_large.argmax()) if too_large.any() else len(too_large)
        return self.take(slice(max(1, count)))


class Aggregation:
    """Heavy tails span many orders of magnitude, so the cdf is pieced together from nested windows.

    Attributes:
        most: The greatest sum.
        start: A value below which no sum lies.
        heavy: Whether the claims have no mgf.
        exact: Whether one lattice holds every sum without rounding.
        resolved: Without tilting, tail probabilities below this are lost in round-off.
    """

    def __init__(self, counts: Counts, severity: Margin, most: float) -> None:
        self.counts, self.severity, self.most = counts, severity, most
        self.heavy = severity.right_tail.rate == 0
        log_no_loss = float(counts.log_pgf(np.array(severity.cdf(0.0))))
        self.no_loss, self.some_loss = math.exp(log_no_loss), -math.expm1(log_no_loss)
        self.resolved = _RESOLVED * max(1, counts.mean / _MANY_CLAIMS)
        self.start = _least_sum(counts, severity)
        self._unit = _unit_of(severity)
        self._width = self._full_width()
        self.exact = bool(severity.is_discrete and self._unit and self._width / self._unit < _MOST_EXACT_CELLS)

    @property
    def claims_given_a_loss(self) -> float:
        """The mean number of claims, over the chance of a loss."""
        return self.counts.mean / self.some_loss

    def step_for(self, width: float, cells: int) -> float:
        """A spacing that covers a width in about so many cells, and suits the claims' own lattice."""
        if not self._unit:
            return width / cells
        if self.exact:
            return self._unit
        return self._unit * 2.0 ** math.ceil(math.log2(width / cells / self._unit))

    def keeps_atoms(self, steps: FloatArray) -> BoolArray:
        """Whether lattices of these spacings hold every claim that has positive probability."""
        return steps <= (self._unit or 0)

    def claim(self, end: float, step: float) -> FloatArray:
        """One claim's pmf on a lattice from 0. The last point holds all that lies at the end or beyond."""
        return discretise_margin(self.severity, 0.0, end, step, anchor=0.0)

    def finished(self, grid: Grid) -> Grid:
        """A window that stops at the greatest sum, and that counts the round-off of the claims' own sf."""
        if self.severity.right_tail.depth > _SHALLOW and math.isinf(self.severity.support.high):
            log_floor = math.log(NEGLIGIBLE * self.counts.mean / self.some_loss)
            grid = grid._replace(error=grid.error + np.exp((log_floor - grid.log_sf).clip(max=50)))
        past = grid.points >= self.most * (1 - 1e-12)
        grid.cdf[past], grid.log_sf[past], grid.error[past] = 1, -np.inf, 0
        return grid.take(np.cumsum(past) <= 1)

    def grid(self) -> Grid:
        """The law as far as a plain FFT resolves it."""
        cells = _CELLS_FOR_ATOMS if (self.severity.atoms > 0).any() else _CELLS
        step = self.step_for(self._width, cells)
        if self.exact:
            return self.finished(self._window(step, 2 * math.ceil(self._width / step) + 2, damping=0.0))
        grid = self._window(step, cells, damping=0.0)
        for _ in range(_MOST_ZOOMS):
            step /= _ZOOM
            if np.interp(self.start + step * cells, grid.points, grid.cdf) < _WORTH_A_ZOOM:
                break
            grid = self._with_inner_window(grid, step, cells)
        return self.finished(grid)

    def _with_inner_window(self, grid: Grid, step: float, cells: int) -> Grid:
        beyond_the_fft = 1 - np.interp(self.start + 2 * step * cells, grid.points, grid.cdf)
        damping = float(np.clip(math.log(max(beyond_the_fft, 1e-300)) + _WRAPPED, 0, _MOST_DAMPING))
        inner = self._window(step, cells, damping)
        # The windows are joined where a cell of the outer one ends.
        outer = grid.take(grid.cell_ends >= inner.points[-1] - _ZOOM * step)
        return inner.take(inner.cell_ends < outer.points[0] - step / 2).followed_by(outer)

    def _full_width(self) -> float:
        """A width from ``start`` beyond which nothing is resolved."""
        severity = self.severity
        width = float(severity.isf(min(self.resolved / self.claims_given_a_loss, severity.sf(0.0) / 2)))
        if self.start:
            width = max(width, self.counts.mean * severity.mean() - self.start)
        while math.isfinite(width := 1.5 * width):
            trial = self._window(width / _CELLS_FOR_A_TRIAL, _CELLS_FOR_A_TRIAL, _TRIAL_DAMPING)
            if 1 - trial.cdf[-1] < self.resolved / 3:
                return width
        raise LimitError("the severity's tail is too heavy to add up in floating-point numbers")

    def _window(self, step: float, cells: int, damping: float) -> Grid:
        """Claims beyond the window cannot touch the cdf within it. Damping keeps sums from wrapping into it."""
        first = math.floor(self.start / step)
        size = fft.next_fast_len(2 * cells, real=True)
        largest_claim = step * math.ceil(self.severity.isf(_UNSEEN_CLAIM) / step + 1)
        end = min(step * (first + cells), largest_claim)
        if end / step > _MOST_CLAIM_CELLS:
            raise LimitError("the compound's claims are too many and too spread out for one lattice")
        claim = self.claim(end + step, step)[:-1]
        places, decay = np.arange(len(claim)), damping / size
        folded = np.bincount(places % size, claim * np.exp(-decay * places), size)
        logs = self.counts.log_pgf(fft.rfft(folded))
        # The atom at 0 is taken out of the transform, without cancellation where it is most of the probability.
        if self.no_loss > 0.5:
            transform = special.expm1(logs) + self.some_loss
        else:
            transform = np.exp(logs + decay * first) - self.no_loss * (first == 0)
        damped = np.roll(fft.irfft(transform, size), -first)[:cells]
        cdf = np.cumsum(damped * np.exp(decay * np.arange(cells))) / self.some_loss
        sf = (1 - cdf).clip(1e-17, 1)
        return Grid(
            points=step * (first + np.arange(cells, dtype=float)),
            steps=np.full(cells, step),
            cdf=cdf,
            log_sf=np.log(sf),
            error=_ROUND_OFF * self.resolved / sf,
        )


def _least_sum(counts: Counts, severity: Margin) -> float:
    if not severity.has_moment(2):
        return 0.0
    variance_per_claim = severity.std() ** 2 + (1 + max(counts.dispersion, 0)) * severity.mean() ** 2
    return max(0.0, counts.mean * severity.mean() - _SIGMAS * math.sqrt(counts.mean * variance_per_claim))


def _unit_of(severity: Margin) -> float | None:
    """The spacing of a lattice from 0 that holds the claims' positive atoms."""
    atoms = severity.atoms[severity.atoms > 0]
    if not len(atoms):
        return None
    unit = common_step(np.append(0, atoms))
    if unit is None and (atoms % 1 == 0).all():
        return 1.0  # Whole numbers that reach too far for the search, as a power tail's do.
    return unit
