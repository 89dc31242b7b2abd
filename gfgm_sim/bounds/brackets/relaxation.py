"""Proven limits at any ``d``, from two scores of the indicators.

The log transform of the total given ``I`` is linear in ``I``. Two linear scores, the conditional mean and one more,
explain nearly all of it, and what they leave is bounded frequency by frequency. So ``E[w(S) | I]`` is at least a
function of the two scores, and a small linear program on their grid bounds its mean under every law. The numbered steps
are those of "From two scores" in ``docs/bounds.md``.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gfgm_sim.bounds.brackets.score_grid import Score, ScoreGrid
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.ends.searches import Answer
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.support.types import BoolArray, ComplexArray, FloatArray, IntArray

_LOW_FREQUENCIES = slice(0, 2000)
"""Only these are modelled. At higher ones, two scores explain too little to be worth the work."""
_STEPS_PER_SD = 24
"""Steps of the first score to a standard deviation of the total given ``I``, the scale on which costs bend."""
_FEWEST_STEPS, _MOST_STEPS = 16, 3000
_SECOND_STEPS = 24
"""The second score moves the costs far less, so few steps do."""
_LARGEST_EXPONENT = 700
"""``exp`` overflows just past this, so a larger residual counts as infinite."""
_UNREACHABLE_COST = 1e6
"""Keeps the program off the nodes that no law reaches. Other costs are near 1."""


class _Fit(NamedTuple):
    """``rows = outer(terms, slope) + residuals``, with a row for each kind and a column for each frequency."""

    terms: FloatArray
    slope: ComplexArray
    residuals: ComplexArray


class _Model(NamedTuple):
    """At the node ``(i, j)``, the total's transform is about ``by_first[i] * by_second[:, j]``."""

    used: BoolArray
    """Which of the low frequencies are modelled. The other fields hold only those."""
    by_first: ComplexArray
    by_second: ComplexArray
    relative_error: FloatArray


class Relaxation:
    """An oracle that proves limits, and finds no laws."""

    def __init__(self, lattice: Lattice, p: FloatArray) -> None:
        self._lattice = lattice
        sizes = np.bincount(lattice.kinds)
        moments = [piece.moments(lattice.spacing) for piece in lattice.pieces]
        means_off, means_on = np.array([each.means for each in moments]).T
        variances = np.array([each.variances for each in moments])
        noise_sd = max(np.sqrt(sizes @ variances.mean(axis=1)), lattice.spacing)

        first, second = _fit_two_scores(lattice, sizes, gaps=means_on - means_off)
        first_terms, second_terms = first.terms[lattice.kinds], second.terms[lattice.kinds]
        first_steps = int(np.clip(_STEPS_PER_SD * np.abs(first_terms).sum() / noise_sd, _FEWEST_STEPS, _MOST_STEPS))
        self.grid = ScoreGrid(Score(first_terms, first_steps), Score(second_terms, _SECOND_STEPS), p)

        self._conditional_means = sizes @ means_off + self.grid.first.nodes
        self._largest_moduli = np.exp(sizes @ lattice.logs.real.max(axis=1))  # Of the transform, under any outcome.
        self._model = self._model_on_grid(sizes, first, second)

    def __call__(self, weights: FloatArray, budget: Budget) -> Answer:
        return Answer(self.grid.minimise(self.costs(weights), budget).bound, law=None)

    def costs(self, weights: FloatArray) -> FloatArray:
        """Step 3: values at the nodes whose bilinear interpolation is at most ``E[w(S) | I]``."""
        lattice, model = self._lattice, self._model
        # The conditional mean is known exactly, so a line can be taken out. The weights are then equal at both ends,
        # so the FFT sees no jump, and their dual is small at high frequencies.
        points = lattice.points
        slope = (weights[-1] - weights[0]) / (points[-1] - points[0])
        line = slope * (self._conditional_means[:, None] - points[0])
        dual = lattice.dual(weights - slope * (points - points[0]))
        used_dual = dual[_LOW_FREQUENCIES][model.used]

        modelled = ((model.by_first * used_dual) @ model.by_second).real
        model_error = (np.abs(model.by_first) * np.abs(used_dual) * model.relative_error) @ np.abs(model.by_second)
        used_moduli = self._largest_moduli[_LOW_FREQUENCIES][model.used]
        left_out = np.abs(dual) @ self._largest_moduli - np.abs(used_dual) @ used_moduli
        round_off = lattice.noise * np.abs(weights).max()
        costs = modelled + line - (model_error + left_out) - round_off

        # No expectation is below the least weight. Raising a node to it is safe if its neighbours are as low, since
        # every cell at that node then interpolates to at most the floor.
        floor = weights.min()
        highest_nearby = ndimage.maximum_filter(costs, size=3, mode="nearest")
        costs[highest_nearby <= floor] = floor

        reachable = self.grid.reachable
        return np.where(reachable, costs, np.abs(costs[reachable]).max() + _UNREACHABLE_COST)

    def _model_on_grid(self, sizes: IntArray, first: _Fit, second: _Fit) -> _Model:
        """Step 2: the log transform is its value at the grid's centre, plus a term for each score."""
        rows, columns = self.grid.first, self.grid.second
        logs_off = self._lattice.logs[:, 0, _LOW_FREQUENCIES]
        # Each residual is counted half, so that it errs by half whether its indicator is on or off.
        at_zero = sizes @ (logs_off + second.residuals / 2)
        at_centre = at_zero + rows.middle * first.slope + columns.middle * second.slope
        along_first = np.outer(rows.nodes - rows.middle, first.slope)
        along_second = np.outer(columns.nodes - columns.middle, second.slope)
        log_error = _log_relative_error(
            residual_bound=sizes @ np.abs(second.residuals) / 2,
            moves=np.array([first.slope * rows.step, second.slope * columns.step]),
        )

        # Where the model errs by more than the transform can be worth, 0 is the better model. Any choice is valid.
        first_peak, second_peak = along_first.real.max(axis=0), along_second.real.max(axis=0)
        helps_at_the_centre = at_centre.real + log_error < np.log(self._largest_moduli[_LOW_FREQUENCIES] + 1e-300)
        errs_below_one = at_centre.real + first_peak + second_peak + log_error < 0
        used = helps_at_the_centre & errs_below_one

        # The second factor's peak moves into the first, so that neither overflows.
        by_first = np.exp((at_centre + along_first + second_peak)[:, used])
        by_second = np.exp((along_second - second_peak)[:, used]).T
        return _Model(used, by_first, by_second, relative_error=np.exp(log_error[used]))


def _fit_two_scores(lattice: Lattice, sizes: IntArray, gaps: FloatArray) -> tuple[_Fit, _Fit]:
    """Step 1: regress each kind's ``log(f1 / f0)`` on its gap, and what is left on its leading singular vector."""
    logs = lattice.logs[..., _LOW_FREQUENCIES]
    logs_off, logs_on = logs.swapaxes(0, 1)
    log_ratios = logs_on - logs_off
    log_ratios.imag = (log_ratios.imag + np.pi) % (2 * np.pi) - np.pi  # The angle nearest to 0.
    first = _regress(log_ratios, gaps, sizes)

    # A frequency matters as far as a typical transform is large there, and the dual of a step falls like its inverse.
    importance = np.exp(sizes @ logs.real.mean(axis=1)) / (1 + lattice.frequencies[_LOW_FREQUENCIES])
    as_reals = (first.residuals * importance).view(float)
    singular_vectors, _, _ = np.linalg.svd(as_reals * np.sqrt(sizes)[:, None], full_matrices=False)
    leading = singular_vectors[:, 0] / np.sqrt(sizes)
    return first, _regress(first.residuals, leading, sizes)


def _regress(rows: ComplexArray, terms: FloatArray, sizes: IntArray) -> _Fit:
    """Least squares through the origin, in which each kind counts as often as it has risks."""
    slope = (sizes * terms) @ rows / max(float(sizes @ terms**2), 1e-300)
    return _Fit(terms, slope, residuals=rows - np.outer(terms, slope))


def _log_relative_error(residual_bound: FloatArray, moves: ComplexArray) -> FloatArray:
    """By frequency, relative to the model at a node. ``moves`` are the log transform's changes over a step."""
    from_residuals = np.expm1(np.where(residual_bound < _LARGEST_EXPONENT, residual_bound, np.inf))
    from_interpolation = (np.abs(moves) ** 2).sum(axis=0) / 8  # A chord errs by step^2 / 8 times the second derivative.
    # The modulus anywhere in a cell is at most that at any corner times this growth.
    log_growth_within_a_cell = np.abs(moves.real).sum(axis=0)
    return log_growth_within_a_cell + np.log(from_residuals + from_interpolation + 1e-300)
