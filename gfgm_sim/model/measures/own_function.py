"""A user's distortion function: checked at entry, and continued where its formula runs out of digits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray

_DECADES: FloatArray = 10.0 ** -np.arange(1.0, 301.0)
_EVEN = np.linspace(0, 1, 4097)
_GRID = np.unique(np.concatenate([_EVEN, np.geomspace(1e-9, 1e-3, 601), 1 - np.geomspace(1e-9, 1e-3, 601)]))
_SLACK = 1e-9
"""How far round-off may take ``g`` from 0, from 1 or from rising."""
_LOST_BELOW = 1e-13
"""A formula such as ``1 - (1 - s)^2`` is 0 below about 1e-16. One that is 0 above this means it."""
_STILL_SOUND = 1e-8
"""Such a formula has half of its digits left at this value."""
_DIGITS_OF_A_POWER = 5
_SLACK_OF_A_SLOPE = 1e-3
"""Relative, over a decade. It allows for the digits that a power lacks."""


class OwnFunction:
    def __init__(self, g: Callable[[Any], Any], name: str) -> None:
        if not callable(g):
            raise InputError(f"g of {name!r} must be a function of the tail probability; got {g!r:.60}")
        self.g, self._name = g, name
        values = self._raw(_GRID)
        self._check(values)
        chords = values[:-2] + (values[2:] - values[:-2]) * (_GRID[1:-1] - _GRID[:-2]) / (_GRID[2:] - _GRID[:-2])
        self.is_concave = bool((values[1:-1] >= chords - 1e-14).all())

        near_zero = self._raw(_DECADES)
        self.power, self._trusted_down_to = _power(near_zero)
        self.power_at_one, _ = _power(np.where(_DECADES > _LOST_BELOW / 100, 1 - self._raw(1 - _DECADES), 0))
        slopes = self(_DECADES) / _DECADES  # Of the chords from 0, far below the grid.
        self.is_concave &= bool((slopes[1:] >= slopes[:-1] * (1 - _SLACK_OF_A_SLOPE)).all())

    def __call__(self, sf: FloatArray) -> FloatArray:
        floor = self._trusted_down_to
        values = self._raw(np.maximum(sf, floor)).clip(0, 1)
        if floor:
            values = values * np.minimum(sf / floor, 1) ** self.power
        return np.where(sf <= 0, 0.0, np.where(sf >= 1, 1.0, values))

    def _raw(self, sf: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            try:
                return np.array(np.broadcast_to(self.g(np.array(sf)), np.shape(sf)), float)
            except (TypeError, ValueError):
                return np.vectorize(self._at, otypes=[float])(sf)

    def _at(self, s: float) -> float:
        try:
            return float(self.g(float(s)))
        except (ArithmeticError, TypeError, ValueError) as error:
            if s in (0, 1):  # A formula with a logarithm may have only a limit there.
                return math.nan
            raise InputError(f"g of {self._name!r} fails at {s:g}: {error}") from None

    def _check(self, values: FloatArray) -> None:
        """Where ``g`` is not defined at 0 or at 1, its limit must do. The values are mended to say so."""
        for end, next_to_it in ((0, 1e-300), (-1, 1 - 1e-16)):
            if math.isnan(values[end]):
                values[end] = round(float(self._raw(np.array([next_to_it]))[0]), 3)
        if not (finite := np.isfinite(values)).all():
            raise InputError(f"g of {self._name!r} must be finite; g({_GRID[finite.argmin()]:g}) is not")
        if abs(values[0]) > _SLACK or abs(values[-1] - 1) > _SLACK:
            raise InputError(
                f"g of {self._name!r} must have g(0) = 0 and g(1) = 1; got {values[0]:g} and {values[-1]:g}"
            )
        if (falls := np.diff(values) < -_SLACK).any():
            k = falls.argmax()
            raise InputError(
                f"g of {self._name!r} must never fall; g({_GRID[k]:.6g}) = {values[k]:.6g}, "
                f"and g({_GRID[k + 1]:.6g}) = {values[k + 1]:.6g}"
            )


def _power(values: FloatArray) -> tuple[float, float]:
    """How fast values at falling decades fall, and the argument below which to go by that and not by the formula."""
    positive = int(np.argmin(np.append(values > 1e-300, False)))
    is_lost = 0 < positive < len(values) and 1e-18 < values[positive - 1] < _LOST_BELOW
    if positive < len(values) and not is_lost and (positive == 0 or values[positive - 1] >= _LOST_BELOW):
        return math.inf, 0.0
    last = max(int(np.count_nonzero(values >= _STILL_SOUND)) if is_lost else positive, 2) - 1
    if values[last] <= 0:
        return math.inf, 0.0
    power = round(math.log10(values[last - 1] / values[last]), _DIGITS_OF_A_POWER)
    return max(power, 0.0), float(_DECADES[last]) if is_lost else 0.0
