"""The families of laws that can be fitted. Each returns its best law."""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize, stats

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.bits import outcomes
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bernoulli.symmetric import Symmetric, add_risk
from gfgm_sim.bernoulli.trees import tree as law_on_tree
from gfgm_sim.errors import InputError
from gfgm_sim.fitting.atoms import atoms_of
from gfgm_sim.fitting.classes import find_classes
from gfgm_sim.fitting.dense_likelihood import dense_likelihood
from gfgm_sim.fitting.likelihood import P_RANGE, P_STARTS, Likelihood, LogLikelihood, Maximum, aic, maximise
from gfgm_sim.fitting.projection import tilt_to
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tree_search import Edge, best_forest
from gfgm_sim.model.copula import GFGM
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import CELLS_IN_CACHE, TINY
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits

_PILOT_STEPS, _STEPS = 15, 600
_PILOT_CELLS = 2**24
"""Rows times outcomes. Of more, a part is enough to choose a start: 4,096 rows of 12 risks."""
_LEAST_WEIGHT = 1e-9
"""A smaller weight is one that the search was taking to 0."""
_USUAL_TRIALS = 10
"""About so many values of an exchangeable law's ``p`` are tried."""
_P_TOLERANCE = 2e-3
"""Well below the sampling error of ``p``."""


class Model(NamedTuple):
    family: str
    law: Law
    survival: bool
    loglik: float
    parameters: int
    converged: bool = True
    edges: tuple[Edge, ...] = ()

    @property
    def copula(self) -> GFGM:
        return GFGM(self.law, self.survival)

    @property
    def aic(self) -> float:
        return aic(self.loglik, self.parameters)


Family: TypeAlias = Callable[[Ranks, FloatArray | None, list[bool]], Model]
"""From the ranks, ``p`` if it is given, and the values of ``survival`` to try."""


def dense(ranks: Ranks, p: FloatArray | None, orientations: list[bool]) -> Model:
    """Any law at all. The orientation that starts better goes first, and the other only while it could catch up."""
    d, free_p = ranks.d, p is None
    limits.DENSE_FITTED_RISKS.check(d)
    limits.DENSE_FITTED_CELLS.check(ranks.n * 2**d)
    cube = outcomes(np.arange(2**d), d).astype(float)
    some_rows = ranks.thinned(math.ceil(ranks.n * 2**d / _PILOT_CELLS))
    starts = {each: _best_start(dense_likelihood(some_rows, each, free_p), cube, p) for each in orientations}

    maxima: dict[bool, Maximum] = {}
    for each in sorted(orientations, key=lambda each: -starts[each].loglik):
        likelihood, start = dense_likelihood(ranks, each, free_p), starts[each]
        rival = max((maximum.loglik for maximum in maxima.values()), default=-math.inf)
        maxima[each] = maximise(likelihood, cube, start.weights, start.p, free_p=free_p, steps=_STEPS, to_beat=rival)
    survival = max(orientations, key=lambda each: maxima[each].loglik)
    best = maxima[survival]

    kept = best.weights > _LEAST_WEIGHT
    weights = np.exp(tilt_to(np.log(best.weights[kept]), cube[kept], best.p))
    law = Atomic(cube[kept], weights, name="fitted", p=best.p.copy())
    parameters = 2**d - 1 if free_p else 2**d - 1 - d
    return Model("dense", law, survival, best.loglik, parameters, best.converged)


def _best_start(likelihood: Likelihood, cube: FloatArray, p: FloatArray | None) -> Maximum:
    """After a few steps from independence."""
    starts = [np.full(cube.shape[1], share) for share in P_STARTS] if p is None else [p]
    pilots = [
        maximise(likelihood, cube, Product(start).pmf(), start, free_p=p is None, steps=_PILOT_STEPS)
        for start in starts
    ]
    return max(pilots, key=lambda pilot: pilot.loglik)


def exchangeable(ranks: Ranks, p: FloatArray | None, survival: bool) -> Model:
    """A law of the count, and one ``p``."""
    d = ranks.d
    if p is not None and np.ptp(p) > 0:
        low, high = (f"{ranks.names[j]!r} has {p[j]:.12g}" for j in (p.argmin(), p.argmax()))
        raise InputError(f"an exchangeable law has one p for all risks, but {low} and {high}")
    limits.RECURSION_STEPS.check(_USUAL_TRIALS * ranks.n * d**2)

    @lru_cache
    def best_at(share: float) -> Maximum:
        counts = np.arange(d + 1)
        start = (stats.binom(d, share).pmf(counts) + 1 / (d + 1)) / 2
        likelihood = _count_likelihood(ranks, share, survival)
        return maximise(likelihood, counts[:, None] / d, start, np.array([share]), free_p=False, steps=_STEPS)

    def loss(share: float) -> float:
        return -best_at(share).loglik

    if p is None:
        share = float(optimize.minimize_scalar(loss, bounds=P_RANGE, options={"xatol": _P_TOLERANCE}).x)
    else:
        share = p[0]
    best = best_at(share)
    law = Symmetric(best.weights, "fitted exchangeable", share)
    parameters = d if p is None else d - 1
    return Model("exchangeable", law, survival, best.loglik, parameters, best.converged)


def _count_likelihood(ranks: Ranks, p: float, survival: bool) -> Likelihood:
    """Of the count's pmf, at one fixed ``p``."""
    densities = ranks.factors(np.full(ranks.d, p), survival).densities
    scales = densities.max(axis=1, keepdims=True)
    log_scale = np.log(scales).sum()
    parts = []
    for rows in chunks(ranks.n, ranks.d, CELLS_IN_CACHE):
        scaled = densities[..., rows] / scales[..., rows]
        parts.append(reduce(add_risk, scaled, np.ones((1, scaled.shape[-1]))))
    given_count = np.hstack(parts) + TINY

    def likelihood(weights: FloatArray, p: FloatArray) -> LogLikelihood:
        density = weights @ given_count
        return LogLikelihood(np.log(density).sum() + log_scale, given_count @ (1 / density), by_p=np.zeros(1))

    return likelihood


def few_atoms(ranks: Ranks, p: FloatArray | None, survival: bool) -> Model:
    """A few classes of rows, each with an outcome of its own from which some risks may stray."""
    classes = find_classes(ranks, p, survival)
    atoms = atoms_of(classes, ranks, p, survival)
    law = Atomic(atoms.support, atoms.weights, name="fitted", p=atoms.p.copy())
    parameters = classes.parameters + (ranks.d if p is None else 0)
    return Model("few-atoms", law, survival, atoms.loglik, parameters)


def tree(ranks: Ranks, p: FloatArray | None, survival: bool) -> Model:
    """A Markov law on a forest that the data chooses. Only a risk with an edge has a ``p`` to estimate."""
    best = best_forest(ranks, p, survival)
    parents, children, correlations = best.links
    by_position = list(zip(parents.tolist(), children.tolist(), correlations.tolist(), strict=True))
    edges = tuple(Edge(ranks.names[first], ranks.names[second], value) for first, second, value in by_position)
    parameters = len(edges) + (len(np.union1d(parents, children)) if p is None else 0)
    return Model("tree", law_on_tree(best.p, by_position), survival, best.loglik, parameters, best.converged, edges)


def _in_turn(in_one_orientation: Callable[[Ranks, FloatArray | None, bool], Model]) -> Family:
    def best_of_all(ranks: Ranks, p: FloatArray | None, orientations: list[bool]) -> Model:
        return min((in_one_orientation(ranks, p, each) for each in orientations), key=lambda model: model.aic)

    return best_of_all


FAMILIES: dict[str, Family] = {
    "dense": dense,
    "exchangeable": _in_turn(exchangeable),
    "few-atoms": _in_turn(few_atoms),
    "tree": _in_turn(tree),
}
