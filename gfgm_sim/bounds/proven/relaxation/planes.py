"""Step 3: on each box, a plane in the scores that lies below ``E[w(S) | I]``.

The transform is expanded about the box's centre. The terms of degree 2 and 3 are summed over the frequencies before
they are bounded, so that they largely cancel. Only the remainder is bounded frequency by frequency.

In a box with radii ``h``, the exponent ``z B`` is within ``U = sum_k h_k |B_k|`` of its value at the centre, so the
remainder is at most ``U^4 / 24`` times the largest modulus in the box. Where that and the scores' error exceed the
modulus itself, or the frequency is past the first 1,000, the transform is taken as 0 and its largest modulus is the
error. The constant ``min w`` is such a plane too, and serves where it is higher.
"""

import math
from itertools import chain, combinations_with_replacement

import numpy as np
from scipy.special import factorial

from gfgm_sim.bounds.proven.relaxation.boxes import Boxes
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray, IntArray

_DEGREE = 3
"""A lower one needs several times the boxes, and a higher one saves few."""
_USELESS_EXPONENT = 50
"""Beyond this an expansion is useless, and its bounds could overflow."""


class Expansions:
    """The part of the planes that is the same for all weights.

    Attributes:
        powers: A row for each monomial in the scores, by rising degree: 1, the scores themselves, and the higher ones.
        factors: By monomial and frequency, its coefficient over the transform at the centre.
        transforms: At the centres, by box and frequency; 0 where that is the better model.
        remainders: How far the true transform can be from the expansion, anywhere in the box.
    """

    def __init__(self, scores: Scores, boxes: Boxes) -> None:
        self.scores, self.boxes = scores, boxes
        count, frequencies = scores.slopes.shape
        self.powers = _powers(count)
        self.factors = np.array([(scores.slopes.T**own).prod(axis=1) / factorial(own).prod() for own in self.powers])
        self.transforms = np.empty((len(boxes.centres), frequencies), complex)
        self.remainders = np.empty((len(boxes.centres), frequencies))
        self.update(boxes.live)

    def update(self, rows: IntArray) -> None:
        scores, radii = self.scores, self.boxes.radii[rows]
        logs = scores.centre + self.boxes.centres[rows] @ scores.slopes
        reach = radii @ np.abs(scores.slopes)
        log_peak = logs.real + radii @ np.abs(scores.slopes.real)
        is_in_range = (log_peak < _USELESS_EXPONENT) & (scores.residual < _USELESS_EXPONENT)

        of_taylor = reach ** (_DEGREE + 1) / math.factorial(_DEGREE + 1)
        of_residual = np.expm1(scores.residual.clip(max=_USELESS_EXPONENT))
        remainders = np.exp(log_peak.clip(max=_USELESS_EXPONENT)) * (of_taylor + of_residual)
        moduli = np.minimum(np.exp((log_peak + scores.residual).clip(max=0)), scores.largest_moduli[scores.modelled])

        helps = is_in_range & (remainders < moduli)
        self.transforms[rows] = np.exp(logs, where=helps, out=np.zeros_like(logs))
        self.remainders[rows] = np.where(helps, remainders, moduli)


class Planes:
    """For one vector of weights. In its box, the cost is at least ``height + gradient @ (scores - centre)``.

    Attributes:
        slacks: About how much a plane would rise if its box were cut ever finer.
        culprits: The score that causes most of that.
    """

    def __init__(self, expansions: Expansions, weights: FloatArray) -> None:
        self._expansions, self._scores, self._boxes = expansions, expansions.scores, expansions.boxes
        scores, lattice = self._scores, self._scores.lattice
        # The conditional mean is known exactly, so a line can be taken out. The weights are then equal at both ends,
        # so the FFT sees no jump, and their dual is small at high frequencies.
        self._line_slope = (weights[-1] - weights[0]) / (lattice.points[-1] - lattice.points[0])
        dual = lattice.dual(weights - self._line_slope * (lattice.points - lattice.points[0]))
        self._dual_moduli = np.abs(dual[scores.modelled])
        # The real part of a product is the dot product of one factor and the other's conjugate, as pairs of reals.
        self._coefficients = (expansions.factors * dual[scores.modelled]).conj().view(float).T
        left_out = slice(scores.modelled.stop, None)
        round_off = lattice.noise * np.abs(weights).max()
        self.fixed_error = float(np.abs(dual[left_out]) @ scores.largest_moduli[left_out] + round_off)
        self._floor = weights.min()

        capacity, count = self._boxes.centres.shape
        self.heights, self.slacks = np.zeros((2, capacity))
        self.gradients = np.zeros((capacity, count))
        self.culprits = np.zeros(capacity, int)
        self.update(self._boxes.live)

    def at(self, rows: IntArray, points: FloatArray) -> FloatArray:
        """Each of these planes at its own point."""
        return self.heights[rows] + (self.gradients[rows] * (points - self._boxes.centres[rows])).sum(axis=-1)

    def update(self, rows: IntArray) -> None:
        scores, radii = self._scores, self._boxes.radii[rows]
        count = radii.shape[1]
        coefficients = self._expansions.transforms[rows].view(float) @ self._coefficients
        heights, gradients = coefficients[:, 0], coefficients[:, 1 : count + 1]
        means = scores.central_mean + scores.mean_slope * self._boxes.centres[rows, 0]
        heights += self._line_slope * (means - scores.lattice.points[0])
        gradients[:, 0] += self._line_slope * scores.mean_slope

        powers = self._expansions.powers[count + 1 :]
        at_corner = coefficients[:, count + 1 :] * np.exp(np.log(radii) @ powers.T)
        never_lowers = (powers % 2 == 0).all(axis=1) & (at_corner > 0)
        bends = np.abs(at_corner)
        remainders = self._expansions.remainders[rows] * self._dual_moduli
        heights -= bends.sum(axis=1, where=~never_lowers) + remainders.sum(axis=1) + self.fixed_error
        slacks = bends.sum(axis=1) + remainders.sum(axis=1)

        # No expectation is below the least weight, which is the better plane where the expansion is poor.
        is_floored = heights < self._floor
        rises = (np.abs(gradients) * radii).sum(axis=1)
        above_the_floor = rises + slacks + np.minimum(heights + slacks - self._floor, 0)
        self.heights[rows] = np.where(is_floored, self._floor, heights)
        self.gradients[rows] = np.where(is_floored[:, None], 0, gradients)
        self.slacks[rows] = np.where(is_floored, above_the_floor.clip(min=0), slacks)
        self.culprits[rows] = (bends @ powers + self._blame(remainders, radii)).argmax(axis=1)

    def _blame(self, remainders: FloatArray, radii: FloatArray) -> FloatArray:
        """The remainder times its degree, shared among the scores by how far each moves the transform."""
        moves = radii * (remainders @ np.abs(self._scores.slopes).T)
        shares = moves / moves.sum(axis=1, keepdims=True).clip(min=TINY)
        return (_DEGREE + 1) * remainders.sum(axis=1, keepdims=True) * shares


def _powers(count: int) -> IntArray:
    by_degree = (combinations_with_replacement(range(count), degree) for degree in range(_DEGREE + 1))
    return np.array([np.bincount(np.array(factors, int), minlength=count) for factors in chain(*by_degree)])
