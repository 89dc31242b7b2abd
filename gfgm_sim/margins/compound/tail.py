"""A compound's right tail: as far as tilting takes it, and its continuation from there."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.aggregation import Aggregation, Grid
from gfgm_sim.margins.compound.tilted import Descent
from gfgm_sim.margins.probe import LARGEST
from gfgm_sim.margins.tails import DEEPEST
from gfgm_sim.support.types import FloatArray

FALL = 0.02
"""The fall of the log probability from one point of the continuation to the next."""
_FALLS = np.arange(FALL, 220, FALL)
_LAST_FALL = 3
"""The continuation decays as the grid does over this last fall of its log probability."""
_DEEP_ENOUGH = math.log(1e-19)
"""No level that a float can state depends on the tail beyond this."""
_WINDOWS = 8
_ONE_LARGE_CLAIM = 1e-5
"""Once the tail is this close to that of one large claim on top of an ordinary year, that formula takes over."""
_USABLE = 2e-3
"""The relative round-off at which a computed tail gives way to its continuation."""


class Continuation(NamedTuple):
    """The tail beyond the grid, given a loss, and the error of its logarithm."""

    points: FloatArray
    log_sf: FloatArray
    error: FloatArray


class CompoundTail:
    """``grid`` is the computed law, and ``beyond`` continues it."""

    def __init__(self, sums: Aggregation, frequency: Margin) -> None:
        self.sums, self.frequency = sums, frequency
        self.descent = Descent(sums, sums.grid())
        self.grid = self._deep_grid()
        self.beyond = self._continued(self.grid)

    def round_off(self, x: FloatArray) -> FloatArray:
        """The error of ``log P(S > x)``, apart from what rounding the claims to a lattice does."""
        grid, beyond = self.grid, self.beyond
        return np.interp(x, np.append(grid.points, beyond.points), np.append(grid.error, beyond.error))

    def step_at(self, x: FloatArray) -> FloatArray:
        """The spacing to which the claims were rounded for sums near ``x``: 0 if they were not."""
        nearest = np.searchsorted(self.grid.points, x).clip(max=len(self.grid.points) - 1)
        return self.grid.steps[nearest] * (not self.sums.exact)

    def _deep_grid(self) -> Grid:
        descent = self.descent
        for _ in range(_WINDOWS):
            sound = descent.sound
            if self.sums.heavy and self._misfit_of_one_claim(sound) < _ONE_LARGE_CLAIM:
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
        counts, severity = self.sums.counts, self.sums.severity
        return (counts.mean + counts.dispersion) * severity.mean() if severity.has_moment(1) else 0.0

    def _misfit_of_one_claim(self, grid: Grid) -> float:
        """The largest error in ``log P(S > x)`` of the one-claim formula, over the outer half of the grid."""
        half_way = np.searchsorted(grid.points, grid.points[-1] / 2)
        outer = grid.take(np.linspace(half_way, len(grid.points) - 1, 9, dtype=int))
        sf = self.sums.claims_given_a_loss * self.sums.severity.sf(outer.cell_ends - self._ordinary)
        return float(np.abs(np.log(sf.clip(min=DEEPEST)) - outer.log_sf).max())

    def _continued(self, grid: Grid) -> Continuation:
        """One large claim on top of an ordinary year, or else an exponential decay."""
        last, log_sf = grid.cell_ends[-1], grid.log_sf[-1]
        if log_sf == -math.inf:
            return Continuation(np.empty(0), np.empty(0), np.empty(0))
        earlier = grid.points[np.argmax(grid.log_sf < log_sf + _LAST_FALL)]
        points = last + _FALLS * max(last - earlier, grid.steps[-1]) / _LAST_FALL
        error = _FALLS
        if self.sums.heavy:
            severity = self.sums.severity
            levels = (severity.sf(last - self._ordinary) * np.exp(-_FALLS)).clip(min=DEEPEST)
            by_one_claim = self._ordinary + severity.isf(levels)
            misfit = self._misfit_of_one_claim(grid)
            points = by_one_claim if misfit < 1 else np.maximum(points, by_one_claim)
            error = 2 * np.minimum(_FALLS, misfit)
        kept = (np.diff(points, prepend=last) > 0) & (points < min(LARGEST, self.sums.most))
        return Continuation(points[kept], log_sf - _FALLS[kept], grid.error[-1] + error[kept])
