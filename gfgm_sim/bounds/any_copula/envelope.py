"""Limits that hold under any copula at all. They need not be attained."""

import math
from functools import cache, cached_property

import numpy as np

from gfgm_sim.bounds.any_copula import convolution
from gfgm_sim.bounds.any_copula.distortions import MarginalDistortions
from gfgm_sim.bounds.distorted.shapes import comonotone_end, hull, shared_out
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.results import Range
from gfgm_sim.margins.base import EVEN, Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.model.measures import Distortion, Measure, Std
from gfgm_sim.model.offsetting import stays_infinite
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_FAR_LEVEL = 1 - 1e-6
"""Beyond it the convolution bound on ES, a difference of two means, loses its digits."""
_LEAST_HOLDER_WEIGHT = 1e-12
"""Keeps ``gamma / weight`` finite for a risk with no spread."""
_USABLE_CUMULANT_ERROR = 1e-3
"""A cumulant with a larger error is too near to diverging to prove anything."""


class Envelope:
    """The calculator of envelopes, for measures that are finite."""

    def __init__(self, risks: Risks) -> None:
        self._risks = risks
        self._quantiles, self._means_above = cache(self._new_quantiles), cache(self._new_means_above)

    def value_at_risk(self, level: float) -> Range:
        """The convolution bound, where it improves on the simple limits."""
        risks = self._risks
        quantiles, least = self._quantiles(level), risks.each(lambda margin: margin.support.low)
        if risks.has_moment(1):
            lower = self._total(self._means_below(level).clip(least, quantiles))  # Only round-off needs the clip.
            upper = self._total(self._means_above(level))
        else:
            lower = self._total(risks.each(lambda margin: margin.ppf(level / risks.d)))
            upper = self._total(risks.each(lambda margin: margin.isf((1 - level) / risks.d)))
        if np.isfinite(least).all():  # One risk at the level, and all the others at their least.
            lower = max(lower, self._total(least) + float(np.max(quantiles - least)))
        return Range(
            convolution.var_by_convolution(risks, level, End.LOWER, known=lower),
            convolution.var_by_convolution(risks, level, End.UPPER, known=upper),
        )

    def shortfall(self, level: float) -> Range:
        """At least what the risks' tails give where they never meet, and at most the sum of their own."""
        tails = self._means_above(level)
        upper = self._total(tails)
        if not self._risks.has_moment(1):
            return Range(self.value_at_risk(level).lower, upper)
        lower = convolution.least_shortfall(self._risks, level, self.mean().lower)
        if level > _FAR_LEVEL:  # One risk's tail, with the others at their best.
            at_best = self._means_below(1 - level)
            lower = max(lower, float(np.max(tails - at_best)) + self._total(at_best))
        return Range(min(lower, upper), upper)

    def entropic(self, gamma: float) -> Range:
        """Jensen's inequality below, and Hölder's above, which is attained for identical margins."""
        return Range(self.mean().lower, min(float(self._risks.support.high), self._holder_bound(gamma)))

    def std(self) -> Range:
        """The triangle inequality, both ways."""
        stds = self._risks.stds
        return Range(float(max(0, 2 * stds.max() - stds.sum())), float(stds.sum()))

    def mean(self) -> Range:
        mean = self._total(self._means)
        return Range(mean, mean)

    def distorted(self, distortion: Distortion) -> Range:
        return Range(*(self._distorted_limit(distortion, end) for end in End))

    def less_mean(self, measure: Measure) -> Range:
        whole, mean = measure.computed_by(self), self.mean().lower
        return Range(whole.lower - mean, whole.upper - mean)

    def of_infinite(self, measure: Measure, value: float) -> Range:
        """For a measure that is infinite in the class. Gains with as heavy a tail could cancel the losses."""
        if stays_infinite(measure, self._risks):
            return Range(value, value)
        if isinstance(measure, Std):
            return Range(0.0, math.inf)
        is_above_the_mean = measure.is_concave if isinstance(measure, Distortion) else True
        return Range(self.mean().lower if is_above_the_mean and self._risks.has_moment(1) else -math.inf, math.inf)

    @cached_property
    def _marginal(self) -> MarginalDistortions:
        return MarginalDistortions(self._risks)

    def _distorted_limit(self, distortion: Distortion, end: End) -> float:
        """The tightest of those in the table of ``docs/bounds.md``."""
        risks, marginal, shape = self._risks, self._marginal, comonotone_end(distortion)
        limits = [
            self._total_to(end, marginal.measure(hull(distortion, end), end)),
            self._total_to(end, marginal.measure(shared_out(distortion, end, risks.d), end)),
        ]
        if shape is end.opposite:
            others = -marginal.of_opposite(distortion, end.opposite)
        else:
            others = risks.each(lambda margin: end.pick(*margin.support))
        is_infinite = ~np.isfinite(others)
        finite = np.where(is_infinite, 0, others)
        has_finite_others = risks.sizes @ is_infinite == is_infinite
        limits.extend((marginal.measure(distortion, end) - finite + self._total(finite))[has_finite_others])
        if shape is end.opposite and risks.has_moment(1):
            limits.append(self.mean().lower)
        limit = end.pick(lower=max, upper=min)(limits)
        limit = end.outward(limit, by=MarginErrors(risks).distorted(distortion))
        return float(end.inner(limit, end.pick(*risks.support)))

    def _total_to(self, end: End, by_kind: FloatArray) -> float:
        """A sum with an infinite term proves nothing."""
        return self._total(by_kind) if np.isfinite(by_kind).all() else end.no_limit

    def _holder_bound(self, gamma: float) -> float:
        """For weights that sum to 1, the sum of the risks' own entropic measures at ``gamma / weight``.

        Each risk gets the weight that keeps its own measure finite, and what is spare goes by their spreads.
        """
        risks = self._risks
        needed = gamma / risks.each(lambda margin: margin.right_tail.rate)
        spare = 1 - self._total(needed)
        if not spare > 0:
            return math.inf
        spreads = risks.each(lambda margin: margin.profile.spread) + TINY
        weights = (needed + spare * spreads / self._total(spreads)).clip(min=_LEAST_HOLDER_WEIGHT)
        own = [_entropic(kind.margin, gamma / weight) for kind, weight in zip(risks.kinds, weights, strict=True)]
        return self._total(np.array(own))

    def _total(self, by_kind: FloatArray) -> float:
        return float(self._risks.sizes @ by_kind)

    @cached_property
    def _means(self) -> FloatArray:
        return self._risks.each(lambda margin: margin.mean())

    def _new_quantiles(self, level: float) -> FloatArray:
        return self._risks.each(lambda margin: margin.ppf(level))

    def _new_means_above(self, level: float) -> FloatArray:
        """Each kind's ES."""
        risks, quantiles = self._risks, self._quantiles(level)
        if listed := risks.listed:
            excess = np.maximum(listed.values - quantiles[:, None], 0)
            weights = np.array([kind.weights for kind in risks.kinds])
            premiums = np.einsum("ks,ksv,kv->k", weights, listed.masses, excess)  # By kind, state and value.
        else:
            own = zip(risks.kind_margins, quantiles, strict=True)
            premiums = np.array([margin.profile.stop_loss(quantile).value for margin, quantile in own])
        return quantiles + premiums / (1 - level)

    def _means_below(self, level: float) -> FloatArray:
        """Each kind's mean of the quantiles below the level."""
        return (self._means - (1 - level) * self._means_above(level)) / level


def _entropic(margin: Margin, gamma: float) -> float:
    """A margin's own entropic measure, rounded up by its error. It is the even mixture of two states."""
    cumulants = SplitStates(margin, EVEN).cumulants(gamma)
    error = cumulants.error.max()
    if not error < _USABLE_CUMULANT_ERROR:
        return math.inf
    return (np.logaddexp(*cumulants.value) - math.log(2) + error) / gamma
