"""Splits of a margin into states, in terms of its levels alone: the interface, and the split of a GFGM copula.

Probabilities travel as pairs ``(cdf, sf)``, so that both tails keep their digits.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np
from scipy.special import expit, log_expit

from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.roots import LAST_STEP, MOST_STEPS, newton
from gfgm_sim.numerics.types import FloatArray, IntArray

_FIRST_ORDER = -100.0
"""Below this log probability, the leading term of each state's tail has every digit."""
_CANCELS = 0.01
"""A probability below this loses two digits or more when it is taken from 1."""
_SERIES_RANGE = 0.02
"""Within this of 0, the exponential series has every digit by its eighth power."""
_SERIES = [1 / math.factorial(power) for power in range(8, 1, -1)]
_LOGITS = np.sinh(np.linspace(-1, 1, 401) * math.asinh(705))
"""The levels between which an inversion starts: close together in the body, and as far out as floats go."""

Weights: TypeAlias = tuple[float, ...]
"""A proportion for each state."""


class Split(ABC):
    """How the level ``U`` of a risk in its margin is distributed in each of ``K`` states, which mix to a uniform.

    A subclass is a frozen dataclass that supplies ``weights``, ``tails`` and ``log_density``. Every state has a
    positive density at every level. Arguments are the margin's levels, and results have a first axis for the states.
    """

    @property
    @abstractmethod
    def weights(self) -> FloatArray:
        """The probability of each state."""

    @abstractmethod
    def tails(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The cdf and the sf of each state, the smaller with full relative precision."""

    @abstractmethod
    def log_density(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """The log density of each state with respect to the margin."""

    # What a subclass may know better.

    def log_sf(self, log_sf: FloatArray) -> FloatArray:
        """``log P(Z > x)`` in each state from the margin's, however small the probabilities are.

        Far out, each state's tail is taken to be a power of the margin's. A split for which that is false overrides it.
        """

        def by_tails(logs: FloatArray) -> FloatArray:
            _, sf = self.tails(-np.expm1(logs), np.exp(logs))
            return safe_log(sf)

        far, half_as_far = by_tails(np.array([_FIRST_ORDER, _FIRST_ORDER / 2])).T
        powers = ((far - half_as_far) / (_FIRST_ORDER / 2)).clip(min=1)
        further = (log_sf - _FIRST_ORDER).clip(max=0)
        return by_tails(log_sf.clip(_FIRST_ORDER, 0)) + np.multiply.outer(powers, further)

    def levels(self, state: int, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The inverse of ``tails`` for one state. A formula is far quicker where there are many states."""
        alone = tuple(float(each == state) for each in range(len(self.weights)))
        return self.mixture_levels(alone, cdf, sf)

    @property
    def high(self) -> int:
        """The state with the heaviest right tail."""
        return int(self.log_sf(np.array([_FIRST_ORDER])).argmax())

    @property
    def scale_of_change(self) -> float:
        """The share of a level's distance from the nearer end over which the densities change markedly."""
        return 1 / len(self.weights)

    @property
    def parts_of_a_panel(self) -> int:
        """Into how many a quadrature must divide a logit of the level, to follow the narrowest state."""
        return 1

    def among(self, states: IntArray) -> "Split":
        """Only these states. Just the split of a factor copula is asked, as its states are too many to take at once."""
        raise TypeError(f"{type(self).__name__} is not taken apart")

    def phase_rates(self, rate: float) -> FloatArray | None:
        """Where state ``s`` of an exponential is a sum of ``s + 1`` exponential phases: their rates."""
        return None

    def parameters(self) -> tuple[float | str, ...]:
        """What a grid's store knows the split by."""
        return (repr(self),)

    # What follows.

    def masses(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """Each state's probabilities between successive levels."""
        return masses_between(*self.tails(cdf, sf))

    def mixture_levels(self, weights: Weights, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The margin's levels at which a mixture of the states has this cdf and sf, found between logits."""
        targets, known = safe_log(cdf) - safe_log(sf), _mixture_logits_on_the_grid(self, weights)
        is_an_end = (cdf == 0) | (sf == 0)
        inside = (known[0] < targets) & (targets < known[-1]) & ~is_an_end
        cells = np.searchsorted(known, targets[inside])
        logits = np.interp(targets, known, _LOGITS)
        curve = partial(_mixture_logits, self, weights)
        logits[inside] = newton(curve, targets[inside], logits[inside], (_LOGITS[cells - 1], _LOGITS[cells]))
        return np.where(is_an_end, cdf, expit(logits)), np.where(is_an_end, sf, expit(-logits))


def masses_between(cdfs: FloatArray, sfs: FloatArray) -> FloatArray:
    """Differences along the last axis, taken in whichever tail has the digits."""
    rises, falls = cdfs[..., 1:] - cdfs[..., :-1], sfs[..., :-1] - sfs[..., 1:]
    return np.where(cdfs[..., 1:] < 0.5, rises, falls).clip(min=0)


def mixed_tails(weights: Weights, cdfs: FloatArray, sfs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A mixture's cdf and sf, from those of the states."""
    cdf, sf = np.dot(weights, cdfs), np.dot(weights, sfs)
    is_lower = cdf < sf
    return np.where(is_lower, cdf, 1 - sf), np.where(is_lower, 1 - cdf, sf)


def log_mean_exp(weights: Weights, logs: FloatArray) -> FloatArray:
    """``log E[exp(logs[I])]``, where the state ``I`` has these weights."""
    with np.errstate(invalid="ignore"):  # NaN stands for a tail that is not known, and stays.
        return np.logaddexp.reduce(logs + by_state(safe_log(np.array(weights)), logs[0]))


def by_state(values: FloatArray, points: FloatArray) -> FloatArray:
    """A value for each state, shaped to go with the states' arrays over these points."""
    return values.reshape(-1, *[1] * np.ndim(points))


def _mixture_logits(split: Split, weights: Weights, logits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The logit of a mixture's level as a function of the margin's, and its derivative."""
    cdf, sf = expit(logits), expit(-logits)
    log_cdf, log_sf = map(safe_log, mixed_tails(weights, *split.tails(cdf, sf)))
    log_density = log_mean_exp(weights, split.log_density(cdf, sf))
    with np.errstate(over="ignore"):
        return log_cdf - log_sf, np.exp(log_density + log_expit(logits) + log_expit(-logits) - log_cdf - log_sf)


@lru_cache(maxsize=1024)
def _mixture_logits_on_the_grid(split: Split, weights: Weights) -> FloatArray:
    logits, _ = _mixture_logits(split, weights, _LOGITS)
    return np.maximum.accumulate(logits)


@dataclass(frozen=True)
class GFGMSplit(Split):
    """The two states of the paper's stochastic representation (Cossette, Marceau, Mutti and Semeraro).

    State 1 has the probability ``p``. In state 0, ``U`` has the cdf ``u^q`` with ``q = 1 / (1 - p)``; in state 1 it
    has the cdf ``(u - (1 - p) u^q) / p``. The risk is ``F^-1(1 - U)`` in the survival form, and else ``F^-1(U)``.
    Below, ``u`` is the level of ``U``, ``v = 1 - u`` and ``t = -log u``.
    """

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
        t = minus_log(u, v)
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
        log_power = -self._odds * minus_log(*self._orient(cdf, sf))
        return np.stack([log_power - np.log1p(-self.p), safe_log(-np.expm1(log_power) / self.p)])

    @property
    def scale_of_change(self) -> float:
        return 1 - self.p

    def phase_rates(self, rate: float) -> FloatArray | None:
        """In the survival form, an exponential is ``W1 + I W2`` with rates ``rate / (1 - p)`` and ``rate``."""
        return np.array([rate / (1 - self.p), rate]) if self.survival else None

    def tail_powers(self, state: int) -> tuple[float, float]:
        """Far out, a state's cdf and sf are these powers of the margin's, times constants."""
        lower, upper = (1.0, 2.0) if state else (1 / (1 - self.p), 1.0)
        return (upper, lower) if self.survival else (lower, upper)

    def parameters(self) -> tuple[float, ...]:
        return self.survival, self.p

    def levels(self, state: int, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The inverse of ``tails``: the margin's cdf and sf where one state has this cdf and sf."""
        below, above = self._orient(cdf, sf)
        t = self._solve_state_one(below, above) if state else (1 - self.p) * minus_log(below, above)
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
        """The ``t`` at which state 1 has this cdf and sf, by Newton's method on the smaller's log, which is concave.

        So no step overshoots twice, and the search needs none of the brackets that ``roots.newton`` keeps.
        """
        upper = sf < cdf
        target = np.log(np.minimum(cdf, sf))
        t = np.maximum(minus_log(cdf, sf), np.sqrt(2 * (1 - self.p) * sf))
        for _ in range(MOST_STEPS):
            u = np.exp(-t)
            below, above = self._state_one(u, t)
            tail = np.where(upper, above, below)
            density = -u * np.expm1(-self._odds * t) / self.p
            step = np.where(upper, 1, -1) * (target - np.log(tail)) * tail / density
            t = t + step
            if (np.abs(step) <= LAST_STEP * t).all():
                break
        return t


EVEN = GFGMSplit(0.5, survival=False)
"""The split to use where any will do."""


def minus_log(u: FloatArray, v: FloatArray) -> FloatArray:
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
