"""A law from a matrix of correlations."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from gfgm_sim.bernoulli.atomic import with_p
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.bits import outcomes
from gfgm_sim.bounds.demands import VISIBLE_MISS
from gfgm_sim.errors import InputError, warn
from gfgm_sim.fitting.tilting import tilt_to
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.support.labels import default_names, distinct, labels_of, probabilities_for
from gfgm_sim.support.matrices import read_matrix
from gfgm_sim.support.types import FloatArray, IntArray, Probabilities

_INSISTENCE = 1e5
"""How much more the nearest law cares for ``p`` than for the correlations."""
_STEPS_PER_ROW = 100
"""Its solver usually needs a few."""
_DUST = 1e-15
"""A smaller weight is that of an outcome which the correlations rule out."""


def from_correlations(
    p: Probabilities,
    spearman: ArrayLike | None = None,
    *,
    pearson: ArrayLike | None = None,
    margins: MarginsLike | None = None,
    survival: bool = False,
) -> Law:
    """The law of greatest entropy that has a matrix of Spearman's or, given the margins, Pearson's coefficients.

    Where no law has it, the nearest matrix in least squares is taken, with a warning. NaN leaves a pair free.
    The law has the names and the order of the margins, or else of ``p``, or else of the matrix.

    >>> from gfgm_sim import GFGM
    >>> law = from_correlations("1/2", [[1, 0.2], [0.2, 1]])
    >>> print(GFGM(law).spearman()[0, 1].round(8))
    0.2
    """
    if (spearman is None) == (pearson is None) or (pearson is not None and margins is None):
        raise InputError("give either spearman, or pearson together with margins")
    kind = "pearson" if spearman is None else "spearman"
    matrix = read_matrix(pearson if spearman is None else spearman, kind)
    if margins is None:
        labels = distinct(labels_of(p), "p") or matrix.labels
        names = labels.names if labels else tuple(default_names(len(matrix.values)))
        chances = probabilities_for(p, names)
    else:
        risks = risks_from(margins, p, survival, matrix.labels)
        labels, names, chances = risks.labels, risks.names, risks.p
    target = matrix.for_risks(names, kind)
    by_risk = spearman_loadings(chances) if pearson is None else risks.pearson_loadings()
    first, second = np.nonzero(np.triu(~np.isnan(target), 1))
    loadings = by_risk[first] * by_risk[second]
    law = max_entropy(chances, first, second, loadings=loadings, wanted=target[first, second], names=names)
    return law.labelled(labels)


def max_entropy(
    p: FloatArray, first: IntArray, second: IntArray, loadings: FloatArray, wanted: FloatArray, names: Sequence[str]
) -> Law:
    """Pair ``k`` is of the risks ``first[k]`` and ``second[k]``.

    Its correlation is its loading times the covariance of its indicators.
    """
    d = len(p)
    cube = outcomes(np.arange(2**d), d)
    centred = cube - p
    products = centred[:, first] * centred[:, second] * loadings
    features = np.hstack([centred, products])

    nearest = _nearest_weights(centred, products, wanted)
    logs = tilt_to(np.zeros(2**d), features, nearest @ features / nearest.sum())
    weights = np.exp(tilt_to(logs, cube.astype(float), p))  # So far p was met only in least squares.

    reached = weights @ products
    misses = np.abs(reached - wanted)
    if misses.max(initial=0) > VISIBLE_MISS:
        k = misses.argmax()
        warn(
            f"no law with this p has these correlations, so the nearest is taken. It differs most for "
            f"{names[first[k]]} and {names[second[k]]}: {reached[k]:.4f} in place of {wanted[k]:.4f}"
        )
    return with_p(cube, np.where(weights > _DUST, weights, 0), p, "max-entropy")


def _nearest_weights(centred: FloatArray, products: FloatArray, wanted: FloatArray) -> FloatArray:
    """Some law under which the centred outcomes have mean 0, and their products are nearest to those wanted."""
    count, d = centred.shape
    rows = np.vstack([np.full(count, _INSISTENCE), _INSISTENCE * centred.T, products.T])
    targets = np.concatenate([[_INSISTENCE], np.zeros(d), wanted])
    weights, _ = optimize.nnls(rows, targets, maxiter=_STEPS_PER_ROW * len(rows))
    return weights
