"""The families of laws that can be fitted. Each returns its best law for one orientation."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law, outcomes
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bernoulli.symmetric import Symmetric, add_risk
from gfgm_sim.errors import InputError
from gfgm_sim.fitting.atoms import atoms_of
from gfgm_sim.fitting.classes import find_classes
from gfgm_sim.fitting.likelihood import P_RANGE, Likelihood, Point, maximise
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tilting import tilt_to
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import chunks

_STARTS = (0.5, 0.2, 0.8)
_SCOUTING_STEPS, _STEPS = 15, 600
_DUST = 1e-9


class Model(NamedTuple):
    family: str
    law: Law
    survival: bool
    loglik: float
    parameters: int
    converged: bool = True

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.loglik


def dense(ranks: Ranks, p: Array | None, survival: bool) -> Model:
    """Any law at all."""
    d = ranks.d
    limits.DENSE_FITTED_RISKS.check(d)
    limits.DENSE_FITTED_CELLS.check(ranks.n * 2**d)
    cube, likelihood = outcomes(np.arange(2**d), d).astype(float), _dense_likelihood(ranks, survival)
    starts = [np.full(d, each) for each in _STARTS] if p is None else [p]
    scouts = [
        maximise(likelihood, cube, Point(0, Product(each).pmf(), each), p is None, _SCOUTING_STEPS) for each in starts
    ]
    best = maximise(likelihood, cube, max(scouts, key=lambda scout: scout.loglik), p is None, _STEPS)
    kept = best.weights > _DUST
    law = Atomic(cube[kept], tilt_to(np.log(best.weights[kept]), cube[kept], best.p)[0], "fitted", best.p.copy())
    return Model("dense", law, survival, best.loglik, 2**d - 1 - d * (p is not None), best.converged)


def _dense_likelihood(ranks: Ranks, survival: bool) -> Likelihood:
    """The sum over outcomes is a matrix product of tables for the two halves of the risks."""
    halves = np.array_split(np.arange(ranks.d), 2)
    factors_at = lru_cache(1)(lambda p: ranks.factors(np.array(p), survival))

    def likelihood(weights: Array, p: Array) -> tuple[float, Array, Array]:
        factors, slopes = factors_at(tuple(p))
        matrix = weights.reshape(2 ** len(halves[1]), -1)
        loglik, by_weight, by_p = 0.0, np.zeros(matrix.shape), np.zeros(ranks.d)
        for rows in chunks(ranks.n, matrix.shape[1], 2**15):
            low, high = (reduce(_with_risk, factors[half, :, rows]) for half in halves)
            others = matrix.T @ high, matrix @ low
            density = (low * others[0]).sum(axis=0)
            loglik += np.log(density).sum()
            by_weight += (high / density) @ low.T
            for half, table, other in zip(halves, (low, high), others, strict=True):
                on, posterior = outcomes(np.arange(len(table)), len(half)).T, table * other / density
                states = np.stack([(1.0 - on) @ posterior, on @ posterior], axis=1)
                by_p[half] += (states * slopes[half, :, rows] / factors[half, :, rows]).sum(axis=(1, 2))
        return loglik, by_weight.ravel(), by_p

    return likelihood


def _with_risk(table: Array, factor: Array) -> Array:
    return (factor[:, None] * table).reshape(-1, table.shape[1])


def exchangeable(ranks: Ranks, p: Array | None, survival: bool) -> Model:
    """A law of the count, and one ``p``."""
    d = ranks.d
    if p is not None and np.ptp(p) > 0:
        low, high = (f"{ranks.names[j]!r} has {p[j]:.12g}" for j in (p.argmin(), p.argmax()))
        raise InputError(f"an exchangeable law has one p for all risks, but {low} and {high}")
    limits.RECURSION_STEPS.check(10 * ranks.n * d**2)

    @lru_cache
    def best_at(share: float) -> Point:
        factors = ranks.factors(np.full(d, share), survival)[0]
        scales = factors.max(axis=1, keepdims=True)
        blocks = ((factors[..., rows] / scales[..., rows]) for rows in chunks(ranks.n, d, 2**15))
        table = np.hstack([reduce(add_risk, block, np.ones((1, block.shape[-1]))) for block in blocks]) + 1e-300
        offset = np.log(scales).sum()

        def likelihood(weights: Array, p: Array) -> tuple[float, Array, Array]:
            density = weights @ table
            return np.log(density).sum() + offset, table @ (1 / density), np.zeros(1)

        start = Point(0, (stats.binom(d, share).pmf(np.arange(d + 1)) + 1 / (d + 1)) / 2, np.array([share]))
        return maximise(likelihood, np.arange(d + 1)[:, None] / d, start, False, _STEPS)

    if p is None:
        found = optimize.minimize_scalar(lambda share: -best_at(share).loglik, bounds=P_RANGE, options={"xatol": 2e-3})
    best = best_at(float(found.x) if p is None else p[0])
    law = Symmetric(best.weights, "fitted exchangeable", best.p[0])
    return Model("exchangeable", law, survival, best.loglik, d - (p is not None), best.converged)


def few_atoms(ranks: Ranks, p: Array | None, survival: bool) -> Model:
    """A few classes of rows, each with an outcome of its own from which some risks may stray."""
    classes = find_classes(ranks, p, survival)
    atoms = atoms_of(classes, ranks, p, survival)
    law = Atomic(atoms.support, atoms.weights, "fitted", atoms.p.copy())
    return Model("few-atoms", law, survival, atoms.loglik, classes.parameters + ranks.d * (p is None))


FAMILIES: dict[str, Callable[[Ranks, Array | None, bool], Model]] = {
    "dense": dense,
    "exchangeable": exchangeable,
    "few-atoms": few_atoms,
}
