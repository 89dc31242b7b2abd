"""Margins made from another by the terms of a cover."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.tails import AssumedTail, Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.decimals import tidy
from gfgm_sim.numerics.estimates import ZERO, Estimate, Logs
from gfgm_sim.numerics.tolerances import EPS, SAME
from gfgm_sim.numerics.types import FloatArray, Probability
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content

_JUST_BELOW_ZERO = -5e-324


class Layer(Margin):
    """``min(max(X - attachment, 0), limit)``. The limit is the layer's width, and ``None`` means unlimited.

    >>> from scipy import stats
    >>> round(Layer(stats.uniform(0, 10), attachment=4, limit=2).mean(), 6)
    1.0
    """

    def __init__(self, margin: MarginLike, attachment: float = 0, limit: float | None = None) -> None:
        self.margin = gross = as_margin(margin)
        self.attachment = inputs.number(attachment, "attachment")
        self.limit = math.inf if limit is None or limit == math.inf else inputs.positive(limit, "limit")
        if self.attachment < 0:
            raise InputError(f"attachment must not be negative; got {attachment}")
        self.key = ("layer", gross.key, self.attachment, self.limit)
        self.is_discrete, self.is_computed = gross.is_discrete, gross.is_computed
        self.right_tail = gross.right_tail if math.isinf(self.limit) else Tail(depth=gross.right_tail.depth)
        self._shifted_atoms = tidy(gross.atoms - self.attachment, np.abs(gross.atoms) + self.attachment)
        self._set_atoms_and_support()
        if len(gross.gaps):
            self.gaps = gaps.between((gross.support_intervals - self.attachment).clip(0, self.limit))
        self.assumed_tail = self._assumed_part(gross.assumed_tail)

    @property
    def _exhaustion(self) -> float:
        """The gross loss that uses up the layer."""
        return self.attachment + self.limit

    def _set_atoms_and_support(self) -> None:
        gross = self.margin
        low, high = np.clip(np.array(gross.support) - self.attachment, 0, self.limit)
        can_be_spared = low == 0 and gross.cdf(self.attachment) > 0
        can_be_exhausted = gross.sf(self._exhaustion) > 0
        ends = np.array([0, self.limit])[[can_be_spared, can_be_exhausted]]
        self.atoms = np.union1d(self._shifted_atoms.clip(0, self.limit), ends)
        # A list of values may stop where probabilities underflow, short of the support, and the mgf can still tell.
        is_all_listed = gross.is_discrete and gross.atoms[-1] >= min(gross.support.high, self._exhaustion)
        self.support = Interval(self.atoms[0], self.atoms[-1]) if is_all_listed else Interval(float(low), float(high))

    def _assumed_part(self, tail: AssumedTail | None) -> AssumedTail | None:
        if tail is None or tail.start >= self._exhaustion:
            return None
        room = self._exhaustion - tail.start
        return tail._replace(start=max(tail.start - self.attachment, 0), scale=min(tail.scale, room))

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Adding the attachment back must not carry a value across one of the margin's own jumps.
        jumps = np.concatenate([[-np.inf], self.margin.atoms, [np.inf]])
        passed = np.searchsorted(self._shifted_atoms, x, side="right")
        gross = np.clip(x + self.attachment, jumps[passed], np.nextafter(jumps[passed + 1], -np.inf))
        cdf, sf = self.margin.cdf_and_sf(gross)
        over = x >= self.limit
        outside = (x < 0) | over
        return np.where(outside, over, cdf), np.where(outside, ~over, sf)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        gross = self.margin.quantile(cdf, sf)
        net = gross - self.attachment
        if len(self._shifted_atoms):
            nearest = np.searchsorted(self.margin.atoms, gross).clip(max=len(self._shifted_atoms) - 1)
            net = np.where(self.margin.atoms[nearest] == gross, self._shifted_atoms[nearest], net)
        return net.clip(0, self.limit)

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        excess, error = self.margin.quantile(cdf, sf) - self.attachment, self.margin.quantile_error(cdf, sf, smoothing)
        return error * ((excess + error > 0) & (excess - error < self.limit))

    def content(self) -> Content:
        return "layer", self.margin, float(self.attachment), float(self.limit)

    @cached_property
    def profile(self) -> Profile:
        return _LayerProfile(self)

    def __repr__(self) -> str:
        width = "unlimited" if math.isinf(self.limit) else f"{self.limit:.6g}"
        return f"<Layer {width} xs {self.attachment:.6g} of {self.margin!r}>"


class _LayerProfile(Profile):
    """The far tail is the gross loss's, shifted."""

    margin: Layer

    @cached_property
    def bends(self) -> FloatArray:
        layer = self.margin
        shifted = layer.margin.profile.bends - layer.attachment
        return np.append(shifted[(shifted > 0) & (shifted < layer.limit)], layer.atoms)

    def mgf_part(self, part: far.Part) -> Logs:
        layer = self.margin
        start, stop = part.start + layer.attachment, min(part.stop, layer.limit) + layer.attachment
        gross = layer.margin.profile.mgf_part(part._replace(start=start, stop=stop))
        return Logs(gross.value - part.gamma * layer.attachment, gross.error)


class ZeroInflated(Margin):
    """A risk that is 0 with probability ``no_loss``, and otherwise follows ``margin``.

    >>> from scipy import stats
    >>> round(ZeroInflated(stats.expon(scale=10), no_loss=0.8).mean(), 6)
    2.0
    """

    def __init__(self, margin: MarginLike, no_loss: Probability) -> None:
        self.margin = inner = as_margin(margin)
        self.no_loss = inputs.probability(no_loss, "no_loss")
        self.key = ("zero-inflated", inner.key, self.no_loss)
        self.is_discrete, self.is_computed = inner.is_discrete, inner.is_computed
        self.left_tail, self.right_tail = inner.left_tail, inner.right_tail
        self.support = Interval(min(inner.support.low, 0.0), max(inner.support.high, 0.0))
        self.atoms = np.union1d(inner.atoms, [0.0])
        if not inner.is_discrete:
            self.gaps = gaps.between(np.vstack([inner.support_intervals, [0.0, 0.0]]))
        if tail := inner.assumed_tail:
            self.assumed_tail = tail._replace(chance=tail.chance * (1 - self.no_loss))
        self._inner_below_zero, self._inner_above_zero = inner.cdf(_JUST_BELOW_ZERO), inner.sf(0.0)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = self.margin.cdf_and_sf(x)
        loss = 1 - self.no_loss
        return loss * cdf + self.no_loss * (x >= 0), loss * sf + self.no_loss * (x < 0)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        inner_cdf, inner_sf = cdf / (1 - self.no_loss), sf / (1 - self.no_loss)
        is_gain = (inner_cdf <= self._inner_below_zero * (1 + SAME)) & (self._inner_below_zero > 0)
        is_loss = inner_sf < self._inner_above_zero * (1 - SAME)
        gain_cdf, loss_sf = inner_cdf[is_gain].clip(max=self._inner_below_zero), inner_sf[is_loss]
        x = np.zeros(cdf.shape)
        x[is_gain] = self.margin.quantile(gain_cdf, 1 - gain_cdf)
        x[is_loss] = self.margin.quantile(1 - loss_sf, loss_sf)
        return x

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        inner = self.margin.closed_cumulant(gamma)
        if inner is None:
            return None
        value = np.logaddexp(math.log(self.no_loss), math.log1p(-self.no_loss) + inner.value)
        return Estimate(float(value), inner.error + 4 * EPS)

    def probabilities_between(self, edges: FloatArray) -> FloatArray:
        holds_zero = np.diff(edges >= 0)
        return (1 - self.no_loss) * self.margin.probabilities_between(edges) + self.no_loss * holds_zero

    def resolution_at(self, x: float) -> float:
        return self.margin.resolution_at(x)

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        x = self.quantile(cdf, sf)
        nearer_end = (np.where(x < 0, cdf, sf) / (1 - self.no_loss)).clip(max=1)
        levels = np.where(x < 0, [nearer_end, 1 - nearer_end], [1 - nearer_end, nearer_end])
        return np.where(x == 0, 0.0, self.margin.quantile_error(levels[0], levels[1], smoothing))

    def content(self) -> Content:
        return "zero-inflated", self.margin, float(self.no_loss)

    @cached_property
    def profile(self) -> Profile:
        return _ZeroInflatedProfile(self)

    def __repr__(self) -> str:
        return f"<{self.margin!r}, or no loss with probability {self.no_loss:.6g}>"


class _ZeroInflatedProfile(Profile):
    """The far tail is the inner margin's, thinned; below zero, the chance of no loss lies in the tail too."""

    margin: ZeroInflated

    @cached_property
    def bends(self) -> FloatArray:
        return np.append(self.margin.margin.profile.bends, 0.0)

    def mean(self) -> Estimate:
        loss, inner = 1 - self.margin.no_loss, self.margin.margin.profile.mean()
        return Estimate(loss * inner.value, loss * inner.error)

    def variance(self) -> Estimate:
        no_loss, inner = self.margin.no_loss, self.margin.margin.profile
        mean, variance = inner.mean(), inner.variance()
        value = variance.value + no_loss * mean.value**2
        error = variance.error + 2 * no_loss * abs(mean.value) * mean.error
        return Estimate((1 - no_loss) * value, (1 - no_loss) * error)

    def mgf_part(self, part: far.Part) -> Logs:
        inner, no_loss = self.margin.margin, self.margin.no_loss
        log_loss, log_no_loss = math.log1p(-no_loss), math.log(no_loss)

        def below_zero(log_sf: FloatArray) -> FloatArray:
            return part.states(np.logaddexp(log_sf + log_loss, log_no_loss).clip(max=0))

        def above_zero(log_sf: FloatArray) -> FloatArray:
            return part.states(log_sf + log_loss)

        gains = part._replace(stop=min(part.stop, 0), states=below_zero)
        losses = part._replace(start=max(part.start, 0), states=above_zero)
        total = ZERO
        for side in (gains, losses):
            if side.start < side.stop:
                total = total.plus(inner.profile.mgf_part(side))
        # Above the inner support only the chance of no loss is left, which the inner margin does not count.
        empty = gains._replace(start=max(gains.start, inner.support.high))
        if empty.start < empty.stop:
            total = total.plus(far.over_steps(empty, np.array([empty.start, empty.stop]), np.full(2, -np.inf)))
        return total
