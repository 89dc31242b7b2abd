"""The Gaussian or Student copula that has the stated correlations, and else another copula's Spearman rho."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.constraints import CorrelationConstraint
from gfgm_sim.comparison import forms
from gfgm_sim.comparison.pearson import CORRELATIONS, pearson_curves
from gfgm_sim.errors import InputError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.archimedean import Archimedean
from gfgm_sim.model.copula import GFGM, spearman_loadings
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.elliptical import Elliptical
from gfgm_sim.model.loadings import one_factor_of
from gfgm_sim.model.normals import Normals
from gfgm_sim.model.spearman import correlation_for, rho_of
from gfgm_sim.model.state_copula import StateCopula
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.factors import NormalFactors
from gfgm_sim.support.matrices import nearest_correlations

_ALWAYS_A_MATRIX = 300
"""Up to so many risks, draws from a full matrix cost little more than those from a compact form."""
_LARGEST_MATRIX = 1500
"""A draw from a matrix costs ``d^2 / 2`` steps, so a larger law without structure gets its leading factors."""
_PROBED_RISKS = 64
"""Without a matrix, the match is measured on all pairs that include one of so many risks."""
_SETTLED = 1e-7
"""No sample can tell correlations apart that differ by less."""
VISIBLE_MISS = 1e-3
"""A stated correlation has two or three decimals."""


class Match(NamedTuple):
    copula: DrawsOnlyCopula
    rho_error: float
    """The largest distance of a pair's correlation from the stated one, or else of its rho from the book's."""
    rho: FloatArray
    """What it has for each pair, or for each that was probed."""
    how: str = ""
    """What replaces the matched matrix, if anything does."""
    factored: DrawsOnlyCopula | None = None
    """The same copula with its common factors, if it has them, for exact results."""


def matched(copula: StateCopula | DrawsOnlyCopula, df: float) -> Match:
    if isinstance(copula, GFGM):
        return _to_gfgm(copula, df)
    if isinstance(copula, Archimedean):
        rho = type(copula)(2, copula.theta).spearman()[0, 1:]
        loading = np.sqrt(correlation_for(rho, df).clip(0, 1 - _SETTLED))
        factored = _with_factors(NormalFactors(loading.repeat(copula.d), df))
        return Match(factored, 0.0, rho, factored=factored)
    if isinstance(copula, Elliptical):
        return _by_factors(copula.factors, df) if copula.factors else by_matrix(copula.spearman(), df)
    raise InputError(f"compare needs a GFGM, Gaussian, Student, Gumbel or Clayton copula; got {copula.name}")


def _to_gfgm(copula: GFGM, df: float) -> Match:
    if copula.d <= _ALWAYS_A_MATRIX:
        return by_matrix(copula.spearman(), df)
    if form := forms.structured(copula.law):
        return _by_form(copula, form, df, "normals with the law's own structure")
    if copula.d <= _LARGEST_MATRIX:
        return by_matrix(copula.spearman(), df)
    return _by_form(copula, forms.leading_factors(copula.law), df, f"the law's {forms.MOST_FACTORS} largest factors")


def by_matrix(rho: FloatArray, df: float) -> Match:
    matrix, how = correlation_for(rho, df), ""
    np.fill_diagonal(matrix, 1)
    if np.linalg.eigvalsh(matrix)[0] < 0:
        matrix = nearest_correlations(matrix)
        how = "the nearest correlation matrix, as the matched one is not positive semi-definite"
    errors = np.abs(rho_of(matrix, df) - rho)
    np.fill_diagonal(errors, 0)
    return _of_matrix(matrix, df, float(errors.max()), how)


def matched_to_stated(
    risks: Risks,
    rho: FloatArray,
    spearman: list[CorrelationConstraint],
    pearson: list[CorrelationConstraint],
    df: float,
) -> Match:
    """A pair keeps the book's ``rho`` as far as what is stated allows. In a conflict, the free pairs give way."""
    constraints = [*spearman, *pearson]
    curves = [rho_of(CORRELATIONS, df)] * len(spearman)
    if pearson:
        curves += pearson_curves(risks, [(constraint.first, constraint.second) for constraint in pearson], df)

    matrix, is_held = correlation_for(rho, df), np.eye(risks.d, dtype=bool)
    np.fill_diagonal(matrix, 1)
    is_stated = is_held.copy()
    for constraint, curve in zip(constraints, curves, strict=True):
        both_ways = [constraint.first, constraint.second], [constraint.second, constraint.first]
        low, high = np.interp([constraint.low, constraint.high], curve, CORRELATIONS)
        matrix[both_ways] = matrix[both_ways].clip(low, high)
        is_held[both_ways] = (matrix[both_ways] == low) | (matrix[both_ways] == high)
        is_stated[both_ways] = True

    how = ""
    if np.linalg.eigvalsh(matrix)[0] < -_SETTLED:
        matrix = nearest_correlations(matrix, is_held)
        how = "the nearest correlation matrix, in which any pairs that are not stated give way first"
    worst_miss = 0.0
    for constraint, curve in zip(constraints, curves, strict=True):
        reached = np.interp(matrix[constraint.first, constraint.second], CORRELATIONS, curve)
        miss = max(constraint.low - reached, reached - constraint.high)
        if miss > max(worst_miss, VISIBLE_MISS):
            how = f"{reached:.3g} in place of {constraint}, as it cannot meet all that is stated"
        worst_miss = max(worst_miss, miss)
    error = np.abs(rho_of(matrix, df) - rho)[~is_stated].max(initial=worst_miss)
    return _of_matrix(matrix, df, float(error), how)


def _of_matrix(matrix: FloatArray, df: float, rho_error: float, how: str) -> Match:
    loading = one_factor_of(matrix)
    factored = None if loading is None else _with_factors(NormalFactors(loading, df))
    rho = rho_of(matrix[np.triu_indices(len(matrix), 1)], df)
    return Match(Elliptical(Normals.of_matrix(matrix), df), rho_error, rho, how, factored)


def _with_factors(factors: NormalFactors) -> Elliptical:
    copula = Elliptical(Normals.of_common_factors(factors), factors.df)
    copula.factors = factors
    return copula


def _by_factors(factors: NormalFactors, df: float) -> Match:
    """At one rho, the normals' correlations for two ``df`` are nearly proportional, so the loadings are scaled."""
    probes = _probes(np.abs(factors.loading))

    def correlations(of: NormalFactors) -> FloatArray:
        return Normals.of_common_factors(of).cov_dot(probes)[probes == 0]

    rho = rho_of(given := correlations(factors), factors.df)
    loading = factors.loading * np.sqrt(_slope(given, correlation_for(rho, df)))
    scaled = NormalFactors(loading.clip(_SETTLED - 1, 1 - _SETTLED), df, factors.sectors)
    reached = rho_of(correlations(scaled), df)
    error, factored = float(np.abs(reached - rho).max(initial=0)), _with_factors(scaled)
    return Match(factored, error, reached, "the book's own factors" if error > VISIBLE_MISS else "", factored)


def _probes(key: FloatArray) -> FloatArray:
    """A column of the identity for each probed risk. They are spread evenly over the order of ``key``."""
    d, count = len(key), min(len(key), _PROBED_RISKS)
    probes = np.zeros((d, count))
    probes[np.argsort(key, kind="stable")[np.linspace(0, d - 1, count).astype(int)], np.arange(count)] = 1
    return probes


def _slope(x: FloatArray, y: FloatArray) -> float:
    """Of the least-squares line through the origin."""
    return float(x @ y / (x @ x)) if np.abs(x).max(initial=0) > _SETTLED else 1.0


def _by_form(copula: GFGM, indicators: Normals, df: float, how: str) -> Match:
    """A GFGM rho is at most 3/8, where the normals' correlation is nearly proportional to it. One slope serves."""
    loadings, probes = spearman_loadings(copula.p), _probes(copula.p)
    is_pair = probes == 0
    rho = (loadings[:, None] * copula.law.cov_dot(loadings[:, None] * probes))[is_pair]

    slope = _slope(rho, correlation_for(rho, df))
    shared = indicators.scaled(np.sqrt(slope) * loadings)
    shared_variances = slope * loadings**2 * copula.p * (1 - copula.p)
    normals = shared._replace(own=shared.own + 1 - shared_variances)
    reached = rho_of(normals.cov_dot(probes)[is_pair], df)
    how = f"{how}, checked on every pair with one of {_PROBED_RISKS} risks"
    return Match(Elliptical(normals, df), float(np.abs(reached - rho).max()), reached, how)
