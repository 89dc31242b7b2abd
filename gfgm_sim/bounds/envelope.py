"""Limits that hold under any copula at all. They need not be attained."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import EVEN, Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support.inputs import Array


class Range(NamedTuple):
    lower: float
    upper: float


class Envelope:
    """The calculator of envelopes, for measures that are finite."""

    def __init__(self, risks: Risks) -> None:
        self._risks, self._sizes = risks, risks.sizes

    def value_at_risk(self, level: float) -> Range:
        """The sums of the means below and above each quantile; for infinite means, a union bound."""
        risks = self._risks
        if risks.has_moment(1):
            below = self._below(level).clip(risks.each(lambda m: m.support.low), risks.each(lambda m: m.ppf(level)))
            return Range(float(self._sizes @ below), float(self._sizes @ self._above(level)))
        lower = risks.each(lambda margin: margin.ppf(level / risks.d))
        upper = risks.each(lambda margin: margin.isf((1 - level) / risks.d))
        return Range(float(self._sizes @ lower), float(self._sizes @ upper))

    def shortfall(self, level: float) -> Range:
        """At least the mean, and at least one risk's tail with the others at their best."""
        above = self._above(level)
        if not self._risks.has_moment(1):
            return Range(-math.inf, float(self._sizes @ above))
        best = self._below(1 - level)
        lower = max(self.mean().lower, np.max(above - best) + self._sizes @ best)
        return Range(float(lower), float(self._sizes @ above))

    def entropic(self, gamma: float) -> Range:
        """Jensen's inequality below, and Hölder's above, which is attained for identical margins."""
        risks = self._risks
        upper = float(risks.support.high)
        needed, spreads = (
            gamma / risks.each(lambda m: m.right_tail.rate),
            risks.each(lambda m: m.profile.spread) + 1e-300,
        )
        if (spare := 1 - self._sizes @ needed) > 0:
            weights = (needed + spare * spreads / (self._sizes @ spreads)).clip(min=1e-12)
            parts = [_entropic(kind.margin, gamma / w) for kind, w in zip(risks.kinds, weights, strict=True)]
            upper = min(upper, float(self._sizes @ parts))
        return Range(self.mean().lower, float(upper))

    def std(self) -> Range:
        stds = self._risks.stds
        return Range(float(max(0, 2 * stds.max() - stds.sum())), float(stds.sum()))

    def mean(self) -> Range:
        mean = float(self._sizes @ self._risks.each(lambda margin: margin.mean()))
        return Range(mean, mean)

    def _above(self, level: float) -> Array:
        if listed := self._risks.listed:
            starts = self._risks.each(lambda margin: margin.ppf(level))
            excess = np.maximum(listed.values - starts[:, None], 0)
            weights = np.array([kind.weights for kind in self._risks.kinds])
            return starts + np.einsum("ks,ksv,kv->k", weights, listed.masses, excess) / (1 - level)

        def shortfall(margin: Margin) -> float:
            start = float(margin.ppf(level))
            return start + float(margin.profile.stop_loss(start).value) / (1 - level)

        return self._risks.each(shortfall)

    def _below(self, level: float) -> Array:
        return (self._risks.each(lambda margin: margin.mean()) - (1 - level) * self._above(level)) / level


def _entropic(margin: Margin, gamma: float) -> float:
    value, error = margin._cumulants(gamma, EVEN)
    return (np.logaddexp(*value) - math.log(2) + error.max()) / gamma if error.max() < 1e-3 else math.inf
