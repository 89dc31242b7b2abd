"""Euler contributions from draws.

They take a second pass over the same draws, once the quantiles are known, so that no draw need be kept. Each
is a function of the means of a few features, for every risk; losses are centred to keep their digits.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.simulation.estimators.tally import Estimates, Numbers, Tally
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.sources import Block
from gfgm_sim.simulation.streaming import EVERY_DRAW, Accumulator, Features, FeatureSums

Sums = TypeVar("Sums", bound=Accumulator)

_NO_VARIANCE = 1e-14
"""A variance below this share of the mean square is round-off."""


class Classes:
    """Risks that can swap places have equal shares, so their draws are pooled.

    With many heavy-tailed risks that matters: each alone is large too rarely for its error to be judged.

    Attributes:
        labels: Each risk's class.
        first: One risk of each class.
        centres: A usual loss of each class.
    """

    def __init__(self, labels: IntArray, centres: FloatArray) -> None:
        self.labels, self._order = labels, np.argsort(labels, kind="stable")
        _, self._starts, self.sizes = np.unique(labels[self._order], return_index=True, return_counts=True)
        self.first = self._order[self._starts]
        self.centres = centres[self.first]

    def centred_losses(self, block: Block, draws: IntArray | slice = EVERY_DRAW) -> FloatArray:
        """By class and draw: the mean loss of the class's risks, less its centre."""
        losses = block.loss[:, draws][self._order]
        sums = losses if len(self.sizes) == len(losses) else np.add.reduceat(losses, self._starts)
        return sums / self.sizes[:, None] - self.centres[:, None]

    def adding_up(self, shares: FloatArray, errors: FloatArray, value: float) -> FloatArray:
        """What the shares leave of the value falls to the risks as their errors do."""
        return shares + self.parts_of(errors) * (value - (self.sizes * shares).sum())

    def parts_of(self, errors: FloatArray) -> FloatArray:
        """One risk's part in the sum of all risks' errors."""
        return errors / ((self.sizes * errors).sum() or 1)


class Allocator(ABC, Generic[Sums]):
    least_total = -np.inf
    """Draws with lower totals add nothing to the sums."""

    def __init__(self, classes: Classes) -> None:
        self.classes = classes

    @abstractmethod
    def new_sums(self, replicates: int) -> Sums:
        """What the second pass accumulates."""

    @abstractmethod
    def shares_from(self, sums: Sums) -> Estimates:
        """The contribution of one risk of each class."""

    def allow_for_unseen(self, errors: FloatArray, losses: Shifts, least_total: float) -> FloatArray:
        """Standard errors that allow for values which a class took in none of the draws that count.

        ``losses`` has a row for each class.
        """
        return errors


class FeatureAllocator(Allocator[FeatureSums]):
    """In the features, ``x`` is a class's centred loss and ``s`` the centred total."""

    feature_count: int

    @abstractmethod
    def features(self, block: Block) -> Features:
        """By class, feature and draw."""

    @abstractmethod
    def shares(self, tally: Tally) -> Estimates:
        """The contribution of one risk of each class."""

    def new_sums(self, replicates: int) -> FeatureSums:
        return FeatureSums(self.features, partial(Tally, replicates, self.feature_count, len(self.classes.sizes)))

    def shares_from(self, sums: FeatureSums) -> Estimates:
        return self.shares(sums.tally)


class OfMean(FeatureAllocator):
    feature_count = 1

    def __init__(self, classes: Classes, mean: float) -> None:
        super().__init__(classes)
        self._mean = mean

    def features(self, block: Block) -> Features:
        x = self.classes.centred_losses(block)
        return Features(x[:, None])

    def shares(self, tally: Tally) -> Estimates:
        def mean_loss(means: Numbers) -> Numbers:
            (x,) = means
            return self.classes.centres + x

        value, stderr = tally.estimate(mean_loss)
        (largest_x,) = tally.peaks.T
        errors = np.maximum(stderr, tally.grain(largest_x))
        # Weighted draws give a mean that depends a little on the centre, and the total has a centre of its own.
        return Estimates(self.classes.adding_up(value, errors, self._mean), errors)


class OfStd(FeatureAllocator):
    """``Cov(X_j, S) / Std(S)``."""

    feature_count = 4

    def __init__(self, classes: Classes, centre: float) -> None:
        super().__init__(classes)
        self._centre = centre

    def features(self, block: Block) -> Features:
        x, s = self.classes.centred_losses(block), block.total - self._centre
        return Features(side_by_side(x.shape, x, x * s, s, s * s))

    def shares(self, tally: Tally) -> Estimates:
        def share(means: Numbers) -> Numbers:
            x, xs, s, ss = means
            return ratio_or_zero(xs - x * s, std_from_moments(s, ss))

        return tally.estimate(share)


def std_from_moments(mean: Numbers, mean_square: Numbers) -> Numbers:
    variance = mean_square - mean**2
    return np.sqrt(np.where(variance.real > _NO_VARIANCE * mean_square.real, variance, 0))


def ratio_or_zero(top: Numbers, bottom: Numbers) -> Numbers:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom.real > 0)


def side_by_side(shape: tuple[int, ...], *features: ArrayLike) -> FloatArray:
    """Features that each broadcast to a shape of classes and draws, by class, feature and draw."""
    classes, draws = shape
    stacked = np.empty((classes, len(features), draws))
    for k, feature in enumerate(features):
        stacked[:, k] = feature
    return stacked
