"""The one small interface over every kind of margin."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from gfgm_sim import inputs
from gfgm_sim.errors import InputError
from gfgm_sim.inputs import Array
from gfgm_sim.margins import gaps
from gfgm_sim.margins.quadrature import Rule
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import Tail
from gfgm_sim.numerics import NEGLIGIBLE

_CENTRAL_TAILS = np.array([0.16, 0.05, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, NEGLIGIBLE])


class Moments(NamedTuple):
    """A quantity for ``Z0`` and ``Z1``, and a bound on the error of each."""

    value: Array
    error: Array


class Margin(ABC):
    """The distribution of one risk.

    A subclass sets the attributes below and supplies ``_probabilities`` and ``_quantile``; moments follow by
    quadrature. Members with a leading underscore serve the rest of the package.
    """

    _key: Hashable
    """Equal for margins that are known to be equal."""
    _support: tuple[float, float]
    _left: Tail = Tail()
    _right: Tail = Tail()
    _jumps: Array = np.empty(0)
    """The values that have positive probability, sorted."""
    _gaps: Array = gaps.NO_GAPS
    """A sorted row ``(low, high)`` for each open interval inside the support that has no probability.

    A discrete margin lists none.
    """
    _discrete = False
    """Whether the jumps carry all the probability."""
    _exponential_rate: float | None = None
    _last_masses: tuple[Split | None, Array] = (None, np.empty(0))

    @abstractmethod
    def _probabilities(self, x: Array) -> tuple[Array, Array]:
        """``P(X <= x)`` and ``P(X > x)``, the smaller with full relative precision."""

    @abstractmethod
    def _quantile(self, cdf: Array, sf: Array) -> Array:
        """The lower quantile at a level that is given from both ends."""

    def cdf(self, x: Any) -> Any:
        return elementwise(lambda at: self._probabilities(at)[0], x, "x")

    def sf(self, x: Any) -> Any:
        return elementwise(lambda at: self._probabilities(at)[1], x, "x")

    def ppf(self, level: Any) -> Any:
        return elementwise(lambda at: self._quantile(unit(at), 1 - at), level, "level")

    def isf(self, level: Any) -> Any:
        return elementwise(lambda at: self._quantile(1 - at, unit(at)), level, "level")

    def mean(self) -> float:
        """The mean: infinite where one tail is too heavy, and NaN where both are."""
        if not self._has_moment(1):
            return (math.inf if self._right.order <= 1 else 0) - (math.inf if self._left.order <= 1 else 0)
        return float(self._means(EVEN).value.mean())

    def std(self) -> float:
        if not self._has_moment(2):
            return math.inf
        return math.sqrt(self._variances(EVEN).value.mean() + np.ptp(self._offsets(EVEN).value) ** 2 / 4)

    def _has_moment(self, order: float) -> bool:
        return min(self._left.order, self._right.order) > order

    def _blur(self, top: float) -> float:
        """How far values up to ``top`` may be from the truth, where the margin is itself computed."""
        return 0.0

    @property
    def _stretches(self) -> Array:
        """What the gaps leave of the support."""
        return gaps.around(self._gaps, *self._support)

    @cached_property
    def _median(self) -> float:
        return float(self.ppf(0.5))

    @cached_property
    def _central(self) -> Array:
        """The lower and upper ends of ever wider central intervals, in one call because each call is dear."""
        tails = _CENTRAL_TAILS
        return self._quantile(np.append(tails, 1 - tails), np.append(1 - tails, tails)).reshape(2, -1)

    @property
    def _spread(self) -> float:
        """A finite measure of scale, zero only for a constant. A rare loss counts by its chance."""
        widths = (self._central[1] - self._central[0]) / 2 * _CENTRAL_TAILS / _CENTRAL_TAILS[0]
        return float(widths[(widths > 0).argmax()])

    @property
    def _reach(self) -> Array:
        """The values beyond which each tail is negligible."""
        return self._central[:, -1]

    @cached_property
    def _knots(self) -> Array:
        """Values between which the cdf is close to a straight line."""
        logits = 1.8 * np.sinh(np.linspace(-3.7, 3.7, 601))
        return self._quantile(expit(logits), expit(-logits))

    def _masses(self, split: Split) -> Array:
        """The pmfs of ``Z0`` and ``Z1``, for a discrete margin."""
        known, masses = self._last_masses
        if known != split:
            masses = split.masses(*self._probabilities(np.append(-np.inf, self._jumps)))
            self._last_masses = split, masses
        return masses

    def _jump_masses(self, split: Split) -> Array:
        """The probabilities of the jumps under ``Z0`` and ``Z1``, for any margin."""
        sides = np.column_stack([np.nextafter(self._jumps, -np.inf), self._jumps]).ravel()
        return split.masses(*self._probabilities(sides))[:, ::2]

    @cached_property
    def _rule(self) -> Rule:
        return Rule.adapted(self._quantile, self._left.depth, self._right.depth)

    def _log_expect(self, log_g: Callable[[Array], Array], split: Split) -> Moments:
        """``log E[g(Z)]`` in both states, with the relative error of each expectation."""
        if not self._discrete:
            rule = self._rule
            return Moments(*rule.log_integral(log_g(rule.x) + split.log_density(rule.cdf, rule.sf)))
        logs = log_g(self._jumps) + _log_positive(self._masses(split))
        top = logs.max(axis=1, keepdims=True).clip(min=-1e300)
        terms = np.exp(logs - top)
        total = terms.sum(axis=1)
        # A list of values that stops short of the support leaves out about as much as its last term, many times.
        unlisted = len(self._jumps) * terms[:, -1] * (self._jumps[-1] < self._support[1])
        return Moments(top[:, 0] + _log_positive(total), 1e-14 + unlisted / total.clip(min=1))

    def _stop_loss(self, t: float) -> Moments:
        """``E[(X - t)+]``."""
        if self._discrete:
            value = EVEN.weights @ self._masses(EVEN) @ np.maximum(self._jumps - t, 0)
            return Moments(value, 1e-14 * value)
        rule = self._rule.beyond(float(self.cdf(t)), float(self.sf(t)))
        return _exponentiated(*rule.log_integral(_log_positive(rule.x - t)))

    def _offsets(self, split: Split) -> Moments:
        """``E[Z] - median``, which keeps its digits however far the margin is from zero."""
        up = _exponentiated(*self._log_expect(lambda x: _log_positive(x - self._median), split))
        down = _exponentiated(*self._log_expect(lambda x: _log_positive(self._median - x), split))
        return Moments(up.value - down.value, up.error + down.error)

    def _means(self, split: Split) -> Moments:
        offsets = self._offsets(split)
        return Moments(self._median + offsets.value, offsets.error + 1e-15 * abs(self._median))

    def _variances(self, split: Split) -> Moments:
        first = self._offsets(split)
        second = _exponentiated(*self._log_expect(lambda x: 2 * _log_positive(abs(x - self._median)), split))
        error = second.error + 2 * abs(first.value) * first.error
        return Moments((second.value - first.value**2).clip(min=0), error)

    def _cumulants(self, gamma: float, split: Split) -> Moments:
        """``log E[exp(gamma Z)]``."""
        value, error = self._log_expect(lambda x: gamma * (x - self._median), split)
        return Moments(value + gamma * self._median, error)


EVEN = Split(0.5, survival=False)


def elementwise(function: Callable[[Array], Array], values: Any, name: str) -> Any:
    """Apply a function of flat arrays to a scalar or to an array of any shape."""
    array = inputs.floats(values, name)
    return function(array.ravel()).reshape(array.shape)[()]


def unit(levels: Array) -> Array:
    if (outside := (levels < 0) | (levels > 1)).any():
        raise InputError(f"a level must lie between 0 and 1; got {levels[outside][0]:g}")
    return levels


def _log_positive(x: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0))


def _exponentiated(log_value: Array, relative_error: Array) -> Moments:
    value = np.exp(log_value)
    return Moments(value, value * relative_error)
