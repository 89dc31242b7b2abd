"""The pseudo-likelihood of a copula that has only a density: its mean over each row's box of ranks.

A narrow side of a box is read at its middle. The wide sides, which ties make, are integrated by quasi-Monte Carlo.
The points come from a rough Student copula that is cut to the box one side at a time (Genz and Bretz 2002).
They are the same for all parameters and families, so the likelihood is smooth and much of its error cancels.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit
from scipy.stats import qmc

from gfgm_sim.errors import ignored_warnings
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.model.rosenblatt import Boxes
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray
from gfgm_sim.support import limits

_WIDE = 0.1
"""In normal scores. Over less, a density is nearly straight."""
_CELLS = 300_000
"""Points times risks, where that leaves each wide box between the next two numbers of points."""
_FEWEST_POINTS, _MOST_POINTS = 8, 32
_MOST_REPEATS = 128
"""A box's error counts once for each row in it, so it gets points for each, up to so many rows."""
_SHRINKAGE = 0.9
"""Of the rough copula's correlations, so that it is wider than the copulas that it stands in for."""
_DF = 4
"""Of the rough copula. It must reach into the corners, where a density with tail dependence has no bound."""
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
    levels, log_weights = _drawn(boxes, is_wide[box_of], rough_correlations(ranks), seed=fineness)
    scores = ndtri(levels).clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)
    return BoxPoints(scores, log_weights - np.log(sizes).repeat(sizes), sizes, repeats)


def _sizes(is_wide: BoolArray, repeats: IntArray, fineness: int) -> IntArray:
    multiples = _power_of_two(np.minimum(repeats, _MOST_REPEATS)) * is_wide.any(axis=1)
    affordable = _CELLS / max(1, multiples.sum() * is_wide.shape[1])
    each = _power_of_two(np.clip(affordable, _FEWEST_POINTS, _MOST_POINTS))
    return np.maximum(1, multiples * each * fineness)


def _power_of_two(at_most: FloatArray | IntArray) -> IntArray:
    return 2 ** np.log2(at_most).astype(int)


def _drawn(boxes: Boxes, is_wide: BoolArray, corr: FloatArray, seed: int) -> tuple[FloatArray, FloatArray]:
    """A point in each box, and the log of the uniform density there over that of the draw."""
    count, d = is_wide.shape
    levels, log_weights = (boxes.low + boxes.high) / 2, np.zeros(count)
    if not is_wide.any():
        return levels, log_weights
    with ignored_warnings(message="The balance properties"):  # Each run is a power of 2, though their sum is not.
        uniforms = qmc.Sobol(d, rng=seed).random(count)
    order = np.argsort(is_wide.sum(axis=0), kind="stable")  # The columns that tell most go first.
    root = np.linalg.cholesky(corr[np.ix_(order, order)])
    residuals, distances = np.empty((d, count)), np.zeros(count)
    for k, j in enumerate(order):
        means, wide = root[k, :k] @ residuals[:k], is_wide[:, j]
        spreads = root[k, k] * np.sqrt((_DF + distances[wide]) / (_DF + k))
        low, high = boxes.low[wide, j], boxes.high[wide, j]
        drawn, mass = _truncated((_quantiles(np.array([low, high])) - means[wide]) / spreads, uniforms[wide, j])
        scores = _quantiles(levels[:, j])
        scores[wide] = means[wide] + spreads * drawn
        levels[wide, j] = stdtr(_DF, scores[wide])
        log_weights[wide] += np.log(mass * spreads / (high - low)) + _log_kernel(scores[wide]) - _log_kernel(drawn)
        residuals[k] = (scores - means) / root[k, k]
        distances += residuals[k] ** 2
    return levels, log_weights


def _quantiles(levels: FloatArray) -> FloatArray:
    """Of the edges and middles of boxes, which repeat."""
    distinct, places = np.unique(levels, return_inverse=True)
    return stdtrit(_DF, distinct.clip(ndtr(-_FURTHEST_SCORE), ndtr(_FURTHEST_SCORE)))[places]


def _log_kernel(scores: FloatArray) -> FloatArray:
    return -(_DF + 1) / 2 * np.log1p(scores**2 / _DF)


def _truncated(ends: FloatArray, uniforms: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Draws of t between the two rows of ``ends``, and the mass there. The upper tail is mirrored, for its digits."""
    sign = np.where(ends[0] > 0, -1, 1)
    start, stop = stdtr(_DF, sign * ends)
    return sign * stdtrit(_DF, start + uniforms * (stop - start)), np.abs(stop - start)
