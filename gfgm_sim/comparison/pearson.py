"""The Pearson correlation of two risks under an elliptical copula, as a function of its normals' correlation ``r``.

Given the variance that the normals share, each loss is a function of one standard normal, with coefficients ``a_k`` in
the orthonormal Hermite polynomials. By Mehler's formula, ``E[X Y] = sum_k a_k b_k r^k``.
"""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import special

from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import FloatArray

CORRELATIONS = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 401))
"""The values of ``r`` at which a curve is given. They crowd at the ends, where it is steepest."""
_DEGREE = 200
"""The terms beyond it add less than 0.001 up to ``r = 0.97``, whatever the margins."""
_SCORES = np.linspace(-7, 7, 7001)
"""Out to tails of 1e-12, and so close together that a jump's probability is off by under 1%."""
_LEFT_OUT = 1e-12
"""Of the shared variance's law, at each end."""
_LEAST_NODES, _WIDEST_STEP = 40, 1.0
"""Of the trapezoid rule on its logarithm."""


def pearson_curves(risks: Risks, pairs: Iterable[tuple[int, int]], df: float) -> list[FloatArray]:
    """Each pair's Pearson correlation at ``CORRELATIONS``."""
    weights, scores = _mixture(df)
    norms = np.exp(special.gammaln(np.arange(_DEGREE + 1) + 1) / 2)
    masses = special.softmax(-(_SCORES**2) / 2)
    projection = masses[:, None] * hermite_e.hermevander(_SCORES, _DEGREE) / norms
    powers = polynomial.polyvander(CORRELATIONS, _DEGREE)

    @cache
    def quantiles(kind: int) -> FloatArray:
        return risks.kind_margins[kind].quantile(special.ndtr(_SCORES), special.ndtr(-_SCORES))

    @cache
    def coefficients(kind: int) -> FloatArray:
        """Of the centred loss, by shared variance and degree."""
        series = np.interp(scores, _SCORES, quantiles(kind)) @ projection
        series[:, 0] -= weights @ series[:, 0]
        return series

    def curve(first: int, second: int) -> FloatArray:
        terms = weights @ (coefficients(risks.kind_of[first]) * coefficients(risks.kind_of[second]))
        covariances = powers @ terms
        x, y = (quantiles(kind) - masses @ quantiles(kind) for kind in risks.kind_of[[first, second]])
        covariances[[0, -1]] = masses @ (x * y[::-1]), masses @ (x * y)  # The series is slowest at the ends.
        covariances = np.maximum.accumulate(covariances)  # The true curve rises; a truncated series may ripple.
        return covariances / (risks.stds[first] * risks.stds[second])

    return [curve(first, second) for first, second in pairs]


def _mixture(df: float) -> tuple[FloatArray, FloatArray]:
    """The weight of each shared variance, and under it the normal score of a loss's rank at each of ``_SCORES``."""
    if math.isinf(df):
        return np.ones(1), _SCORES[None]
    low, high = 2 * special.gammaincinv(df / 2, _LEFT_OUT), special.chdtri(df, _LEFT_OUT)
    chi_squares = np.geomspace(low, high, max(_LEAST_NODES, math.ceil(math.log(high / low) / _WIDEST_STEP)))
    weights = special.softmax(df / 2 * np.log(chi_squares) - chi_squares / 2)
    students = np.outer(np.sqrt(df / chi_squares), _SCORES)
    return weights, -np.sign(students) * special.ndtri(special.stdtr(df, -np.abs(students)))
