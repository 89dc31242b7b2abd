"""A risk's distribution under a stress: cut off from below, or with its states mixed in new proportions."""

import math
from functools import cached_property

import numpy as np

from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.stressed_split import Blend
from gfgm_sim.margins.tails import AssumedTail, Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import ZERO, Estimate, Logs
from gfgm_sim.numerics.tolerances import EPS, SAME, TINY
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.content import Content, rounded_probabilities

WEIGHTS_ROUND_OFF = 1e-13
"""The error of a stress's new weights, which come from logarithms of small probabilities."""


class Above(Margin):
    """A margin given that it exceeds a value, as it does with a probability strictly between 0 and 1."""

    def __init__(self, source: Margin, value: float) -> None:
        self.source, self.value = source, value
        self.chance_below, self.chance = float(source.cdf(value)), float(source.sf(value))
        self.key, self.is_computed = ("above", source.key, value), source.is_computed
        self.is_discrete, self.atoms = source.is_discrete, source.atoms[source.atoms > value]
        if self.is_discrete:
            self.support = Interval(float(self.atoms[0]), source.support.high)
        else:
            stretches = source.stretches[source.stretches.max(axis=1) > value].clip(min=value)
            self.support, self.gaps = Interval(float(stretches.min()), source.support.high), gaps.between(stretches)
        self.right_tail = source.right_tail._replace(depth=source.right_tail.depth / self.chance)
        self.assumed_tail = _assumed_part(self, source.assumed_tail)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = self.source.cdf_and_sf(np.maximum(x, self.value))
        between = np.where(cdf < sf, cdf - self.chance_below, self.chance - sf) * (x > self.value)
        cdf, sf = (between / self.chance).clip(0, 1), sf / self.chance
        return np.where(cdf < sf, cdf, 1 - sf), np.where(cdf < sf, 1 - cdf, sf)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.source.quantile(*self._source_levels(cdf, sf)).clip(min=self.support.low)

    def _source_levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        source_cdf, source_sf = self.chance_below + self.chance * cdf, self.chance * sf
        return np.where(source_cdf < source_sf, source_cdf, 1 - source_sf), source_sf

    def resolution_at(self, x: float) -> float:
        return self.source.resolution_at(x) / self.chance

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        """The error where the condition starts is one of its probability, and so moves every level."""
        at_the_start = self.source.quantile_error(*self._source_levels(np.array([0.01]), np.array([0.99])))
        return self.source.quantile_error(*self._source_levels(cdf, sf), smoothing) + at_the_start

    def content(self) -> Content:
        return "above", self.source, float(self.value)

    @cached_property
    def profile(self) -> Profile:
        return _AboveProfile(self)

    def __repr__(self) -> str:
        return f"<{self.source!r}, given above {self.value:.6g}>"


class _AboveProfile(Profile):
    """The far tail is the source's, scaled up."""

    margin: Above

    def log_sf(self, x: FloatArray) -> FloatArray:
        return self._scaled_up(self.margin.source.profile.log_sf(x))

    def mgf_part(self, part: far.Part) -> Logs:
        low = self.margin.support.low
        certain = part._replace(stop=min(part.stop, low))
        beyond = part._replace(start=max(part.start, low), states=lambda log_sf: part.states(self._scaled_up(log_sf)))
        total = far.over_steps(certain, np.array([low]), np.zeros(1)) if certain.start < certain.stop else ZERO
        return total.plus(self.margin.source.profile.mgf_part(beyond)) if beyond.start < beyond.stop else total

    def _scaled_up(self, log_sf: FloatArray) -> FloatArray:
        return (log_sf - math.log(self.margin.chance)).clip(max=0)


class Blended(Margin):
    """The mixture of a margin's states in new proportions. Each state has the whole support, so that is unchanged."""

    def __init__(self, source: Margin, blend: Blend) -> None:
        self.source, self.blend = source, blend
        self.key = ("blended", source.key, blend)
        self.support, self.atoms, self.gaps = source.support, source.atoms, source.gaps
        self.is_discrete, self.is_computed = source.is_discrete, source.is_computed
        self.left_tail, self.right_tail = self._tails()
        self.assumed_tail = _assumed_part(self, source.assumed_tail)

    def _tails(self) -> tuple[Tail, Tail]:
        """As heavy as the source's, however little weight their state has, and trusted as far out as those."""
        left, right = self.source.left_tail, self.source.right_tail
        cdf, sf = self.blend.tails(np.array([left.depth, 1 - right.depth]), np.array([1 - left.depth, right.depth]))
        return left._replace(depth=max(float(cdf[0]), TINY)), right._replace(depth=max(float(sf[1]), TINY))

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.blend.tails(*self.source.cdf_and_sf(x))

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.source.quantile(*self.blend.levels(cdf, sf))

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        return self.source.quantile_error(*self.blend.levels(cdf, sf), smoothing)

    def content(self) -> Content:
        split = self.blend.split
        return "blended", self.source, split.survival, split.p, rounded_probabilities(np.array(self.blend.weights))

    @cached_property
    def profile(self) -> Profile:
        return _BlendedProfile(self)

    def __repr__(self) -> str:
        return f"<{self.source!r}, under a stress>"


class BlendedList(Blended):
    """The same for a complete list of values, with its cdf and sf given before the first value and at each."""

    def __init__(self, source: Margin, blend: Blend, cdf: FloatArray, sf: FloatArray) -> None:
        self._cdf, self._sf = cdf, sf
        super().__init__(source, blend)

    def _tails(self) -> tuple[Tail, Tail]:
        return self.source.left_tail, self.source.right_tail

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        passed = np.searchsorted(self.atoms, x, side="right")
        return self._cdf[passed], self._sf[passed]

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        from_below = np.searchsorted(self._cdf[1:], cdf * (1 - SAME))
        from_above = np.searchsorted(-self._sf[1:], -sf * (1 + SAME))
        return self.atoms[np.where(cdf < sf, from_below, from_above)]


class _BlendedProfile(Profile):
    """Moments are mixed from those of the states, and the far tail follows from the source's."""

    margin: Blended

    @cached_property
    def bends(self) -> FloatArray:
        return self.margin.source.profile.bends

    def mean(self) -> Estimate:
        source, blend = self.margin.source.profile, self.margin.blend
        offset, error = np.dot(source.offsets(blend.split), blend.weights)
        own_error = self.errors.mean() if self.margin.is_computed else 0.0
        of_weights = (WEIGHTS_ROUND_OFF + blend.error) * np.ptp(source.offsets(blend.split).value)
        round_off = EPS * abs(source.median)
        return Estimate(source.median + float(offset), float(error + of_weights + round_off + own_error))

    def variance(self) -> Estimate:
        blend = self.margin.blend
        return self._mixed_variance(self.margin.source.profile, blend.split, np.array(blend.weights))

    def cumulant(self, gamma: float) -> Estimate:
        blend = self.margin.blend
        by_state, errors = self.margin.source.profile.cumulants(gamma, blend.split)
        value = float(blend.log_mean(by_state))
        if math.isinf(value):
            return Estimate(value, math.inf)
        return Estimate(value, float(blend.log_mean(by_state + errors)) - value + EPS * abs(value))

    def log_sf(self, x: FloatArray) -> FloatArray:
        return self.margin.blend.log_sf(self.margin.source.profile.log_sf(x))

    def mgf_part(self, part: far.Part) -> Logs:
        blended = part._replace(states=lambda log_sf: part.states(self.margin.blend.log_sf(log_sf)))
        return self.margin.source.profile.mgf_part(blended)


def _assumed_part(margin: Margin, tail: AssumedTail | None) -> AssumedTail | None:
    """A source's assumed tail, with the chance that it has in this margin."""
    if tail is None:
        return None
    return tail._replace(chance=max(float(margin.sf(tail.start)), TINY))
