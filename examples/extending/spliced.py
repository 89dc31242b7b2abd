"""A margin of one's own: ordinary losses up to a threshold, and a Pareto tail above it."""

import math

import numpy as np

import gfgm_sim as gs


class Spliced(gs.Margin):
    """Uniform from 0 to ``threshold`` or, with probability ``large``, a Pareto of this ``shape`` from there."""

    support = (0, math.inf)

    def __init__(self, threshold, large, shape):
        self.threshold, self.large, self.shape = threshold, large, shape
        self.right_tail = gs.Tail(order=shape)  # Moments from this order on are infinite. Left out, it is probed.

    def cdf_and_sf(self, x):
        """Each tail comes from its own formula, so that small probabilities keep their digits."""
        ratio = x / self.threshold
        cdf_below = (1 - self.large) * ratio.clip(0, 1)
        sf_above = self.large * ratio.clip(min=1) ** -self.shape
        return np.where(ratio < 1, cdf_below, 1 - sf_above), np.where(ratio < 1, 1 - cdf_below, sf_above)

    def quantile(self, cdf, sf):
        with np.errstate(divide="ignore"):
            ratio = np.where(sf > self.large, cdf / (1 - self.large), (self.large / sf) ** (1 / self.shape))
        return self.threshold * ratio
