"""A compound's right tail: as far as tilting takes it, its continuation from there, and the errors of both."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.aggregation import Aggregation, Grid
from gfgm_sim.margins.compound.tilted import Descent
from gfgm_sim.margins.tails import DEEPEST
from gfgm_sim.support.inputs import Array

_DEEP_ENOUGH = math.log(1e-19)
"""No level that a float can state depends on the tail beyond this."""
_WINDOWS = 8
_ONE_LARGE_CLAIM = 1e-5
"""Once the tail is this close to that of one large claim on top of an ordinary year, that formula takes over."""
_USABLE = 2e-3
"""The relative round-off at which a computed tail gives way to its continuation."""
_NOISE_IN_A_BEND = 8
"""A third difference of the sf has up to this many times its round-off."""
_STEPS_AT_A_SPIKE = 2
"""Rounding moves a claim by up to a step, and the curve through the grid may miss by another."""
FALL = 0.02
"""The fall of the log probability from one point of the continuation to the next."""


class Continuation(NamedTuple):
    """The tail beyond the grid, given a loss, and the error of its logarithm."""

    points: Array
    log_sf: Array
    error: Array


class CompoundTail:
    """``grid`` is the computed law, and ``beyond`` continues it."""

    def __init__(self, sums: Aggregation, frequency: Margin) -> None:
        self._sums, self._counts, self._frequency, self._severity = sums, sums.counts, frequency, sums.severity
        self.descent = Descent(sums, sums.grid())
        self.grid = self._deep_grid()
        self.beyond = self._continued(self.grid)

    def _deep_grid(self) -> Grid:
        descent = self.descent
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
        return others * self._severity.mean() if self._severity.has_moment(1) else 0.0

    def _misfit_of_one_claim(self, grid: Grid) -> float:
        """The largest error in ``log P(S > x)`` of the one-claim formula, over the outer half of the grid."""
        outer = grid.take(
            np.linspace(np.searchsorted(grid.points, grid.points[-1] / 2), len(grid.points) - 1, 9, dtype=int)
        )
        sf = (
            self._counts.mean
            / self._sums.some_loss
            * self._severity.sf(outer.points + outer.steps / 2 - self._ordinary)
        )
        return float(np.abs(np.log(sf.clip(min=1e-300)) - outer.log_sf).max())

    def _continued(self, grid: Grid) -> Continuation:
        """One large claim on top of an ordinary year, or else an exponential decay."""
        last, log_sf = grid.points[-1] + grid.steps[-1] / 2, grid.log_sf[-1]
        if log_sf == -math.inf:
            return Continuation(*np.empty((3, 0)))
        falls = np.arange(FALL, 220, FALL)
        earlier = grid.points[np.argmax(grid.log_sf < log_sf + 3)]
        points, error = last + falls * max(last - earlier, grid.steps[-1]) / 3, falls
        if self._sums.heavy:
            levels = (self._severity.sf(last - self._ordinary) * np.exp(-falls)).clip(min=DEEPEST)
            claims = self._ordinary + self._severity.isf(levels)
            misfit = self._misfit_of_one_claim(grid)
            points = claims if misfit < 1 else np.maximum(points, claims)
            error = np.minimum(2 * falls, 2 * misfit)
        rising = (np.diff(points, prepend=last) > 0) & (points < min(1e150, self._sums.most))
        return Continuation(points[rising], log_sf - falls[rising], grid.error[-1] + error[rising])

    def round_off(self, x: Array) -> Array:
        """The error of ``log P(S > x)``, apart from what rounding the claims to a lattice does."""
        grid, beyond = self.grid, self.beyond
        return np.interp(x, np.append(grid.points, beyond.points), np.append(grid.error, beyond.error))

    def step_at(self, x: Array) -> Array:
        grid = self.grid
        return grid.steps[np.searchsorted(grid.points, x).clip(max=len(grid.points) - 1)] * (not self._sums.exact)

    def roughness(self, top: float) -> float:
        """How far a smooth curve through the grid may misplace a value up to ``top``, at a spike of the density.

        A spike counts by its share of ``top``: every density bends sharply somewhere near 0, to no effect further up.
        """
        return float(np.interp(top, *self._roughness_up_to)) / max(top, self.grid.steps[0])

    @cached_property
    def _roughness_up_to(self) -> tuple[Array, Array]:
        """The largest shift times its place. It is a few steps where neighbouring masses are far from a line."""
        grid = self.grid
        sf = np.exp(grid.log_sf)
        masses, noise = -np.diff(sf), _NOISE_IN_A_BEND * (grid.error * sf)[:-3]
        bend = (np.abs(np.diff(masses, 2)) - noise).clip(min=0)
        largest = np.maximum.reduce([masses[:-2], masses[1:-1], masses[2:]]).clip(min=1e-300)
        evenly_spaced = np.isclose(grid.points[3:] - grid.points[:-3], 3 * grid.steps[3:], rtol=1e-6, atol=0)
        counted = evenly_spaced & (grid.steps[:-3] == grid.steps[3:])
        shifts = _STEPS_AT_A_SPIKE * grid.steps[3:] * np.minimum(bend, largest) / largest * counted
        return grid.points[:-3] - _STEPS_AT_A_SPIKE * grid.steps[0], np.maximum.accumulate(shifts * grid.points[3:])

    def added_variance(self, x: Array, log_sf: Array, steps: Array) -> Array:
        """What rounding adds to the variance of the claims that make up a sum of ``x``."""
        size = self._severity.mean() / self._severity.sf(0.0) if self._severity.has_moment(1) else math.inf
        return self.claims_in(x, log_sf) * steps * np.minimum(steps / 4, size)

    def claims_in(self, x: Array, log_sf: Array) -> Array:
        """A generous count of the positive claims that make up a sum of ``x``."""
        positive = float(self._severity.sf(0.0))
        claims = self._counts.mean / self._sums.some_loss
        size = self._severity.mean() / positive if self._severity.has_moment(1) else math.inf
        likely = np.where(
            log_sf > -600, self._frequency.isf(np.exp(log_sf.clip(-600, 0)) * self._sums.some_loss), np.inf
        )
        return np.minimum(likely, np.maximum(claims * positive, 1 + x / size) if size < math.inf else np.inf)
