"""The one small interface over every kind of margin."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from gfgm_sim.errors import InputError, warn
from gfgm_sim.margins import gaps
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.expectations.quadrature import Rule
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import AssumedTail, Tail
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import EPS, NEGLIGIBLE, Interval

_CENTRAL_TAILS = np.array([0.16, 0.05, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, NEGLIGIBLE])
_FAR_LOGIT = 16
"""The level from which an mgf is taken by parts: a whole logit, so that it is an edge of the quadrature's panels."""


class Moments(NamedTuple):
    """A quantity for ``Z0`` and ``Z1``, and a bound on the error of each."""

    value: Array
    error: Array


class Estimate(NamedTuple):
    """One number, and a bound on its error."""

    value: float
    error: float


class Margin(ABC):
    """The distribution of one risk.

    A subclass sets the attributes below and supplies ``cdf_and_sf`` and ``quantile``; moments follow by
    quadrature. Members with a leading underscore serve the rest of the package.
    """

    description: str = ""
    """How the table that the margin came from was understood. It is no part of the margin's identity."""
    key: Hashable
    """Equal for margins that are known to be equal."""
    support: Interval
    left_tail: Tail = Tail()
    right_tail: Tail = Tail()
    atoms: Array = np.empty(0)
    """The values that have positive probability, sorted."""
    gaps: Array = gaps.NO_GAPS
    """A sorted row ``(low, high)`` for each open interval inside the support that has no probability.

    A discrete margin lists none.
    """
    is_discrete = False
    """Whether the jumps carry all the probability."""
    assumed_tail: AssumedTail | None = None
    """The part of the right tail that rests on a rule and not on data, if any."""
    exponential_rate: float | None = None
    _source: Any = None
    """The SciPy distribution that the margin was made from, if any."""
    _stock: Stock | None = None
    """The family of SciPy's that the margin belongs to, if any."""
    _last_masses: tuple[Split | None, Array] = (None, np.empty(0))

    @abstractmethod
    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        """``P(X <= x)`` and ``P(X > x)``, the smaller with full relative precision."""

    @abstractmethod
    def quantile(self, cdf: Array, sf: Array) -> Array:
        """The lower quantile at a level that is given from both ends."""

    def cdf(self, x: Any) -> Any:
        return elementwise(lambda at: self.cdf_and_sf(at)[0], x, "x")

    def sf(self, x: Any) -> Any:
        return elementwise(lambda at: self.cdf_and_sf(at)[1], x, "x")

    def ppf(self, level: Any) -> Any:
        return elementwise(lambda at: self.quantile(unit(at), 1 - at), level, "level")

    def isf(self, level: Any) -> Any:
        return elementwise(lambda at: self.quantile(1 - at, unit(at)), level, "level")

    def mean(self) -> float:
        """The mean: infinite where one tail is too heavy, and NaN where both are."""
        self.warn_of_doubtful_moment(1, "the mean")
        if not self.has_moment(1):
            return (math.inf if self.right_tail.order <= 1 else 0) - (math.inf if self.left_tail.order <= 1 else 0)
        return float(self._means(EVEN).value.mean())

    def std(self) -> float:
        self.warn_of_doubtful_moment(2, "the standard deviation")
        if not self.has_moment(2):
            return math.inf
        return math.sqrt(self._variances(EVEN).value.mean() + np.ptp(self._offsets(EVEN).value) ** 2 / 4)

    @cached_property
    def profile(self) -> Profile:
        return Profile(self)

    def probabilities_between(self, edges: Array) -> Array:
        """The probabilities above each edge, up to and including the next."""
        cdf, sf = self.cdf_and_sf(edges)
        return np.where(cdf[1:] < 0.5, np.diff(cdf), -np.diff(sf)).clip(min=0)

    def resolution_at(self, x: float) -> float:
        """The round-off of ``probabilities_between`` next to a value."""
        return 0.0 if self.is_discrete or x in self.support else EPS * float(min(self.cdf(x), self.sf(x)))

    def has_moment(self, order: float) -> bool:
        return min(self.left_tail.order, self.right_tail.order) > order

    def warn_of_doubtful_moment(self, order: float, what: str) -> None:
        if self.left_tail.doubtful_orders.holds(order) or self.right_tail.doubtful_orders.holds(order):
            self.warn_of_doubt(what, finite=self.has_moment(order))

    def warn_of_doubt(self, what: str, finite: bool) -> None:
        warn(
            f"a numerical probe of the tail of {self!r} cannot tell whether {what} is finite; it is taken to be "
            f"{'finite' if finite else 'infinite'}. One of SciPy's own families, or a limit, would settle it"
        )

    def content(self) -> tuple[object, ...] | None:
        """The mathematical definition: a word for the kind of margin, and then its parts. None if not laid down."""
        return None

    @property
    def scipy_source(self) -> Any:
        """The SciPy distribution that the margin was made from, if any."""
        return self._source

    def blur(self, top: float) -> float:
        """How far values up to ``top`` may be from the truth, where the margin is itself computed."""
        return 0.0

    @property
    def is_constant(self) -> bool:
        return self.support[0] == self.support[1]

    @property
    def stretches(self) -> Array:
        """What the gaps leave of the support."""
        return gaps.around(self.gaps, *self.support)

    @cached_property
    def _median(self) -> float:
        return float(self.ppf(0.5))

    @cached_property
    def _central(self) -> Array:
        """The lower and upper ends of ever wider central intervals, in one call because each call is dear."""
        tails = _CENTRAL_TAILS
        return self.quantile(np.append(tails, 1 - tails), np.append(1 - tails, tails)).reshape(2, -1)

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
        return self.quantile(expit(logits), expit(-logits))

    def _masses(self, split: Split) -> Array:
        """The pmfs of ``Z0`` and ``Z1``, for a discrete margin."""
        known, masses = self._last_masses
        if known != split:
            masses = split.masses(*self.cdf_and_sf(np.append(-np.inf, self.atoms)))
            self._last_masses = split, masses
        return masses

    def _jump_masses(self, split: Split) -> Array:
        """The probabilities of the jumps under ``Z0`` and ``Z1``, for any margin."""
        sides = np.column_stack([np.nextafter(self.atoms, -np.inf), self.atoms]).ravel()
        return split.masses(*self.cdf_and_sf(sides))[:, ::2]

    @cached_property
    def _rule(self) -> Rule:
        return Rule.adapted(self.quantile, self.left_tail.depth, self.right_tail.depth)

    def _log_expect(self, log_g: Callable[[Array], Array], split: Split) -> Moments:
        """``log E[g(Z)]`` in both states, with the relative error of each expectation."""
        if not self.is_discrete:
            rule = self._rule
            return Moments(*rule.log_integral(log_g(rule.x) + split.log_density(rule.cdf, rule.sf)))
        logs = log_g(self.atoms) + _log_positive(self._masses(split))
        top = logs.max(axis=1, keepdims=True).clip(min=-1e300)
        terms = np.exp(logs - top)
        total = terms.sum(axis=1)
        # A list of values that stops short of the support leaves out about as much as its last term, many times.
        unlisted = len(self.atoms) * terms[:, -1] * (self.atoms[-1] < self.support[1])
        return Moments(top[:, 0] + _log_positive(total), 1e-14 + unlisted / total.clip(min=1))

    def _stop_loss(self, t: float) -> Moments:
        """``E[(X - t)+]``."""
        if self.is_discrete:
            value = EVEN.weights @ self._masses(EVEN) @ np.maximum(self.atoms - t, 0)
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
        """``log E[exp(gamma Z)]``, for a ``gamma`` at which it is finite."""
        if self.is_constant:
            return Moments(np.full(2, gamma * self.support[0]), np.zeros(2))
        whole = self._closed_cumulant(gamma)
        if whole and math.isinf(whole.value):
            return Moments(np.full(2, math.inf), np.full(2, math.inf))
        value, error = self._numerical_cumulants(gamma, split)
        if whole is None:
            return Moments(value, error)
        # The far tail belongs to the high state, which therefore follows from the other and the closed form.
        high, low, log_weights = split.high, 1 - split.high, np.log(split.weights)
        with np.errstate(all="ignore"):
            log_low_share = log_weights[low] + value[low] - whole.value
            high_share = -np.expm1(log_low_share)
            low_doubt = np.exp(log_low_share + error[low]) * -np.expm1(-error[low])
            doubt = whole.error / high_share - np.log1p(-low_doubt / high_share)
        if high_share > 0 and doubt < error[high]:
            value[high], error[high] = whole.value + np.log(high_share) - log_weights[high], doubt
        return Moments(value, error)

    def _cumulant(self, gamma: float) -> Estimate:
        """``log E[exp(gamma X)]``, for a ``gamma`` at which it is finite."""
        if self.is_constant:
            return Estimate(gamma * self.support[0], 0.0)
        if closed := self._closed_cumulant(gamma):
            return closed
        value, error = self._numerical_cumulants(gamma, EVEN)
        whole = far.Logs(value[0], error[0]).plus(far.Logs(value[1], error[1]))
        return Estimate(float(whole.value) - math.log(2), float(whole.error))

    def _closed_cumulant(self, gamma: float) -> Estimate | None:
        """``log E[exp(gamma X)]``, where it follows from a formula."""
        if self._stock is None or (value := self._stock.cumulant(gamma)) is None:
            return None
        # Near the tail's rate, the last digit of gamma moves the value a long way.
        nudged = self._stock.cumulant(gamma * (1 - 4 * EPS)) or 0.0
        return Estimate(value, abs(value - nudged) + 8 * EPS * abs(value))

    def _numerical_cumulants(self, gamma: float, split: Split) -> Moments:
        if self.is_discrete:
            start = float(self.atoms[0])
            body = far.Logs(np.full(2, gamma * start), np.zeros(2))
        else:
            logit = min(_FAR_LOGIT, math.floor(-math.log(self.right_tail.depth)) - 1)
            start = float(self.quantile(expit(np.array([logit])), expit(np.array([-logit])))[0])
            value, error = self._log_expect(lambda x: gamma * (np.minimum(x, start) - self._median), split)
            body = far.Logs(value + gamma * self._median, error)
        return Moments(*body.plus(self._mgf_part(far.Part(gamma, start, self.support[1], split.log_sf))))

    def _mgf_part(self, part: far.Part) -> far.Logs:
        if self.is_discrete:
            return far.over_steps(part, self.atoms, _log_positive(self.cdf_and_sf(self.atoms)[1]))
        return far.over_curve(part._replace(stop=min(part.stop, self.support[1])), self._log_sf, self._spread)

    def _log_sf(self, x: Array) -> Array:
        """``log P(X > x)``, and NaN where that is not known."""
        return _log_positive(self.cdf_and_sf(x)[1])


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
