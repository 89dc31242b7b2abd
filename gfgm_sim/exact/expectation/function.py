"""A user's function of the total: checked at entry, and for a finite expectation."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from scipy.special import expit

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tails import Tail, TailSide, heaviest
from gfgm_sim.numerics.decimals import tidy
from gfgm_sim.numerics.types import FloatArray

Phi: TypeAlias = Callable[[Any], Any]
"""A user's function of an array of totals, or of one total."""

_TRIAL_LOGITS = np.linspace(-9, 9, 37)
_FAILURES = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
_STEPS_A_DOUBLING = 8
_FAR_DISTANCES = 2.0 ** np.arange(-4, 60, 1 / _STEPS_A_DOUBLING)
"""In spreads. The growth of ``phi`` is read at the last of these at which it is finite."""
_HIGHEST_POWER = 50
"""An exponential that is about to overflow grows like a power of several hundred."""
_SAME_GROWTH = 1e-6
"""Relative. A measured power or rate this close to a tail's own is taken to reach it."""
_RISING_RATE = 1.05
"""A rate that rises by this factor over a doubling belongs to no exponential."""


class TotalFunction:
    """Gives ``phi`` at each of an array of totals, whether or not it was written for arrays."""

    def __init__(self, phi: Phi, risks: Risks) -> None:
        if not callable(phi):
            raise InputError(f"phi must be a function of the total; got {phi!r:.60}")
        self._phi, self._risks = phi, risks
        levels = expit(_TRIAL_LOGITS), expit(-_TRIAL_LOGITS)
        totals = risks.sizes @ np.array([margin.quantile(*levels) for margin in risks.kind_margins])
        self._takes_arrays = self._tried_on(tidy(totals, np.abs(totals)))

    def __call__(self, totals: FloatArray) -> FloatArray:
        values = self.or_nan(totals)
        if not (is_finite := np.isfinite(values)).all():
            total = totals[~is_finite][0]
            with np.errstate(all="ignore"):
                value = self._at(total)
            raise InputError(f"phi must be finite wherever the total can be; phi({total:g}) is {value}")
        return values

    def or_nan(self, totals: FloatArray) -> FloatArray:
        """For totals so far out that a formula may overflow or fail there."""
        with np.errstate(all="ignore"):
            if self._takes_arrays:
                with suppress(*_FAILURES):
                    return np.array(self._phi(totals.flatten()), float).reshape(totals.shape)
            return np.array([self._at_or_nan(total) for total in totals.ravel()]).reshape(totals.shape)

    def check_growth(self) -> None:
        """Refuse a function that outgrows a tail. No quadrature could tell, as that may show only beyond all floats."""
        risks = self._risks
        for side, name in ((TailSide.RIGHT, "losses"), (TailSide.LEFT, "gains")):
            if math.isfinite(side.end_of(risks.support)):
                continue
            tail = heaviest(
                each.right_tail if side is TailSide.RIGHT else each.left_tail for each in risks.kind_margins
            )
            distances = risks.spread * _FAR_DISTANCES
            sizes = np.maximum.accumulate(np.abs(self.or_nan(risks.sizes @ risks.medians + side * distances)))
            is_known = np.isfinite(sizes) & (sizes > 0)
            if growth := _excessive_growth(distances[is_known], np.log(sizes[is_known]), tail):
                raise LimitError(f"E[phi(S)] cannot be finite: phi grows {growth}, too fast for the tail of the {name}")

    def _tried_on(self, totals: FloatArray) -> bool:
        """Whether ``phi`` takes arrays. If so, each value must depend on its own total alone."""
        with np.errstate(all="ignore"):
            try:
                together = np.array(self._phi(totals.copy()), float)
            except _FAILURES:
                self._at(totals[len(totals) // 2])
                return False
            apart = self._at(totals[0]), self._at(totals[len(totals) // 2]), self._at(totals[-1])
        is_elementwise = together.shape == totals.shape
        same = together[[0, len(totals) // 2, -1]] if is_elementwise else together
        if not (is_elementwise or together.ndim == 0) or not np.allclose(same, apart, atol=0, equal_nan=True):
            raise InputError(
                "phi takes the total S, and not the vector of losses: given an array of totals, "
                "it must return for each what it returns for that total alone"
            )
        return is_elementwise

    def _at(self, total: float) -> float:
        try:
            return float(self._phi(total))
        except _FAILURES as error:
            with suppress(*_FAILURES):  # It may be written for arrays only.
                return np.array(self._phi(np.array([total])), float).item()
            raise InputError(f"phi takes the total S, a single number; phi({total:g}) fails: {error}") from error

    def _at_or_nan(self, total: float) -> float:
        try:
            return float(self._phi(total))
        except _FAILURES:
            return math.nan


def _excessive_growth(distances: FloatArray, log_sizes: FloatArray, tail: Tail) -> str | None:
    """In words, if the growth over the last two doublings leaves no finite mean under this tail."""
    if len(distances) <= 2 * _STEPS_A_DOUBLING:
        return None
    last = -1 - _STEPS_A_DOUBLING * np.array([2, 1, 0])
    rises = np.diff(log_sizes[last])
    power = rises.min() / math.log(2)
    if power < _HIGHEST_POWER:
        return f"like |s|^{power:.3g}" if power * (1 + _SAME_GROWTH) >= tail.order else None
    earlier_rate, rate = rises / np.diff(distances[last])
    if rate > _RISING_RATE * earlier_rate:
        return "faster than any exponential" if math.isfinite(tail.rate) else None
    return None if tail.has_mgf(rate * (1 + _SAME_GROWTH)) else f"like exp({rate:.3g} |s|)"
