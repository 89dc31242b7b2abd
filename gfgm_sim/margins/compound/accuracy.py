"""How far a compound's computed law may be from the truth."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.tail import FALL, CompoundTail
from gfgm_sim.support.numerics import NEGLIGIBLE, from_each
from gfgm_sim.support.types import FloatArray

WORST_LOG_ERROR = 5
"""A log probability that is further off than this is unknown, and a larger figure would say no more."""
_INTERPOLATED, _LISTED = 5e-7, 1e-9
"""The error of a log probability that is read off the curve through the grid, and off the list."""
_BETWEEN_KNOTS, _EXACT = 3e-7, 1e-12
"""The relative error of a value on that curve, and of one on the claims' own lattice."""
_LEVEL_STEP = 0.25
_LEVELS = np.exp(-np.arange(0.5, 200, _LEVEL_STEP))
"""The tail probabilities, given a loss, at which the law's own error is tabulated."""
_TELLING_LEVELS = int(np.count_nonzero(_LEVELS > NEGLIGIBLE))
_WIDENING = 0.6
"""Added variance moves a quantile by half of itself over the tail's scale. A fifth more is for safety."""
_NOISE_IN_A_BEND = 8
"""A third difference of the sf has up to this many times its round-off."""
_STEPS_AT_A_SPIKE = 2
"""Rounding moves a claim by up to a step, and the curve through the grid may miss by another."""
_DEEPEST_LOG = -600
"""The counts' quantiles are listed down to about this log probability."""


class _Shifts(NamedTuple):
    """How far the quantiles and the expected shortfalls at ``_LEVELS`` may be from the truth."""

    quantiles: FloatArray
    of_quantiles: FloatArray
    shortfalls: FloatArray
    of_shortfalls: FloatArray


class Accuracy:
    """The errors come from rounding the claims to a lattice, from the FFT's round-off, and from interpolation."""

    def __init__(self, margin: Margin, computed: CompoundTail) -> None:
        self._margin, self._computed = margin, computed
        self._sums, self._severity = computed.sums, computed.sums.severity

    def blur(self, top: float) -> float:
        """Covers every quantile and every expected shortfall up to ``top``."""
        margin, shifts = self._margin, self._shifts
        levels = _levels_up_to(top, shifts.quantiles)
        in_tail = float(shifts.of_quantiles[:levels].max())
        if margin.has_moment(1):
            # A shortfall below the first that is tabulated holds only a share of the tail.
            share = min(abs(top) / shifts.shortfalls[0], 1)
            of_shortfalls = shifts.of_shortfalls[: _levels_up_to(top, shifts.shortfalls)]
            in_tail = max(in_tail, share * float(of_shortfalls.max()))
        in_tail += self._severity.blur(top)

        within = min(abs(top), self._computed.grid.points[-1], shifts.quantiles[levels - 1])
        step = float(self._computed.step_at(np.array(within)))
        if step == 0:
            return in_tail + _EXACT * within
        # Rounding each claim adds a variance of at most a quarter of a squared step.
        scale = max(margin.profile.spread, within - margin.profile.median, step)
        widening = self._sums.counts.mean * step**2 / scale
        between_points = step if margin.is_discrete else _BETWEEN_KNOTS * within + self._roughness(within)
        return max(in_tail, widening + between_points)

    def of_stop_loss(self, t: float) -> float:
        """The error of ``E[(X - t)+]``."""
        level = min(int(np.searchsorted(self._shifts.quantiles, t)), len(_LEVELS) - 1)
        return (self._margin.sf(t) + 1e-3 * NEGLIGIBLE) * self._shifts.of_shortfalls[level]

    @cached_property
    def _shifts(self) -> _Shifts:
        margin, computed = self._margin, self._computed
        levels = _LEVELS * self._sums.some_loss
        x = margin.isf(levels)
        # The distance over which the tail falls by a factor of e, taken over a few such factors where it is lumpy.
        three_factors_back = margin.isf((levels * math.e**3).clip(max=1))
        scale = np.maximum(np.gradient(x) / _LEVEL_STEP, (x - three_factors_back) / 6)
        steps = computed.step_at(x)
        added_variance = self.added_variance(x, np.log(_LEVELS), steps)
        widening = _WIDENING * added_variance / np.maximum(scale, steps).clip(min=1e-300)
        log_error = 2 * computed.round_off(x).clip(max=WORST_LOG_ERROR)
        log_error += _LISTED if margin.is_discrete else _INTERPOLATED
        shifts = widening + scale * log_error
        if margin.is_discrete:
            # An atom of the sum is smeared by the rounding of each of its claims, and the continuation is lumped.
            smear = np.where(self._sums.keeps_atoms(steps), 1, 1 + 2 * np.sqrt(self._claims_in(x, np.log(_LEVELS))))
            is_lumped = x > computed.grid.points[-1]
            shifts += steps * smear + FALL * scale * is_lumped
        return _Shifts(x, shifts, shortfalls=_mean_from_each_level(x), of_shortfalls=_mean_from_each_level(shifts))

    def added_variance(self, x: FloatArray, log_sf: FloatArray, steps: FloatArray) -> FloatArray:
        """What rounding adds to the variance of the claims that make up a sum of ``x``."""
        return self._claims_in(x, log_sf) * steps * np.minimum(steps / 4, self._claim_size)

    @cached_property
    def _claim_size(self) -> float:
        """The mean of a positive claim."""
        return self._severity.mean() / self._severity.sf(0.0) if self._severity.has_moment(1) else math.inf

    def _claims_in(self, x: FloatArray, log_sf: FloatArray) -> FloatArray:
        """A generous count of the positive claims that make up a sum of ``x``."""
        chance = np.exp(log_sf.clip(_DEEPEST_LOG, 0)) * self._sums.some_loss
        by_chance = np.where(log_sf > _DEEPEST_LOG, self._computed.frequency.isf(chance), np.inf)
        if math.isinf(self._claim_size):
            return by_chance
        usual = self._sums.claims_given_a_loss * float(self._severity.sf(0.0))
        by_size = np.maximum(usual, 1 + x / self._claim_size)
        return np.minimum(by_chance, by_size)

    def _roughness(self, top: float) -> float:
        """How far a smooth curve through the grid may misplace a value up to ``top``, at a spike of the density.

        A spike counts by its share of ``top``: every density bends sharply somewhere near 0, to no effect further up.
        """
        places, largest = self._spikes
        return float(np.interp(top, places, largest)) / max(top, self._computed.grid.steps[0])

    @cached_property
    def _spikes(self) -> tuple[FloatArray, FloatArray]:
        """Places, and the largest shift times place up to each. A shift is a few steps where masses bend sharply."""
        grid = self._computed.grid
        sf = np.exp(grid.log_sf)
        masses = -np.diff(sf)
        noise = _NOISE_IN_A_BEND * (grid.error * sf)[:-3]
        bend = (np.abs(np.diff(masses, 2)) - noise).clip(min=0)
        largest = np.maximum.reduce([masses[:-2], masses[1:-1], masses[2:]]).clip(min=1e-300)
        # Each bend spans four points, from one of `first` to one of `last`, and counts only within one window.
        first, last = grid.take(slice(-3)), grid.take(slice(3, None))
        evenly_spaced = np.isclose(last.points - first.points, 3 * last.steps, rtol=1e-6, atol=0)
        in_one_window = evenly_spaced & (first.steps == last.steps)
        shifts = _STEPS_AT_A_SPIKE * last.steps * np.minimum(bend, largest) / largest * in_one_window
        return first.points - _STEPS_AT_A_SPIKE * grid.steps[0], np.maximum.accumulate(shifts * last.points)


def _levels_up_to(top: float, values: FloatArray) -> int:
    """How many of the tabulated levels it takes for their values to pass ``top``."""
    return min(int(np.searchsorted(values, top)) + 1, _TELLING_LEVELS)


def _mean_from_each_level(values: FloatArray) -> FloatArray:
    return from_each(values * _LEVELS) / from_each(_LEVELS)
