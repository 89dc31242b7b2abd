"""The correlations that a law is asked to have."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray


class WeightedOutcomes(NamedTuple):
    """What a solver finds, before it is made a law."""

    support: BoolArray
    weights: FloatArray


class PairMatrices(NamedTuple):
    """Targets as two symmetric matrices, both 0 on the diagonal and for a free pair."""

    cov: FloatArray
    """The covariance that each pair of indicators should have."""
    importance: FloatArray
    """What turns its squared miss into that of the correlations."""


class Targets(NamedTuple):
    """Target ``k`` is for the risks ``first[k]`` and ``second[k]``.

    Their correlation is its loading times the covariance of their indicators.
    """

    first: IntArray
    second: IntArray
    loadings: FloatArray
    wanted: FloatArray

    def reached(self, cov: FloatArray) -> FloatArray:
        """The correlations under a law whose indicators have this covariance matrix."""
        return self.loadings * cov[self.first, self.second]

    def products(self, centred: FloatArray) -> FloatArray:
        """For each outcome less ``p``, and each target: the quantity whose mean is the correlation."""
        return centred[:, self.first] * centred[:, self.second] * self.loadings

    def by_pair(self, values: FloatArray, d: int) -> FloatArray:
        """The symmetric matrix that holds the sum of each pair's values."""
        matrix = np.zeros((d, d))
        np.add.at(matrix, (self.first, self.second), values)
        return matrix + matrix.T

    def as_matrices(self, d: int) -> PairMatrices:
        """A pair with two targets, Spearman's and Pearson's, gets their compromise in least squares."""
        importance, pull = self.by_pair(self.loadings**2, d), self.by_pair(self.loadings * self.wanted, d)
        return PairMatrices(np.divide(pull, importance, out=np.zeros((d, d)), where=importance > 0), importance)
