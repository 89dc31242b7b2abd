"""The split of a uniform margin into its two states.

Given ``I = 0``, ``U`` has the cdf ``u^q`` with ``q = 1 / (1 - p)``; given ``I = 1``, it has the cdf
``(u - (1 - p) u^q) / p``. Probabilities travel as pairs ``(cdf, sf)``, so that both tails keep their digits.
"""

from dataclasses import dataclass

import numpy as np

from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import safe_log

_FIRST_ORDER = -100.0
"""Below this log probability, the leading term of each state's tail has every digit."""


@dataclass(frozen=True)
class Split:
    p: float
    survival: bool

    @property
    def high(self) -> int:
        """The state in which the loss is stochastically larger."""
        return int(self.survival)

    @property
    def weights(self) -> Array:
        return np.array([1 - self.p, self.p])

    @property
    def _b(self) -> float:
        return self.p / (1 - self.p)

    def _orient(self, cdf: Array, sf: Array) -> tuple[Array, Array]:
        return (sf, cdf) if self.survival else (cdf, sf)

    def tails(self, cdf: Array, sf: Array) -> tuple[Array, Array]:
        """The cdf and the sf of both states, stacked, at points where the margin has this cdf and sf."""
        u, v = self._orient(cdf, sf)
        t = _minus_log(u, v)
        below, above = self._state_one(u, t)
        scaled = -t / (1 - self.p)
        return self._orient(np.stack([np.exp(scaled), below]), np.stack([-np.expm1(scaled), above]))

    def log_sf(self, log_sf: Array) -> Array:
        """``log P(Z > x)`` in both states, stacked, from the margin's, however small the probabilities are."""
        log_q = -np.log1p(-self.p)
        if self.survival:
            return np.stack([log_sf / (1 - self.p), log_sf + np.log1p(-np.expm1(self._b * log_sf) / self._b)])
        shallow = log_sf.clip(_FIRST_ORDER, 0)
        with np.errstate(divide="ignore"):
            exact = np.log(self.tails(-np.expm1(shallow), np.exp(shallow))[1])
        return np.where(log_sf > _FIRST_ORDER, exact, [log_q + log_sf, log_q - np.log(2) + 2 * log_sf])

    def log_density(self, cdf: Array, sf: Array) -> Array:
        """The log density of both states with respect to the margin."""
        power = -self._b * _minus_log(*self._orient(cdf, sf))
        return np.stack([power - np.log1p(-self.p), safe_log(-np.expm1(power) / self.p)])

    def masses(self, cdf: Array, sf: Array) -> Array:
        """Both states' probabilities between successive points."""
        below, above = self.tails(cdf, sf)
        return np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above)).clip(min=0)

    def levels(self, state: int, cdf: Array, sf: Array) -> tuple[Array, Array]:
        """The inverse of ``tails``: the margin's cdf and sf where one state has this cdf and sf."""
        u, v = self._orient(cdf, sf)
        t = self._solve_state_one(u, v) if state else (1 - self.p) * _minus_log(u, v)
        return self._orient(np.exp(-t), -np.expm1(-t))

    def _state_one(self, u: Array, t: Array) -> tuple[Array, Array]:
        b = self._b
        below = u * (1 - np.expm1(-b * t) / b)
        above = 1 - below
        near = above < 0.01
        above[near] = u[near] * (_exp_remainder(t[near]) + _exp_remainder(-b * t[near]) / b)
        return below, above

    def _solve_state_one(self, u: Array, v: Array) -> Array:
        """Newton's method on the log of the smaller tail, which is concave in ``t = -log u``."""
        upper = v < u
        target = np.log(np.minimum(u, v))
        t = np.maximum(_minus_log(u, v), np.sqrt(2 * (1 - self.p) * v))
        for _ in range(60):
            level = np.exp(-t)
            below, above = self._state_one(level, t)
            tail = np.where(upper, above, below)
            density = -level * np.expm1(-self._b * t) / self.p
            step = np.where(upper, 1, -1) * (target - np.log(tail)) * tail / density
            t = t + step
            if (np.abs(step) <= 1e-9 * t).all():
                break
        return t


def _minus_log(u: Array, v: Array) -> Array:
    return np.where(v < 0.5, -np.log1p(-np.minimum(v, 0.5)), -safe_log(u))


def _exp_remainder(z: Array) -> Array:
    """``exp(z) - 1 - z`` without cancellation."""
    small = np.clip(z, -0.02, 0.02)
    series = 1 + small / 8
    for k in (7, 6, 5, 4, 3):
        series = 1 + small / k * series
    return np.where(small == z, series * small**2 / 2, np.expm1(z) - z)
