"""Between the correlation of an elliptical copula's normals and its Spearman rho."""

import math
from functools import cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from gfgm_sim.numerics.types import FloatArray

_NODES = 32
"""Of Gauss-Legendre quadrature, in each of three dimensions."""
_CORRELATIONS = np.sin(np.linspace(-math.pi / 2, math.pi / 2, 61))


def rho_of(correlation: FloatArray, df: float) -> FloatArray:
    return CubicSpline(_CORRELATIONS, _rhos(df))(correlation)


def correlation_for(rho: FloatArray, df: float) -> FloatArray:
    return CubicSpline(_rhos(df), _CORRELATIONS)(rho)


@cache
def _rhos(df: float) -> FloatArray:
    """``6 / pi E[arcsin(r W / sqrt((W + W') (W + W'')))]``, for three independent copies of the normals' variance."""
    if math.isinf(df):
        return 6 / math.pi * np.arcsin(_CORRELATIONS / 2)
    levels, weights = special.roots_sh_legendre(_NODES)
    variances = 1 / special.gammaincinv(df / 2, levels)
    shares = np.sqrt(variances[:, None] / np.add.outer(variances, variances))
    angles = np.arcsin(np.einsum("r,ij,ik->rijk", _CORRELATIONS, shares, shares))
    return 6 / math.pi * np.einsum("rijk,i,j,k->r", angles, weights, weights, weights)
