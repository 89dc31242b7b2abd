"""What the errors of a computed margin's quantiles do to a figure: each counts by the probability of its level.

Under one copula, the computed total differs from the true one by the sum of the risks' errors. A coherent measure is
subadditive, so it moves by no more than the sum of its values on those errors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

Curve = Callable[[FloatArray], FloatArray]
ByLevel = Callable[[FloatArray, FloatArray], FloatArray]
"""A function of levels that are given as a cdf and an sf."""

_EDGES = np.concatenate([np.arange(-20, -8, 0.5), np.arange(-8, 16, 0.1), np.geomspace(16, 230, 100)])
"""The logits that part the bands of levels. The last is a tail probability of 1e-100."""
_FAR_BEYOND = 1e3
"""A loss that is this many times rarer than the tail of a quantile lies beyond it, whatever its error."""
_STATES_DIFFER = 10
"""A state may hold this many times as much of a level, beside the levels beyond it, as the margin does."""
_RAREST_IN_AN_MGF = 1e-7
"""Further out, an mgf is taken from the tail probabilities, and has their error already."""


class QuantileErrors(NamedTuple):
    """By narrow band of levels, with the largest error first."""

    errors: FloatArray
    chances: FloatArray
    values: FloatArray
    cdf: FloatArray
    sf: FloatArray

    @classmethod
    def of(cls, quantile: ByLevel, quantile_error: ByLevel, depth: float) -> "QuantileErrors":
        """Down to this tail probability."""
        edges = _EDGES[-math.log(depth) > _EDGES]
        middles = (edges[1:] + edges[:-1]) / 2
        cdf, sf = expit(middles), expit(-middles)
        errors, chances = quantile_error(cdf, sf), -np.diff(expit(-edges))
        largest_first = np.argsort(-errors, kind="stable")
        return cls(*(column[largest_first] for column in (errors, chances, quantile(cdf, sf), cdf, sf)))

    def mean(self, above: float = -math.inf) -> float:
        """Of ``E[X]``, or of ``E[(X - above)+]``."""
        counts = self.values + self.errors >= above
        counts[np.where(counts, -np.inf, self.values).argmax()] = True  # The band that `above` may cut in two.
        return float(self.chances[counts] @ self.errors[counts])

    def std(self) -> float:
        """By Minkowski's inequality, the root mean square."""
        return float(np.linalg.norm(self.errors * np.sqrt(self.chances)))

    def entropic(self, gamma: float) -> float:
        """The mean under Esscher's weights."""
        body = self.sf > _RAREST_IN_AN_MGF
        return float(softmax(np.log(self.chances[body]) + gamma * self.values[body]) @ self.errors[body])

    def of_worst(self, chance: float) -> float:
        """Of the mean over any event with this probability, such as a tail or a state."""
        return self.distorted(lambda tails: np.minimum(tails / chance, 1))

    def of_quantiles(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """Of a total's quantiles at these levels, which are taken to weigh the levels as an ES from either end does."""
        cdf, sf = cdf[:, None].clip(min=TINY), sf[:, None].clip(min=TINY)
        together = np.minimum(np.cumsum(self.chances) / np.minimum(cdf, sf), 1)
        densities = 1 / np.maximum(self.sf, sf) + 1 / np.maximum(self.cdf, cdf)
        return (self._weights(together, densities) * (_FAR_BEYOND * self.sf > sf)) @ self.errors

    def distorted(self, g: Curve, top: float = math.inf) -> float:
        """Of a distortion measure of a total that is capped at ``top``."""

        def of_gains(cdf: FloatArray) -> FloatArray:
            return g(np.ones(1)) - g(1 - cdf)

        chances = np.cumsum(self.chances).clip(max=1)
        together = chances * np.maximum(_steepest_chords(g, chances), _steepest_chords(of_gains, chances))
        densities = _steepest_chords(g, self.sf) + _steepest_chords(of_gains, self.cdf)
        counts = (g(np.minimum(_FAR_BEYOND * self.sf, 1)) > 0) & (self.values - self.errors <= top)
        return float((self._weights(together, densities) * counts) @ self.errors)

    def _weights(self, together: FloatArray, densities: FloatArray) -> FloatArray:
        """The largest errors get as much weight as two limits allow.

        The bands so far have at most ``together``. And a larger loss never makes a large total less likely, in any
        one state, so a level's weight is at most that of all levels beyond it, over their probability.
        """
        each_at_its_limit = np.cumsum(_STATES_DIFFER * densities * self.chances, axis=-1)
        excess = np.maximum.accumulate((each_at_its_limit - together).clip(min=0), axis=-1)
        return np.diff(each_at_its_limit - excess, prepend=0, axis=-1).clip(min=0)


def _steepest_chords(g: Curve, starts: FloatArray) -> FloatArray:
    """The greatest ``g(s) / s`` from each start on."""
    falling = np.argsort(-starts)
    slopes = np.empty(len(starts))
    slopes[falling] = np.maximum.accumulate(g(starts[falling]) / starts[falling])
    return slopes
