"""A law from a matrix of correlations."""

from typing import Any

import numpy as np
from scipy import optimize

from gfgm_sim import inputs, limits
from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law, outcomes
from gfgm_sim.copula import spearman_loadings
from gfgm_sim.errors import InputError, warn
from gfgm_sim.fitting.tilting import tilt_to
from gfgm_sim.inputs import Array
from gfgm_sim.risks import Risks

_INSISTENCE = 1e5
"""How much more the nearest law cares for ``p`` than for the correlations."""


def from_correlations(
    p: Any, spearman: Any = None, *, pearson: Any = None, margins: Any = None, survival: bool = False
) -> Law:
    """The law of greatest entropy that has a matrix of Spearman's or, given the margins, Pearson's coefficients.

    Where no law has it, the nearest matrix in least squares is taken, with a warning. NaN leaves a pair free.

    >>> from gfgm_sim import GFGM
    >>> law = from_correlations("1/2", [[1, 0.2], [0.2, 1]])
    >>> print(GFGM(law).spearman()[0, 1].round(8))
    0.2
    """
    if (spearman is None) == (pearson is None) or (pearson is not None and margins is None):
        raise InputError("give either spearman, or pearson together with margins")
    target = _matrix(pearson if spearman is None else spearman)
    p = inputs.probabilities(p, len(target))
    loadings = spearman_loadings(p) if pearson is None else Risks.of(margins, p, survival).pearson_loadings()
    first, second = np.nonzero(np.triu(~np.isnan(target), 1))
    return max_entropy(p, first, second, loadings[first] * loadings[second], target[first, second])


def max_entropy(p: Array, first: Array, second: Array, loadings: Array, wanted: Array) -> Law:
    """Each pair's correlation is its loading times the covariance of its indicators."""
    cube = outcomes(np.arange(2 ** len(p)), d := len(p))
    features = np.hstack([cube - p, (cube - p)[:, first] * (cube - p)[:, second] * loadings])

    rows = np.vstack([np.full(2**d, _INSISTENCE), _INSISTENCE * features[:, :d].T, features[:, d:].T])
    nearest = optimize.nnls(rows, np.concatenate([[_INSISTENCE], np.zeros(d), wanted]), maxiter=100 * len(rows))[0]
    logs = tilt_to(np.zeros(2**d), features, nearest @ features / nearest.sum())[1]
    weights = tilt_to(logs, cube, p)[0]
    if len(misses := np.abs(weights @ features[:, d:] - wanted)) and misses.max() > 1e-6:
        k = misses.argmax()
        warn(
            f"no law with this p has these correlations, so the nearest is taken. It differs most for risks "
            f"{first[k] + 1} and {second[k] + 1}: {weights @ features[:, d + k]:.4f} in place of {wanted[k]:.4f}"
        )
    return Atomic(cube, np.where(weights > 1e-15, weights, 0), "max-entropy", p)


def _matrix(given: Any) -> Array:
    limits.CORRELATED_RISKS.check(len(given) if hasattr(given, "__len__") else 0)
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError("the correlations must be a square matrix of numbers") from None
    if matrix.ndim != 2 or matrix.shape != matrix.T.shape or not np.allclose(matrix, matrix.T, equal_nan=True):
        raise InputError(f"the correlations must be a symmetric matrix; got one of shape {matrix.shape}")
    if not np.allclose(np.diag(matrix), 1) or (np.abs(matrix) > 1 + 1e-12).any():
        raise InputError("a correlation matrix has 1 on its diagonal, and entries between -1 and 1")
    return matrix
