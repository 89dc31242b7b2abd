"""Piecewise linear functions of a loss, and the law of such a function."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.tails import Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.estimates import ZERO, Logs
from gfgm_sim.numerics.types import FloatArray


class Piecewise(NamedTuple):
    """A continuous function that is straight between its knots, the first of which is 0."""

    knots: FloatArray
    slopes: FloatArray
    """Before each knot, and after the last."""
    at_zero: float = 0.0

    @classmethod
    def line(cls, slope: float = 1.0, at_zero: float = 0.0) -> Piecewise:
        return cls(np.zeros(1), np.full(2, float(slope)), at_zero)

    @classmethod
    def layer(cls, attachment: float, limit: float) -> Piecewise:
        """``min(max(x - attachment, 0), limit)``."""
        end = float(without_noise(np.array(attachment + limit), attachment + limit)) if limit < math.inf else limit
        knots = np.unique([0.0, attachment, end if end < math.inf else 0.0])
        return cls(knots, np.append(0.0, (knots >= attachment) & (knots < end)))

    @property
    def values(self) -> FloatArray:
        """At the knots."""
        return self.at_zero + np.append(0, np.cumsum(np.diff(self.knots) * self.slopes[1:-1]))

    @property
    def is_straight(self) -> bool:
        """For losses from 0 on."""
        return bool((self.slopes[1:] == self.slopes[-1]).all())

    def slope_after(self, x: FloatArray) -> FloatArray:
        return self.slopes[np.searchsorted(self.knots, x, side="right")]

    def at(self, x: FloatArray) -> FloatArray:
        piece = np.searchsorted(self.knots, x, side="right")
        start, slopes = (piece - 1).clip(min=0), self.slopes[piece]
        return self.values[start] + slopes * np.where(slopes == 0, 0, x - self.knots[start])

    def greatest_at_most(self, y: FloatArray) -> FloatArray:
        """The greatest ``x`` at which a function that never falls is at most ``y``."""
        piece = np.searchsorted(self.values, y, side="right")
        start, slopes = (piece - 1).clip(min=0), self.slopes[piece]
        with np.errstate(all="ignore"):
            on_a_slope = self.knots[start] + (y - self.values[start]) / slopes
        return np.where(slopes > 0, on_a_slope, np.where(piece == 0, -np.inf, np.inf))

    def plus(self, other: Piecewise, times: float = 1.0) -> Piecewise:
        knots = np.union1d(self.knots, other.knots)
        starts = np.append(-np.inf, knots)
        own, added = self.slope_after(starts), times * other.slope_after(starts)
        slopes = without_noise(own + added, np.abs(own) + np.abs(added))  # Shares that add up to 1 leave nothing.
        return Piecewise(knots, slopes, self.at_zero + times * other.at_zero)

    def times(self, factor: float) -> Piecewise:
        return Piecewise(self.knots, factor * self.slopes, factor * self.at_zero)

    def after(self, inner: Piecewise) -> Piecewise:
        """This function of another, which never falls."""
        reached = inner.greatest_at_most(self.knots)
        knots = np.union1d(inner.knots, reached[np.isfinite(reached) & (reached > 0)])
        inside = np.concatenate([[-1.0], (knots[:-1] + knots[1:]) / 2, [2 * knots[-1] + 1]])
        slopes = inner.slope_after(inside) * self.slope_after(inner.at(inside))
        return Piecewise(knots, slopes, float(self.at(np.array(inner.at_zero))))


def payout(margin: Margin, function: Piecewise) -> Margin:
    """The law of a function of the loss that never falls."""
    if (function.slopes == 1).all() and function.at_zero == 0:
        return margin
    low, high = function.at(np.array(margin.support))
    if low == high:
        return Discrete([low], [1])
    if isinstance(margin, Discrete) and not margin.is_computed and margin.atoms[-1] == margin.support.high:
        return Discrete(_at_atoms(function, margin.atoms), margin.probabilities)
    return Payout(margin, function)


def _at_atoms(function: Piecewise, atoms: FloatArray) -> FloatArray:
    return np.maximum.accumulate(without_noise(function.at(atoms), np.abs(atoms) + abs(function.at_zero)))


class Payout(Margin):
    """What is ceded or what is left: a function of a loss that never falls, and is straight between its kinks."""

    def __init__(self, loss: Margin, function: Piecewise) -> None:
        self.loss, self.function = loss, function
        self.key = ("payout", loss.key, function.knots.tobytes(), function.slopes.tobytes(), function.at_zero)
        first, last = map(float, function.slopes[[0, -1]])
        self.left_tail = loss.left_tail.scaled(first) if first else Tail(depth=loss.left_tail.depth)
        self.right_tail = loss.right_tail.scaled(last) if last else Tail(depth=loss.right_tail.depth)
        self.is_discrete, self.is_computed = loss.is_discrete, loss.is_computed

        self._of_atoms = _at_atoms(function, loss.atoms)
        chances = loss.probabilities_between(np.concatenate([[-np.inf], function.knots, [np.inf]]))
        flats = np.append(function.at_zero, function.values)[(function.slopes == 0) & (chances > 0)]
        self.atoms = np.unique(self._of_atoms) if self.is_discrete else self._with_flats(flats)
        low, high = map(float, function.at(np.array(loss.support)))
        is_all_listed = loss.is_discrete and function.at(loss.atoms[-1:])[0] >= high
        self.support = Interval(self.atoms[0], self.atoms[-1]) if is_all_listed else Interval(low, high)
        if len(loss.gaps):
            self.gaps = gaps.between(function.at(loss.support_intervals))
        if (tail := loss.assumed_tail) and (start := float(function.at(np.array(tail.start)))) < high:
            self.assumed_tail = tail._replace(start=start, scale=min(tail.scale * function.slopes.max(), high - start))

    def _with_flats(self, flats: FloatArray) -> FloatArray:
        """An atom of the loss on a flat piece has that piece's value to the last digit."""
        exact = self.function.at(self.loss.atoms)
        self._of_atoms = np.maximum.accumulate(np.where(np.isin(exact, flats), exact, self._of_atoms))
        return np.union1d(self._of_atoms, flats)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Round-off must not carry a value across one of the loss's jumps.
        jumps = np.concatenate([[-np.inf], self.loss.atoms, [np.inf]])
        passed = np.searchsorted(self._of_atoms, x, side="right")
        losses = self.function.greatest_at_most(x).clip(jumps[passed], np.nextafter(jumps[passed + 1], -np.inf))
        return self.loss.cdf_and_sf(np.where(x >= self.support.high, np.inf, losses))

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        losses = self.loss.quantile(cdf, sf)
        values = self.function.at(losses)
        if len(self._of_atoms):
            nearest = np.searchsorted(self.loss.atoms, losses).clip(max=len(self._of_atoms) - 1)
            values = np.where(self.loss.atoms[nearest] == losses, self._of_atoms[nearest], values)
        return values

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        losses, error = self.loss.quantile(cdf, sf), self.loss.quantile_error(cdf, sf, smoothing)
        at = self.function.at
        return np.maximum(at(losses + error) - at(losses), at(losses) - at(losses - error))

    @cached_property
    def profile(self) -> Profile:
        return _PayoutProfile(self)

    def __repr__(self) -> str:
        return f"<Part of {self.loss!r} under a treaty>"


class _PayoutProfile(Profile):
    """On each sloping piece the tail is the loss's, scaled and shifted."""

    margin: Payout

    @cached_property
    def bends(self) -> FloatArray:
        function = self.margin.function
        return np.append(function.at(self.margin.loss.profile.bends), function.values)

    def mgf_part(self, part: far.Part) -> Logs:
        function, total = self.margin.function, ZERO
        edges = np.concatenate([[-np.inf], function.values, [np.inf]])
        for piece in map(int, np.flatnonzero(function.slopes)):
            slope, knot = function.slopes[piece], max(piece - 1, 0)
            intercept = function.values[knot] - slope * function.knots[knot]
            start, stop = max(part.start, edges[piece]), min(part.stop, edges[piece + 1])
            if start < stop:
                of_loss = part._replace(
                    gamma=part.gamma * slope, start=(start - intercept) / slope, stop=(stop - intercept) / slope
                )
                found = self.margin.loss.profile.mgf_part(of_loss)
                total = total.plus(Logs(found.value + part.gamma * intercept, found.error))
        return total
