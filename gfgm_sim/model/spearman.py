"""Between the correlation of an elliptical copula's normals and its Spearman rho."""

import math
from functools import cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from gfgm_sim.numerics.types import FloatArray

_STEPS = np.linspace(-2.5, 2.5, 41)
"""Of tanh-sinh quadrature (Takahasi and Mori 1974), in each of three dimensions."""
_ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 61)
"""Next to -1 and 1, rho is smoother in the correlation's arcsine than in the correlation."""
_CORRELATIONS = np.sin(_ANGLES)


def rho_of(correlation: FloatArray, df: float) -> FloatArray:
    inside = np.clip(correlation, -1, 1)
    if math.isinf(df):
        return 6 / math.pi * np.arcsin(inside / 2)
    return CubicSpline(_ANGLES, _rhos(df))(np.arcsin(inside))


def correlation_for(rho: FloatArray, df: float) -> FloatArray:
    return CubicSpline(_rhos(df), _CORRELATIONS)(rho)


@cache
def _rhos(df: float) -> FloatArray:
    """``6 / pi E[arcsin(r W / sqrt((W + W') (W + W'')))]``, for three independent copies of the normals' variance."""
    if math.isinf(df):
        return rho_of(_CORRELATIONS, df)
    levels = special.expit(math.pi * np.sinh(_STEPS))
    weights = levels * (1 - levels) * np.cosh(_STEPS)
    weights /= weights.sum()
    variances = 1 / special.gammaincinv(df / 2, levels)
    shares = np.sqrt(variances[:, None] / np.add.outer(variances, variances))
    angles = np.arcsin(np.einsum("r,ij,ik->rijk", _CORRELATIONS, shares, shares))
    return 6 / math.pi * np.einsum("rijk,i,j,k->r", angles, weights, weights, weights)
