"""The split of a uniform margin into its two states.

Given ``I = 0``, ``U`` has the cdf ``u^q`` with ``q = 1 / (1 - p)``; given ``I = 1``, it has the cdf
``(u - (1 - p) u^q) / p``. Probabilities travel as pairs ``(cdf, sf)``, so that both tails keep their digits.
Below, ``u`` is the level of ``U``, ``v = 1 - u`` and ``t = -log u``.
"""

import math
from dataclasses import dataclass

import numpy as np

from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray

_FIRST_ORDER = -100.0
"""Below this log probability, the leading term of each state's tail has every digit."""
_CANCELS = 0.01
"""A probability below this loses two digits or more when it is taken from 1."""
_SERIES_RANGE = 0.02
"""Within this of 0, the exponential series has every digit by its eighth power."""
_SERIES = [1 / math.factorial(power) for power in range(8, 1, -1)]
_NEWTON_STEPS = 60
_LAST_STEP = 1e-9
"""Newton's method doubles the digits, so after a relative step this small it has them all."""


@dataclass(frozen=True)
class Split:
    """``p`` is the probability of state 1. The risk is ``F^-1(1 - U)`` in the survival form, and else ``F^-1(U)``."""

    p: float
    survival: bool

    @property
    def high(self) -> int:
        """The state in which the loss is stochastically larger."""
        return int(self.survival)

    @property
    def weights(self) -> FloatArray:
        return np.array([1 - self.p, self.p])

    @property
    def _odds(self) -> float:
        """``p / (1 - p)``, which is ``q - 1``."""
        return self.p / (1 - self.p)

    def _orient(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """From the risk's probabilities to those of ``U``, or back."""
        return (sf, cdf) if self.survival else (cdf, sf)

    def tails(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The cdf and the sf of both states, stacked, at points where the margin has this cdf and sf."""
        u, v = self._orient(cdf, sf)
        t = _minus_log(u, v)
        log_power = -t / (1 - self.p)
        below, above = self._state_one(u, t)
        return self._orient(np.array([np.exp(log_power), below]), np.array([-np.expm1(log_power), above]))

    def log_sf(self, log_sf: FloatArray) -> FloatArray:
        """``log P(Z > x)`` in both states, stacked, from the margin's, however small the probabilities are."""
        if self.survival:
            state_one = log_sf + np.log1p(-np.expm1(self._odds * log_sf) / self._odds)
            return np.stack([log_sf / (1 - self.p), state_one])
        shallow = log_sf.clip(_FIRST_ORDER, 0)
        with np.errstate(divide="ignore"):
            _, sf = self.tails(-np.expm1(shallow), np.exp(shallow))
            exact = np.log(sf)
        log_q = -np.log1p(-self.p)
        leading_terms = [log_q + log_sf, log_q - np.log(2) + 2 * log_sf]
        return np.where(log_sf > _FIRST_ORDER, exact, leading_terms)

    def log_density(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """The log density of both states with respect to the margin: of ``q u^(q-1)`` and ``(1 - u^(q-1)) / p``."""
        log_power = -self._odds * _minus_log(*self._orient(cdf, sf))
        return np.stack([log_power - np.log1p(-self.p), safe_log(-np.expm1(log_power) / self.p)])

    def masses(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """Both states' probabilities between successive points."""
        below, above = self.tails(cdf, sf)
        return np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above)).clip(min=0)

    def levels(self, state: int, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The inverse of ``tails``: the margin's cdf and sf where one state has this cdf and sf."""
        below, above = self._orient(cdf, sf)
        t = self._solve_state_one(below, above) if state else (1 - self.p) * _minus_log(below, above)
        return self._orient(np.exp(-t), -np.expm1(-t))

    def _state_one(self, u: FloatArray, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``P(U <= u)`` and ``P(U > u)`` in state 1."""
        odds = self._odds
        below = u * (1 - np.expm1(-odds * t) / odds)
        above = 1 - below
        near = above < _CANCELS
        if near.any():
            of_t, of_odds = _exp_remainder(np.multiply.outer([1, -odds], t[near]))
            above[near] = u[near] * (of_t + of_odds / odds)
        return below, above

    def _solve_state_one(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """The ``t`` at which state 1 has this cdf and sf, by Newton's method on the smaller's log, which is concave."""
        upper = sf < cdf
        target = np.log(np.minimum(cdf, sf))
        t = np.maximum(_minus_log(cdf, sf), np.sqrt(2 * (1 - self.p) * sf))
        for _ in range(_NEWTON_STEPS):
            u = np.exp(-t)
            below, above = self._state_one(u, t)
            tail = np.where(upper, above, below)
            density = -u * np.expm1(-self._odds * t) / self.p
            step = np.where(upper, 1, -1) * (target - np.log(tail)) * tail / density
            t = t + step
            if (np.abs(step) <= _LAST_STEP * t).all():
                break
        return t


EVEN = Split(0.5, survival=False)
"""The split to use where any will do."""


def _minus_log(u: FloatArray, v: FloatArray) -> FloatArray:
    """``-log u``, from whichever of ``u`` and ``v = 1 - u`` has the digits."""
    return np.where(v < 0.5, -np.log1p(-np.minimum(v, 0.5)), -safe_log(u))


def _exp_remainder(z: FloatArray) -> FloatArray:
    """``exp(z) - 1 - z`` without cancellation."""
    small = np.minimum(np.maximum(z, -_SERIES_RANGE), _SERIES_RANGE)
    series = _SERIES[0] * small
    for coefficient in _SERIES[1:]:
        series += coefficient
        series *= small
    return np.where(small == z, series * small, np.expm1(z) - z)
