"""The Gaussian or Student copula that has the stated correlations, and else a GFGM copula's Spearman rho."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.constraints import CorrelationConstraint
from gfgm_sim.comparison import forms
from gfgm_sim.comparison.pearson import CORRELATIONS, pearson_curves
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.copula import GFGM, spearman_loadings
from gfgm_sim.model.elliptical import Elliptical
from gfgm_sim.model.normals import Normals
from gfgm_sim.model.spearman import correlation_for, rho_of
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.matrices import nearest_correlations

_ALWAYS_A_MATRIX = 300
"""Up to so many risks, draws from a full matrix cost little more than those from a compact form."""
_LARGEST_MATRIX = 1500
"""A draw from a matrix costs ``d^2 / 2`` steps, so a larger law without structure gets its leading factors."""
_PROBED_RISKS = 64
"""Without a matrix, the match is measured on all pairs that include one of so many risks."""
_SETTLED = 1e-7
"""No sample can tell correlations apart that differ by less."""
_VISIBLE_MISS = 1e-3
"""A stated correlation has two or three decimals."""


class Match(NamedTuple):
    copula: Elliptical
    rho_error: float
    """The largest distance of a pair's correlation from the stated one, or else of its rho from the book's."""
    how: str = ""
    """What replaces the matched matrix, if anything does."""


def matched(copula: GFGM, df: float) -> Match:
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
    return Match(Elliptical(Normals.of_matrix(matrix), df), float(errors.max()), how)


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
        if miss > max(worst_miss, _VISIBLE_MISS):
            how = f"{reached:.3g} in place of {constraint}, as it cannot meet all that is stated"
        worst_miss = max(worst_miss, miss)
    error = np.abs(rho_of(matrix, df) - rho)[~is_stated].max(initial=worst_miss)
    return Match(Elliptical(Normals.of_matrix(matrix), df), float(error), how)


def _by_form(copula: GFGM, indicators: Normals, df: float, how: str) -> Match:
    """A GFGM rho is at most 3/8, where the normals' correlation is nearly proportional to it. One slope serves."""
    d, loadings = copula.d, spearman_loadings(copula.p)
    by_p = np.argsort(copula.p, kind="stable")
    probes = np.zeros((d, _PROBED_RISKS))
    probes[by_p[np.linspace(0, d - 1, _PROBED_RISKS).astype(int)], np.arange(_PROBED_RISKS)] = 1
    is_pair = probes == 0
    rho = (loadings[:, None] * copula.law.cov_dot(loadings[:, None] * probes))[is_pair]

    slope = float(rho @ correlation_for(rho, df) / (rho @ rho)) if np.abs(rho).max() > _SETTLED else 1.0
    shared = indicators.scaled(np.sqrt(slope) * loadings)
    shared_variances = slope * loadings**2 * copula.p * (1 - copula.p)
    normals = shared._replace(own=shared.own + 1 - shared_variances)
    error = np.abs(rho_of(normals.cov_dot(probes)[is_pair], df) - rho).max()
    return Match(
        Elliptical(normals, df), float(error), f"{how}, checked on every pair with one of {_PROBED_RISKS} risks"
    )
