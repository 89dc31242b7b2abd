"""A law from a matrix of correlations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli import comonotone
from gfgm_sim.bernoulli.atomic import with_p
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.bits import outcomes
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.constraints import VISIBLE_MISS
from gfgm_sim.errors import InputError, warn
from gfgm_sim.fitting.annealing import annealed
from gfgm_sim.fitting.nearest import by_column_generation, nearest_weights
from gfgm_sim.fitting.projection import tilt_to
from gfgm_sim.fitting.reach import TargetsAt, explain_miss
from gfgm_sim.fitting.targets import Targets, WeightedOutcomes
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.model.splitting import risks_from, split_risks
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.labels import default_names, distinct, labels_of, probabilities_for
from gfgm_sim.support.matrices import read_matrix

MAX_ENTROPY = "max-entropy"

_MOST_LISTED_RISKS = 16
"""Up to here the law is solved for on all outcomes, which takes seconds."""
_WORTH_THE_ENTROPY = 1e-4
"""A law on few outcomes is preferred only if it takes this share off the distance to the targets."""
_LEAST_WEIGHT = 1e-15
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
    Beyond 16 risks, and up to 100, the law lives on a fixed sample of at most some 40,000 outcomes.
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
    first, second = np.nonzero(np.triu(~np.isnan(target), 1))

    def targets_at(p: FloatArray) -> Targets:
        by_risk = (
            spearman_loadings(p) if pearson is None else split_risks(risks.margins, p, survival).pearson_loadings()
        )
        return Targets(first, second, by_risk[first] * by_risk[second], target[first, second])

    return max_entropy(chances, targets_at, names).labelled(labels)


def max_entropy(p: FloatArray, targets_at: TargetsAt, names: Sequence[str]) -> Law:
    """The law with the correlations ``targets_at(p)``, or else the nearest, with a warning that tries other ``p``."""
    targets = targets_at(p)
    is_listed = len(p) <= _MOST_LISTED_RISKS
    with one_blas_thread():  # The order of a sum's terms must not steer the search.
        law = _on_all_outcomes(p, targets) if is_listed else _on_drawn_outcomes(p, targets)
    if _misses(law, targets).max(initial=0) > VISIBLE_MISS:
        warn(explain_miss(p, targets, targets.reached(law.cov()), names, targets_at, is_proven=is_listed))
    return law


def _on_all_outcomes(p: FloatArray, targets: Targets) -> Law:
    d = len(p)
    cube = outcomes(np.arange(2**d), d)
    centred = cube - p
    features = np.hstack([centred, targets.products(centred)])

    nearest = nearest_weights(centred, targets)
    logs = tilt_to(np.zeros(2**d), features, nearest @ features / nearest.sum())
    weights = np.exp(tilt_to(logs, cube.astype(float), p))  # So far p was met only in least squares.
    return _as_law(WeightedOutcomes(cube > 0, weights), p)


def _on_drawn_outcomes(p: FloatArray, targets: Targets) -> Law:
    if not np.any(targets.loadings * targets.wanted):
        independent = Product(p)
        independent.name = MAX_ENTROPY
        return independent
    drawn = annealed(p, targets.as_matrices(len(p)))
    law = _as_law(drawn, p)
    misses = _misses(law, targets)
    if misses.max() <= VISIBLE_MISS:
        return law

    # The targets are on the edge of the class or past it, where few outcomes carry the law.
    comonotone_support, _ = comonotone(p).atoms()
    heaviest_first = drawn.support[np.argsort(-drawn.weights, kind="stable")]
    sparse = _as_law(by_column_generation(p, targets, np.vstack([comonotone_support > 0, heaviest_first])), p)
    is_nearer = np.linalg.norm(_misses(sparse, targets)) < (1 - _WORTH_THE_ENTROPY) * np.linalg.norm(misses)
    return sparse if is_nearer else law


def _as_law(found: WeightedOutcomes, p: FloatArray) -> Law:
    return with_p(found.support, np.where(found.weights > _LEAST_WEIGHT, found.weights, 0), p, MAX_ENTROPY)


def _misses(law: Law, targets: Targets) -> FloatArray:
    return np.abs(targets.reached(law.cov()) - targets.wanted)
