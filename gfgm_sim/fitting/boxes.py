"""The pseudo-likelihood of a copula that has only a density: its mean over each row's box of ranks.

A narrow side of a box is read at its middle. The wide sides, which ties make, are integrated by quasi-Monte Carlo.
The points come from a rough Gaussian copula that is cut to the box one side at a time: the GHK simulator (Genz 1992).
They are the same for all parameters and families, so the likelihood is smooth and much of its error cancels.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from gfgm_sim.errors import ignored_warnings
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.model.rosenblatt import Boxes
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray
from gfgm_sim.support import limits

_WIDE = 0.1
"""In normal scores. Over less, a density is nearly straight."""
_CELLS = 300_000
"""Points times risks, where that leaves each wide box between the next two numbers of points."""
_FEWEST_POINTS, _MOST_POINTS = 8, 32
_MOST_REPEATS = 32
"""A box's error counts once for each row in it, so it gets points for each, up to so many rows."""
_SHRINKAGE = 0.9
"""Of the rough copula's correlations, so that it is wider than the copulas that it stands in for."""
_FURTHEST_SCORE = 7.0
"""A level stays well clear of 0 and 1."""


class BoxPoints(NamedTuple):
    """Weighted points, one distinct box after another."""

    scores: FloatArray
    """Normal scores, by point and risk."""
    log_weights: FloatArray
    sizes: IntArray
    """By box, its number of points."""
    repeats: IntArray
    """By box, its number of rows."""

    @property
    def levels(self) -> FloatArray:
        return ndtr(self.scores)

    def loglik(self, log_densities: FloatArray) -> float:
        return float(self.repeats @ self._log_means(log_densities))

    def shares(self, log_densities: FloatArray) -> FloatArray:
        """The slope of ``loglik`` in each point's log density: the number of rows that the point stands for."""
        by_box = np.log(self.repeats) - self._log_means(log_densities)
        return np.exp(log_densities + self.log_weights + by_box.repeat(self.sizes))

    def _log_means(self, log_densities: FloatArray) -> FloatArray:
        terms, starts = log_densities + self.log_weights, self.sizes.cumsum() - self.sizes
        largest = np.maximum.reduceat(terms, starts)
        return largest + np.log(np.add.reduceat(np.exp(terms - largest.repeat(self.sizes)), starts))


def rough_correlations(ranks: Ranks) -> FloatArray:
    """Of the mid-ranks' normal scores, shrunk, and so never singular."""
    return _SHRINKAGE * np.corrcoef(ndtri(ranks.middles).T) + (1 - _SHRINKAGE) * np.eye(ranks.d)


def box_points(ranks: Ranks, fineness: int = 1) -> BoxPoints:
    """``fineness`` is a power of 2. It multiplies the points, and gives other ones."""
    low, high = ranks.boxes
    _, rows, repeats = np.unique(low, axis=0, return_index=True, return_counts=True)
    low, high = low[rows], high[rows]
    is_wide = (np.rint((high - low) * ranks.n) > 1) & (ndtri(high) - ndtri(low) > _WIDE)
    sizes = _sizes(is_wide, repeats, fineness)
    limits.FITTED_CELLS.check(int(sizes.sum()) * ranks.d)

    largest_first = np.argsort(-sizes, kind="stable")  # Each box then gets a balanced run of Sobol's sequence.
    sizes, repeats = sizes[largest_first], repeats[largest_first]
    box_of = largest_first.repeat(sizes)
    boxes = Boxes(low[box_of], high[box_of])
    scores, log_weights = _drawn(boxes, is_wide[box_of], rough_correlations(ranks), seed=fineness)
    return BoxPoints(scores, log_weights - np.log(sizes).repeat(sizes), sizes, repeats)


def _sizes(is_wide: BoolArray, repeats: IntArray, fineness: int) -> IntArray:
    multiples = _power_of_two(np.minimum(repeats, _MOST_REPEATS)) * is_wide.any(axis=1)
    affordable = _CELLS / max(1, multiples.sum() * is_wide.shape[1])
    each = _power_of_two(np.clip(affordable, _FEWEST_POINTS, _MOST_POINTS))
    return np.maximum(1, multiples * each * fineness)


def _power_of_two(at_most: FloatArray | IntArray) -> IntArray:
    return 2 ** np.log2(at_most).astype(int)


def _drawn(boxes: Boxes, is_wide: BoolArray, corr: FloatArray, seed: int) -> tuple[FloatArray, FloatArray]:
    """A point's scores in each box, and the log of the uniform density there over that of the draw."""
    count, d = is_wide.shape
    scores, log_weights = ndtri((boxes.low + boxes.high) / 2), np.zeros(count)
    if not is_wide.any():
        return scores, log_weights
    with ignored_warnings(message="The balance properties"):  # Each run is a power of 2, though their sum is not.
        uniforms = qmc.Sobol(d, rng=seed).random(count)
    order = np.argsort(is_wide.sum(axis=0), kind="stable")  # The columns that tell most go first.
    root = np.linalg.cholesky(corr[np.ix_(order, order)])
    residuals = np.empty((d, count))
    for k, j in enumerate(order):
        means, spread, wide = root[k, :k] @ residuals[:k], root[k, k], is_wide[:, j]
        low, high = boxes.low[wide, j], boxes.high[wide, j]
        ends = (ndtri([low, high]) - means[wide]) / spread
        residual, mass = _truncated_normal(ends, uniforms[wide, j])
        score = (means[wide] + spread * residual).clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)
        log_weights[wide] += np.log(mass * spread / (high - low)) + (residual**2 - score**2) / 2
        scores[wide, j] = score
        residuals[k] = (scores[:, j] - means) / spread
    return scores, log_weights


def _truncated_normal(ends: FloatArray, uniforms: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Draws between the two rows of ``ends``, and the mass there. The upper tail is mirrored, to keep its digits."""
    sign = np.where(ends[0] > 0, -1, 1)
    start, stop = ndtr(sign * ends)
    levels = (start + uniforms * (stop - start)).clip(TINY, np.nextafter(1, 0))
    return sign * ndtri(levels), np.abs(stop - start).clip(min=TINY)
