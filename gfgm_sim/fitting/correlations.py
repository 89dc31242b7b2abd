"""A law from a matrix of correlations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize

from gfgm_sim.bernoulli.atomic import with_p
from gfgm_sim.bernoulli.base import Law, outcomes
from gfgm_sim.bounds.demands import VISIBLE_MISS
from gfgm_sim.errors import InputError, warn
from gfgm_sim.fitting.tilting import tilt_to
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import default_names, distinct, labels_of, probabilities_for
from gfgm_sim.support.matrices import read_matrix

_INSISTENCE = 1e5
"""How much more the nearest law cares for ``p`` than for the correlations."""


def from_correlations(
    p: Any, spearman: Any = None, *, pearson: Any = None, margins: Any = None, survival: bool = False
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
        p = probabilities_for(p, names)
    else:
        risks = risks_from(margins, p, survival, matrix.labels)
        labels, names, p = risks.labels, risks.names, risks.p
    target = matrix.for_risks(names, kind)
    loadings = spearman_loadings(p) if pearson is None else risks.pearson_loadings()
    first, second = np.nonzero(np.triu(~np.isnan(target), 1))
    law = max_entropy(p, first, second, loadings[first] * loadings[second], target[first, second], names)
    return law.labelled(labels)


def max_entropy(p: Array, first: Array, second: Array, loadings: Array, wanted: Array, names: Sequence[str]) -> Law:
    """Each pair's correlation is its loading times the covariance of its indicators."""
    cube = outcomes(np.arange(2 ** len(p)), d := len(p))
    features = np.hstack([cube - p, (cube - p)[:, first] * (cube - p)[:, second] * loadings])

    rows = np.vstack([np.full(2**d, _INSISTENCE), _INSISTENCE * features[:, :d].T, features[:, d:].T])
    nearest = optimize.nnls(rows, np.concatenate([[_INSISTENCE], np.zeros(d), wanted]), maxiter=100 * len(rows))[0]
    logs = tilt_to(np.zeros(2**d), features, nearest @ features / nearest.sum())[1]
    weights = tilt_to(logs, cube, p)[0]
    if len(misses := np.abs(weights @ features[:, d:] - wanted)) and misses.max() > VISIBLE_MISS:
        k = misses.argmax()
        warn(
            f"no law with this p has these correlations, so the nearest is taken. It differs most for "
            f"{names[first[k]]} and {names[second[k]]}: {weights @ features[:, d + k]:.4f} in place of {wanted[k]:.4f}"
        )
    return with_p(cube, np.where(weights > 1e-15, weights, 0), p, "max-entropy")
