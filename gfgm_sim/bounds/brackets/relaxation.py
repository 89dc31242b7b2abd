"""Proven limits at any ``d``, from two scores of the indicators.

The log transform of the total given ``I`` is linear in ``I``. Two linear scores, the conditional mean and one
more, explain nearly all of it, and what they leave is bounded frequency by frequency. So ``E[w(S) | I]`` is
bounded by a function of the two scores, and the law of the scores obeys linear constraints. That is a small
linear program on a grid, which every law of the class is a feasible point of.
"""

import numpy as np
from scipy import ndimage

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.ends.searches import Answer
from gfgm_sim.bounds.linear.program import Program
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.support.inputs import Array

_MOST_FREQUENCIES = 2000
_STEPS_PER_SD = 24
_SECOND_STEPS = 24
_KNOTS = 32
_EXCLUDED = 1e6


class Relaxation(Program):
    def __init__(self, lattice: Lattice, p: Array) -> None:
        self._lattice = lattice
        sizes = np.bincount(lattice.kinds)
        means, variances = np.array([piece.moments(lattice.spacing) for piece in lattice.pieces]).swapaxes(0, 1)
        sd = max(np.sqrt(sizes @ variances.mean(axis=1)), lattice.spacing)
        self._kept = kept = slice(0, _MOST_FREQUENCIES)
        self._envelope = np.exp(sizes @ lattice.logs.real.max(axis=1))

        # log(f1 / f0) = first * slope_1 + second * slope_2 + residual, for each kind of risk.
        ratios = lattice.logs[:, 1, kept] - lattice.logs[:, 0, kept]
        ratios.imag = (ratios.imag + np.pi) % (2 * np.pi) - np.pi
        importance = np.exp(sizes @ lattice.logs[..., kept].real.mean(axis=1)) / (1 + lattice.frequencies[kept])
        first = means[:, 1] - means[:, 0]
        first_slope, residual = _regress(ratios, first, sizes)
        weighted = (residual * importance).view(float) * np.sqrt(sizes)[:, None]
        second = np.linalg.svd(weighted, full_matrices=False)[0][:, 0] / np.sqrt(sizes)
        second_slope, residual = _regress(residual, second, sizes)
        self._scores = scores = np.array([first, second])[:, lattice.kinds]

        steps = int(np.clip(_STEPS_PER_SD * np.abs(scores[0]).sum() / sd, 16, 3000)), _SECOND_STEPS
        self._axes = [_axis(row, n) for row, n in zip(scores, steps, strict=True)]
        self._means = sizes @ means[:, 0] + self._axes[0]
        self._inside = _reachable(scores, *self._axes)
        self._constrain(scores, p)

        middles = [axis.mean() for axis in self._axes]
        slopes = first_slope, second_slope
        centre = sizes @ (lattice.logs[:, 0, kept] + residual / 2) + middles[0] * slopes[0] + middles[1] * slopes[1]
        logs = [np.outer(axis - mid, slope) for axis, mid, slope in zip(self._axes, middles, slopes, strict=True)]
        moves = np.array([slope * (axis[1] - axis[0]) for axis, slope in zip(self._axes, slopes, strict=True)])
        # The error at a node, relative to the model's size there: the residual, and bilinear interpolation.
        log_error = np.abs(moves.real).sum(axis=0) + np.log(
            np.expm1(np.minimum(sizes @ np.abs(residual) / 2, 700)) + (np.abs(moves) ** 2).sum(axis=0) / 8 + 1e-300
        )
        # Where the model errs by more than the transform can be worth, 0 is the better model.
        sizes_at = centre.real + logs[0].real.max(axis=0) + logs[1].real.max(axis=0)
        self._modelled = (centre.real + log_error < np.log(self._envelope[kept] + 1e-300)) & (sizes_at + log_error < 0)
        self._error = np.exp(log_error[self._modelled])
        self._left = np.exp((centre + logs[0] + logs[1].real.max(axis=0))[:, self._modelled])
        self._right = np.exp((logs[1] - logs[1].real.max(axis=0))[:, self._modelled]).T

    def _constrain(self, scores: Array, p: Array) -> None:
        """Each score has a known mean, and is largest in convex order when its terms are comonotone."""
        self._rows, lower, upper = [], [], []
        for row, axis in zip(scores, self._axes, strict=True):
            width, knots = np.ptp(axis), axis[1 : -1 : max(1, len(axis) // _KNOTS)]
            rises = np.where(row > 0, 1 - p, p)  # The level of a common uniform at which each term steps up.
            order = np.argsort(rises)
            values = row.clip(max=0).sum() + np.append(0, np.cumsum(np.abs(row[order])))
            premiums = np.maximum(values - knots[:, None], 0) @ np.diff(rises[order], prepend=0, append=1)
            self._rows.append(np.column_stack([axis - row @ p, np.maximum(axis[:, None] - knots, 0)]) / width)
            lower.append(np.zeros(len(knots) + 1))
            upper.append(np.append(0, premiums / width + 1e-12))
        self.lower, self.upper = np.concatenate(lower), np.concatenate(upper)
        i, j = (
            np.searchsorted(axis, row @ p).clip(1, len(axis) - 1) for row, axis in zip(scores, self._axes, strict=True)
        )
        self.feasible = np.add.outer(np.array([i - 1, i]) * len(self._axes[1]), [j - 1, j]).ravel()

    def features(self, columns: Array) -> Array:
        i, j = np.divmod(columns, len(self._axes[1]))
        return np.hstack([self._rows[0][i], self._rows[1][j]])

    def priced(self, duals: Array) -> Array:
        first, second = np.split(duals, [self._rows[0].shape[1]])
        return np.add.outer(self._rows[0] @ first, self._rows[1] @ second)

    def costs(self, weights: Array) -> Array:
        """Node values whose bilinear interpolation is at most ``E[w(S) | I]``."""
        # The conditional mean is known exactly, so a line can be taken out to make the weights periodic.
        points = self._lattice.points
        slope = (weights[-1] - weights[0]) / (points[-1] - points[0])
        dual = self._lattice.dual(weights - slope * (points - points[0]))
        own = dual[self._kept][self._modelled]
        unmodelled = np.abs(dual) @ self._envelope - np.abs(own) @ self._envelope[self._kept][self._modelled]
        costs = ((self._left * own) @ self._right).real + slope * (self._means[:, None] - points[0])
        costs -= (np.abs(self._left) * np.abs(own) * self._error) @ np.abs(self._right) + unmodelled
        costs -= self._lattice.noise * np.abs(weights).max()
        # No expectation is below the least weight. Raising a node to it is safe if its neighbours are as low.
        floor = weights.min()
        costs[ndimage.maximum_filter(costs, 3, mode="nearest") <= floor] = floor
        return np.where(self._inside, costs, np.abs(costs[self._inside]).max() + _EXCLUDED)

    def __call__(self, weights: Array, budget: Budget) -> Answer:
        return Answer(self.minimise(self.costs(weights), budget).bound, None)


def _regress(rows: Array, score: Array, sizes: Array) -> tuple[Array, Array]:
    slope = (sizes * score) @ rows / max(sizes @ score**2, 1e-300)
    return slope, rows - np.outer(score, slope)


def _axis(terms: Array, steps: int) -> Array:
    return np.linspace(terms.clip(max=0).sum(), terms.clip(min=0).sum() + 1e-100, steps + 1)


def _reachable(scores: Array, first: Array, second: Array) -> Array:
    """The nodes of every grid cell that the scores can fall in. Their range is a polygon of sorted edges."""
    flip = scores[0] < 0
    edges, corner = scores * np.where(flip, -1, 1), scores[:, flip].sum(axis=1, keepdims=True)
    order = np.argsort(np.arctan2(edges[1], edges[0]))
    step, ends = first[1] - first[0], []
    for sign, path in ((1, order), (-1, order[::-1])):
        x, y = corner + np.cumsum(np.pad(edges[:, path], ((0, 0), (1, 0))), axis=1)
        nearest_peak = np.clip(x[np.argmin(sign * y)], first - step, first + step)
        ends.append(np.interp(nearest_peak, x, y)[:, None] - sign * 1.01 * (second[1] - second[0]))
    return (second >= ends[0]) & (second <= ends[1])
