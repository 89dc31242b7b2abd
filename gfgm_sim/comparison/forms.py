"""Normals with the covariances of a law's indicators, in a form as compact as the law's."""

from functools import reduce

import numpy as np
from scipy import sparse

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.trees.forest import NO_PARENT
from gfgm_sim.bernoulli.trees.law import Markov
from gfgm_sim.model.normals import Normals
from gfgm_sim.numerics.types import FloatArray

MOST_FACTORS = 64
"""Each costs a multiplication for every risk in every draw."""
_POWER_STEPS = 3


def structured(law: Law) -> Normals | None:
    """With exactly the law's covariances, or None where it has no compact form."""
    if isinstance(law, Markov):
        return _on_forest(law)
    if law.is_exchangeable and law.d > 1:
        return _exchangeable(law)
    if parts := law.independent_parts(MOST_FACTORS):
        within = parts.weights @ (parts.chances * (1 - parts.chances))
        return _between_parts(parts.weights, parts.chances, within)
    match law.content():
        case ("reordered", Law() as inner, list(order)):
            form = structured(inner)
            return form and form.reordered(order)
        case ("mixture", weights, list(laws)):
            return _mixed(np.asarray(weights), laws)
    return None


def leading_factors(law: Law) -> Normals:
    """The largest principal components of any law, by subspace iteration. The rest is taken as independent."""
    variances = law.p * (1 - law.p)
    basis = np.random.default_rng(0).standard_normal((law.d, MOST_FACTORS))
    for _ in range(_POWER_STEPS):
        basis, _ = np.linalg.qr(law.cov_dot(basis))
    values, vectors = np.linalg.eigh(basis.T @ law.cov_dot(basis))
    loadings = basis @ vectors * np.sqrt(values.clip(min=0))
    return Normals.of_factors(loadings, (variances - (loadings**2).sum(axis=1)).clip(min=0))


def _between_parts(weights: FloatArray, chances: FloatArray, own: FloatArray) -> Normals:
    """A factor for each part of a mixture, which carries the distance of that part's means from the whole's."""
    return Normals.of_factors((chances - weights @ chances).T * np.sqrt(weights), own)


def _mixed(weights: FloatArray, laws: list[Law]) -> Normals | None:
    forms = [form for law in laws if (form := structured(law))]
    if len(forms) < len(laws) or len(laws) > MOST_FACTORS:
        return None
    d = laws[0].d
    within = (form.scaled(np.full(d, np.sqrt(weight))) for weight, form in zip(weights, forms, strict=True))
    return reduce(Normals.plus, within, _between_parts(weights, np.array([law.p for law in laws]), np.zeros(d)))


def _exchangeable(law: Law) -> Normals:
    """One common factor; or, for a negative covariance, independent normals less a part of their mean."""
    d = law.d
    variance, covariance = law.cov_dot(np.eye(d, 1))[:2, 0]
    if covariance >= 0:
        return Normals.of_factors(np.full((d, 1), np.sqrt(covariance)), np.full(d, max(variance - covariance, 0)))
    apart = variance - covariance
    part = 1 - np.sqrt(max(1 + d * covariance / apart, 0))
    the_mean = sparse.csr_array((np.full(d, 1 / d), (np.full(d, d), np.arange(d))), shape=(d + 1, d + 1))
    loadings = sparse.hstack([sparse.eye_array(d), sparse.csr_array(np.full((d, 1), -part))], format="csr")
    return Normals(the_mean, np.append(np.full(d, apart), 0), loadings, np.zeros(d))


def _on_forest(law: Markov) -> Normals:
    """Each node is its regression on its parent plus an independent rest. The hidden normals are the inner nodes."""
    forest = law.forest
    nodes, variances = np.arange(len(forest)), forest.marginals.prod(axis=1)
    slopes = forest.transitions[:, 1, 1] - forest.transitions[:, 0, 1]  # 0 at a root.
    rests = (variances - slopes**2 * variances[forest.parents]).clip(min=0)
    children = nodes[forest.parents != NO_PARENT]
    on_parents = sparse.csr_array((slopes[children], (children, forest.parents[children])), shape=(len(nodes),) * 2)

    is_inner = np.isin(nodes, forest.parents)
    inner = nodes[is_inner]
    on_inner = sparse.diags_array(1.0 * is_inner) + sparse.diags_array(1.0 * ~is_inner) @ on_parents
    loadings = sparse.csr_array(on_inner)[law.node_of][:, inner]
    return Normals(on_parents[inner][:, inner], rests[inner], loadings, (rests * ~is_inner)[law.node_of])
