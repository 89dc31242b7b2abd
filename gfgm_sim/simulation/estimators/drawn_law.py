"""A histogram read as a discrete law, and the sampling error of any mean under it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.types import FloatArray

POINTS_IN_A_BIN = 16
_PLACES = (np.arange(POINTS_IN_A_BIN) + 0.5) / POINTS_IN_A_BIN
"""Of a bin's points, from 0 at its least draw to 1 at its greatest."""


class BinSums(NamedTuple):
    """By bin. ``weight`` and ``offset`` have a row for each replicate."""

    origin: FloatArray
    hits: FloatArray
    """How many draws fell there."""
    weight: FloatArray
    offset: FloatArray
    """The weighted sum of the totals less the origin."""
    squared_weight: FloatArray
    least: FloatArray
    greatest: FloatArray


class DrawnLaw:
    """Each bin's draws stand as equally likely points, evenly spaced about their mean.

    A function of the total is given by its values at those points, with a row for each bin.

    Attributes:
        draws: By replicate.
        masses: The bins' probabilities, which add up to 1.
        roughness: From 0 to 1, how unlike its draws a bin's points may lie.
    """

    def __init__(self, bins: BinSums, draws: FloatArray, step: float) -> None:
        self.bins, self.draws, self.n = bins, draws, float(draws.sum())
        self.weights = bins.weight.sum(axis=0)
        self.means = (bins.origin + bins.offset.sum(axis=0) / self.weights).clip(bins.least, bins.greatest)

        # Likelihood ratios add up to ``n`` only on average. Regression takes the surplus from the heaviest draws,
        # and so leaves a well-sampled tail as it is.
        surplus = self.weights.sum() - self.n
        masses = (self.weights - surplus * bins.squared_weight / bins.squared_weight.sum()).clip(min=self.weights / 2)
        self.masses = masses / masses.sum()

        self.widths = bins.greatest - bins.least
        spans = 2 * np.minimum(self.means - bins.least, bins.greatest - self.means)
        self.points = self.means[:, None] + spans[:, None] * (_PLACES - 0.5)
        unevenness = (self.widths - spans + step) / np.where(self.widths > 0, self.widths, np.inf)
        self.roughness = np.minimum(unevenness + 1 / POINTS_IN_A_BIN, 1)

    @cached_property
    def edge_sf(self) -> FloatArray:
        """The probability of each bin and all above it, and a last 0."""
        sf = np.append(_from_top(self.masses), 0).clip(max=1)
        sf[0] = 1
        return sf

    @cached_property
    def sf(self) -> FloatArray:
        """The probability above each point."""
        later_points = np.arange(POINTS_IN_A_BIN)[::-1] / POINTS_IN_A_BIN
        return (self.edge_sf[1:, None] + self.masses[:, None] * later_points).clip(max=1)

    @cached_property
    def one_draw(self) -> FloatArray:
        """The probability that one draw stands for, in each bin."""
        return self.bins.squared_weight / self.weights / self.n

    @cached_property
    def sf_error(self) -> FloatArray:
        """For each bin, the standard error of the probability above it: at least one draw."""
        if len(self.draws) > 1:
            by_replicate = _from_top(self.bins.weight) / self.draws[:, None]
            errors = by_replicate.std(axis=0, ddof=1) / np.sqrt(len(self.draws))
        else:
            squares = _from_top(self.bins.squared_weight)
            errors = np.sqrt(squares * (1 - squares / squares[0])) / self.n
        return np.maximum(np.append(errors[1:], 0), self.one_draw)

    def centred(self, values: FloatArray) -> FloatArray:
        """Less the constant that the regression in ``masses`` takes out."""
        return values - np.average(values.mean(axis=1), weights=self.bins.squared_weight)

    def covariance(self, first: FloatArray, second: FloatArray) -> float:
        """Of the weighted means of two functions: from the replicates if there are several, else from the draws."""
        one, other = self._by_replicate(first), self._by_replicate(second)
        if len(self.draws) > 1:
            products = (one - one.mean()) * (other - other.mean())
            return float(products.sum() / (len(products) - 1) / len(products))
        mean_product = (self.bins.squared_weight * (first * second).mean(axis=1)).sum() / self.n
        return float((mean_product - one.item() * other.item()) / (self.n - 1))

    def stderr(self, values: FloatArray) -> float:
        return max(self.covariance(values, values), 0) ** 0.5

    def correlation(self, first: FloatArray, second: FloatArray) -> float:
        scale = self.stderr(first) * self.stderr(second)
        return float(np.clip(self.covariance(first, second) / scale, -1, 1)) if scale else 0.0

    def largest_term(self, values: FloatArray) -> float:
        """The most that one draw adds to a function's mean."""
        return float((self.one_draw * np.abs(values).max(axis=1)).max())

    def dominance(self, values: FloatArray) -> float:
        """The largest share that one draw has in a function's sum of squares."""
        squares = (self.bins.squared_weight * (values**2).mean(axis=1)).sum() / self.n**2
        return min(self.largest_term(values) ** 2 / squares, 1) if squares else 0.0

    def _by_replicate(self, values: FloatArray) -> FloatArray:
        """Each replicate's mean of a function, which is taken as straight within each bin."""
        bins, runs = self.bins, np.ptp(self.points, axis=1)
        slopes = (values[:, -1] - values[:, 0]) / np.where(runs > 0, runs, np.inf)
        from_mean = bins.offset - bins.weight * (self.means - bins.origin)
        return (bins.weight * values.mean(axis=1) + slopes * from_mean).sum(axis=1) / self.draws


def _from_top(by_bin: FloatArray) -> FloatArray:
    return np.cumsum(by_bin[..., ::-1], axis=-1)[..., ::-1]
