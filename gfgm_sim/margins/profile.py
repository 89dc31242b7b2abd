"""What the engines compute about a margin: its landmarks, and expectations under it and under its states."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from gfgm_sim.margins.distribution import Distribution
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.expectations.quadrature import Rule
from gfgm_sim.margins.quantile_errors import QuantileErrors
from gfgm_sim.margins.split import EVEN, Split
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import NOTHING, Estimate, Estimates, Logs, log_positive
from gfgm_sim.numerics.quadrature import ROUND_OFF_OF_A_MEAN
from gfgm_sim.numerics.tolerances import EPS, NEGLIGIBLE
from gfgm_sim.numerics.types import FloatArray

_CENTRAL_TAILS = np.array([0.16, 0.05, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8, NEGLIGIBLE])
"""What each central interval leaves out on either side. The first is a normal's standard deviation."""
KNOT_LOGITS = 1.8 * np.sinh(np.linspace(-3.7, 3.7, 601))
"""Levels that lie close together in the body, and reach to a negligible probability in each tail."""
_EVEN_LEVELS = (np.arange(200) + 0.5) / 200
_FEW_ATOMS = 2e-3
"""A margin whose atoms have less probability in all still smooths a sum."""
_LEAST_KINK = 1e-3
"""A density that jumps by a smaller share moves the mean on a lattice by about a billionth of the spread at most."""
_BODY = slice(60, -60)
"""The knots whose tail probabilities exceed 3e-8, which is about as far as an ES reaches."""
_FAR_LOGIT = 16
"""The level from which an mgf is taken by parts: a whole logit, so that it is an edge of the quadrature's panels."""
_ROUGH_CUMULANT = 1e-7
"""An error that is worth a second route, since it may use up the usual tolerance."""
_SMALL_CUMULANT = 0.01
"""Below this, the logarithm of a mean close to 1 has lost two digits."""
_SPLITS_KEPT = 8
"""A run asks for the same few again and again, and a search over ``p`` for ever new ones."""


class Profile:
    """All of it follows from the margin's interface.

    A margin that knows a better way to one of the last four methods, or more of its error, has a subclass.
    """

    def __init__(self, margin: Distribution) -> None:
        self.margin = margin
        self._last_split: Split | None = None
        self._last_masses: FloatArray
        self._offsets: dict[Split, Estimates] = {}
        self._variances: dict[Split, Estimates] = {}

    # Landmarks.

    @cached_property
    def median(self) -> float:
        return float(self.margin.ppf(0.5))

    @cached_property
    def central(self) -> FloatArray:
        """The lower ends, and in a second row the upper ends, of ever wider central intervals."""
        small, large = _CENTRAL_TAILS, 1 - _CENTRAL_TAILS
        # One call for both ends, because each call is dear.
        return self.margin.quantile(np.append(small, large), np.append(large, small)).reshape(2, -1)

    @cached_property
    def rarity(self) -> int:
        """How many of the central intervals are a single point: 0 for a common loss, and more for a rarer one."""
        lows, highs = self.central
        return int(np.count_nonzero(highs <= lows))

    @cached_property
    def spread(self) -> float:
        """A finite measure of scale, zero only for a constant. A rare loss counts by its chance."""
        lows, highs = self.central
        half_widths = (highs - lows) / 2 * _CENTRAL_TAILS / _CENTRAL_TAILS[0]
        first_positive = (half_widths > 0).argmax()
        return float(half_widths[first_positive])

    @cached_property
    def reach(self) -> Interval:
        """The values beyond which each tail is negligible."""
        return Interval(*self.central[:, -1])

    @cached_property
    def knots(self) -> FloatArray:
        """Values between which the cdf is close to a straight line."""
        return self.margin.quantile(expit(KNOT_LOGITS), expit(-KNOT_LOGITS))

    @cached_property
    def smoothing(self) -> float:
        """The distance over which the density is smooth, judged by its peak. It is 0 where atoms have any weight."""
        margin = self.margin
        if (
            margin.is_discrete
            or np.sum(margin.cdf(margin.atoms) - margin.cdf(np.nextafter(margin.atoms, -np.inf))) > _FEW_ATOMS
        ):
            return 0.0
        return float(np.diff(margin.ppf(_EVEN_LEVELS)).min() * len(_EVEN_LEVELS))

    @cached_property
    def bends(self) -> FloatArray:
        """The knots, with every value at which the cdf jumps or its slope does, in no order."""
        known = [self.knots, self.margin.atoms, self.margin.gaps.ravel()]
        if _is_evenly_graded(self.knots[_BODY]):
            return np.concatenate(known)
        panel_starts = self._rule.x[:, 0]  # They close in on each kink.
        return np.concatenate([*known, panel_starts])

    # Expectations under the margin. Each must be finite.

    @cached_property
    def errors(self) -> QuantileErrors:
        """Of a margin that is itself computed."""
        return self.errors_beside(smoothing=0.0)

    def errors_beside(self, smoothing: float) -> QuantileErrors:
        """The same in a sum with other risks, whose density is smooth over this distance."""
        margin = self.margin
        error = partial(margin.quantile_error, smoothing=smoothing)
        return QuantileErrors.of(margin.quantile, error, margin.right_tail.depth)

    def mean(self) -> Estimate:
        offsets = self.offsets(EVEN)
        own_error = self.errors.mean() if self.margin.is_computed else 0.0
        error = offsets.error.mean() + EPS * abs(self.median) + own_error
        return Estimate(float((self.median + offsets.value).mean()), float(error))

    def variance(self) -> Estimate:
        return self._mixed_variance(self, EVEN, EVEN.weights)

    def _mixed_variance(self, source: Profile, split: Split, weights: FloatArray) -> Estimate:
        """That within the source's states, and that between them."""
        offsets, variances = source.offsets(split), source.variances(split)
        deviations = offsets.value - weights @ offsets.value
        value = weights @ (variances.value + deviations**2)
        error = weights @ (variances.error + 2 * np.abs(deviations) * offsets.error)
        own_error = self.errors.std() if self.margin.is_computed else 0.0
        return Estimate(float(value), float(error + own_error * (2 * math.sqrt(value) + own_error)))

    def stop_loss(self, t: float) -> Estimate:
        """``E[(X - t)+]``."""
        margin = self.margin
        own_error = self.errors.mean(above=t) if margin.is_computed else 0.0
        if margin.is_discrete:
            value = float(EVEN.weights @ self.masses(EVEN) @ np.maximum(margin.atoms - t, 0))
            return Estimate(value, ROUND_OFF_OF_A_MEAN * value + own_error)
        (cdf,), (sf,) = margin.cdf_and_sf(np.array([t], float))
        rule = self._rule.beyond(cdf, sf)
        premium = rule.log_integral(log_positive(rule.x - t)).exponentiated()
        return Estimate(float(premium.value), float(premium.error) + own_error)

    def mean_quantile(self, logits: Interval) -> Estimate:
        """The mean of the quantiles between two levels, which are given as logits. It is always finite."""
        margin = self.margin
        if not margin.is_discrete:
            return self._rule.mean_between(*logits)
        cdf, sf = margin.cdf_and_sf(np.append(-np.inf, margin.atoms))
        if logits.low + logits.high < 0:  # The nearer end keeps its digits.
            shares = np.diff(cdf.clip(*expit(logits)))
        else:
            shares = -np.diff(sf.clip(expit(-logits.high), expit(-logits.low)))
        if sf[-1] > expit(-logits.high) or not shares.any():  # The listed values stop short of the levels.
            return Estimate(0.0, math.inf)
        mean = float(shares @ margin.atoms / shares.sum())
        return Estimate(mean, ROUND_OFF_OF_A_MEAN * float(np.abs(margin.atoms[shares > 0]).max()))

    def cumulant(self, gamma: float) -> Estimate:
        """``log E[exp(gamma X)]``."""
        if self.margin.is_constant:
            return Estimate(gamma * self.margin.support.low, 0.0)
        if closed := self.margin.closed_cumulant(gamma):
            return closed
        first, second = map(Logs, *self._best_cumulants(gamma, EVEN))
        both = first.plus(second)
        return Estimate(float(both.value) - math.log(2), float(both.error))

    # Expectations under the states ``Z`` of a split. Each must be finite.

    def masses(self, split: Split) -> FloatArray:
        """Each state's pmf, for a discrete margin."""
        if split != self._last_split:
            cdf, sf = self.margin.cdf_and_sf(np.append(-np.inf, self.margin.atoms))
            self._last_masses, self._last_split = split.masses(cdf, sf), split
        return self._last_masses

    def offsets(self, split: Split) -> Estimates:
        """``E[Z] - median``, which keeps its digits however far the margin is from zero."""
        return _recalled(self._offsets, split, self._new_offsets)

    def variances(self, split: Split) -> Estimates:
        return _recalled(self._variances, split, self._new_variances)

    def _new_offsets(self, split: Split) -> Estimates:
        up = self.log_expect(lambda x: log_positive(x - self.median), split).exponentiated()
        down = self.log_expect(lambda x: log_positive(self.median - x), split).exponentiated()
        return Estimates(up.value - down.value, up.error + down.error)

    def _new_variances(self, split: Split) -> Estimates:
        first = self.offsets(split)
        second = self.log_expect(lambda x: 2 * log_positive(abs(x - self.median)), split).exponentiated()
        error = second.error + 2 * abs(first.value) * first.error
        return Estimates((second.value - first.value**2).clip(min=0), error)

    def cumulants(self, gamma: float, split: Split) -> Estimates:
        """``log E[exp(gamma Z)]``."""
        if self.margin.is_constant:
            return _exactly(gamma * self.margin.support.low, split)
        whole = self.margin.closed_cumulant(gamma)
        if whole and math.isinf(whole.value):
            return Estimates(*np.full((2, len(split.weights)), math.inf))
        by_state = Estimates(*self._best_cumulants(gamma, split))
        return _with_high_state_from(whole, by_state, split) if whole else by_state

    # The four methods on which those rest.

    def log_expect(self, log_g: far.Curve, split: Split) -> Logs:
        """``log E[g(Z)]``, by quadrature or as a sum over the atoms."""
        margin = self.margin
        if not margin.is_discrete:
            rule = self._rule.divided(split.parts_of_a_panel)
            return rule.log_integral(log_g(rule.x) + rule.panels.log_densities(split))
        logs = log_g(margin.atoms) + log_positive(self.masses(split))
        top = logs.max(axis=1).clip(min=NOTHING)
        terms = np.exp(logs - top[:, None])
        total = terms.sum(axis=1)
        # A list of values that stops short of the support leaves out about as much as its last term, many times.
        stops_short = margin.atoms[-1] < margin.support.high
        unlisted = len(margin.atoms) * terms[:, -1] * stops_short
        return Logs(top + log_positive(total), ROUND_OFF_OF_A_MEAN + unlisted / total.clip(min=1))

    def numerical_cumulants(self, gamma: float, split: Split) -> Logs:
        """``log E[exp(gamma Z)]``: the body as an expectation, and the far tail by parts."""
        margin = self.margin
        if margin.is_discrete:
            start = float(margin.atoms[0])
            return self._with_tail(Logs(*_exactly(gamma * start, split)), start, gamma, split)
        deepest_logit = math.floor(-math.log(margin.right_tail.depth)) - 1
        return self._by_parts_from(min(_FAR_LOGIT, deepest_logit), gamma, split)

    def mgf_part(self, part: far.Part) -> Logs:
        """The integral that ``part`` describes."""
        margin = self.margin
        if margin.is_discrete:
            return far.over_steps(part, margin.atoms, self.log_sf(margin.atoms))
        within_support = part._replace(stop=min(part.stop, margin.support.high))
        return far.over_curve(within_support, self.log_sf, self.spread)

    def log_sf(self, x: FloatArray) -> FloatArray:
        """``log P(X > x)``, and NaN where that is not known."""
        _, sf = self.margin.cdf_and_sf(x)
        return log_positive(sf)

    def _best_cumulants(self, gamma: float, split: Split) -> Logs:
        """Under a high limit on a heavy tail, the exponential is too steep for the panels of the body's quadrature."""
        found = self.numerical_cumulants(gamma, split)
        can_start_earlier = not self.margin.is_discrete and math.isfinite(self.margin.support.high)
        if found.error.max() <= _ROUGH_CUMULANT or not can_start_earlier:
            return found
        from_the_median = self._by_parts_from(0, gamma, split)
        return Logs(*np.where(from_the_median.error < found.error, from_the_median, found))

    def _by_parts_from(self, logit: int, gamma: float, split: Split) -> Logs:
        """The cumulants, with the tail taken by parts above the level that has this logit."""
        start = self.margin.quantile(expit([logit]), expit([-logit])).item()
        centred = self._log_mean_exp(lambda x: gamma * (np.minimum(x, start) - self.median), split)
        return self._with_tail(Logs(centred.value + gamma * self.median, centred.error), start, gamma, split)

    def _with_tail(self, body: Logs, start: float, gamma: float, split: Split) -> Logs:
        tail = far.Part(gamma, start, stop=self.margin.support.high, states=split.log_sf)
        return body.plus(self.mgf_part(tail))

    def _log_mean_exp(self, exponent: far.Curve, split: Split) -> Logs:
        """Close to 0 it comes from ``E[exp - 1]``, so that the quadrature's error shrinks with it."""
        plain = self.log_expect(exponent, split)
        if np.abs(plain.value).min() > _SMALL_CUMULANT:
            return plain

        def log_rise(x: FloatArray) -> FloatArray:
            positive = exponent(x).clip(min=0)
            return positive + log_positive(-np.expm1(-positive))

        def log_fall(x: FloatArray) -> FloatArray:
            return log_positive(-np.expm1(exponent(x).clip(max=0)))

        is_small = np.abs(plain.value) <= _SMALL_CUMULANT
        with np.errstate(all="ignore"):  # Another state's may be vast.
            rise, fall = (self.log_expect(log_part, split).exponentiated() for log_part in (log_rise, log_fall))
            excess = rise.value - fall.value
            fine = Logs(np.log1p(excess), (rise.error + fall.error) / (1 + excess) + 4 * EPS)
        return Logs(*np.where(is_small, fine, plain))

    @cached_property
    def _rule(self) -> Rule:
        return Rule.adapted(self.margin.quantile, self.margin.left_tail.depth, self.margin.right_tail.depth)


def _is_evenly_graded(knots: FloatArray) -> bool:
    """Where the density is smooth, so is the logarithm of the knots' spacing."""
    spacing = np.diff(knots)
    return bool(spacing.min() > 0 and np.abs(np.diff(np.log(spacing), n=3)).max() < _LEAST_KINK)


def _recalled(kept: dict[Split, Estimates], split: Split, make: Callable[[Split], Estimates]) -> Estimates:
    """Callers must not change the result."""
    if found := kept.get(split):
        return found
    if len(kept) >= _SPLITS_KEPT:
        kept.clear()
    found = kept[split] = make(split)
    return found


def _exactly(value: float, split: Split) -> Estimates:
    """The same value in every state."""
    return Estimates(np.full(len(split.weights), value), np.zeros(len(split.weights)))


def _with_high_state_from(whole: Estimate, cumulants: Estimates, split: Split) -> Estimates:
    """Take the high state's cumulant as what the others leave of the whole margin's, if that is more accurate.

    The far tail, which is the hard part, belongs to the high state.
    """
    value, error = cumulants.value.copy(), cumulants.error.copy()
    high, log_weights = split.high, np.log(split.weights)
    others = np.arange(len(value)) != high
    with np.errstate(all="ignore"):
        log_shares = (log_weights + value - whole.value)[others]
        high_share = -np.expm1(np.logaddexp.reduce(log_shares))
        error_of_shares = np.exp(log_shares + error[others]) @ -np.expm1(-error[others])
        high_error = whole.error / high_share - np.log1p(-error_of_shares / high_share)
    if high_share > 0 and high_error < error[high]:
        value[high] = whole.value + np.log(high_share) - log_weights[high]
        error[high] = high_error
    return Estimates(value, error)
