"""The Gaussian, Student, Gumbel and Clayton copulas, as ``[dependence]`` and the risks' loadings state them."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.analysis.problem import Correlations
from gfgm_sim.analysis.vasicek import basel_correlation
from gfgm_sim.comparison.latent import latent_correlations
from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.portfolio.copula_keys import BASEL, ELLIPTICAL, CopulaKeys
from gfgm_sim.files.portfolio.correlations import full_matrix
from gfgm_sim.files.portfolio.risks import Book, Risk
from gfgm_sim.files.portfolio.structures import counted, span, stated_sectors
from gfgm_sim.model.archimedean import Clayton, Gumbel
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.elliptical import Gaussian, StudentT
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits

_LOADING, _SECTORS, _MATRIX = "loading", "within and between", "[[correlation]]"


class StatedCopula(NamedTuple):
    copula: DrawsOnlyCopula
    words: str
    """What the keys were taken to mean."""


def read_copula(keys: CopulaKeys, book: Book, correlations: Correlations) -> StatedCopula:
    ways = _ways(keys, book, correlations)
    if ways == [_MATRIX]:
        copula, words = _of_correlations(keys, book, correlations)
    elif ways == [_SECTORS]:
        copula, words = _of_sectors(keys, book)
    elif _LOADING in ways or keys.correlation == BASEL:
        copula, words = _of_loadings(keys, book)
    else:
        copula, words = exchangeable_copula(keys, len(book.names))
    return StatedCopula(copula, f"The {copula.name} copula: {words}.")


def exchangeable_copula(keys: CopulaKeys, d: int) -> StatedCopula:
    """Where one number holds for every pair: ``correlation``, ``kendall`` or ``theta``."""
    if keys.copula in ELLIPTICAL:
        return _equally_correlated(keys, d, _shared_correlation(keys))
    is_gumbel = keys.copula == "gumbel"
    theta = _theta(keys)
    copula = (Gumbel if is_gumbel else Clayton)(d, theta, keys.survival)
    tau = 1 - 1 / theta if is_gumbel else theta / (theta + 2)
    tail = "large" if is_gumbel != keys.survival else "small"
    return StatedCopula(copula, f"Kendall's tau is {tau:.3g}; {tail} losses come together")


def _ways(keys: CopulaKeys, book: Book, correlations: Correlations) -> list[str]:
    """What states the strength of the dependence. Only loadings go with another way, which fills their gaps."""
    is_stated = {key: getattr(keys, key) is not None for key in ("correlation", "kendall", "theta")} | {
        _SECTORS: keys.within is not None or keys.between is not None,
        _MATRIX: any(correlations.values()),
        _LOADING: any(risk.loading is not None for risk in book.risks),
    }
    ways = [way for way, stated in is_stated.items() if stated]
    if keys.copula not in ELLIPTICAL:
        if misplaced := [way for way in ways if way in (_MATRIX, _LOADING)]:
            raise InputError(
                f'copula = "{keys.copula}" ties every pair alike, so {misplaced[0]} has no meaning; '
                'give only theta or kendall, or take copula = "gaussian" or "student"'
            )
        if not ways:
            raise InputError(f'copula = "{keys.copula}" needs theta or kendall, such as kendall = 0.3')
    if not ways:
        raise InputError(
            f'copula = "{keys.copula}" needs its correlations: correlation = 0.25 for every pair, or "{BASEL}" for '
            "loans; or within and between; or each risk's loading; or a matrix under [[correlation]]"
        )
    if len(ways) > 1 and ways not in (["correlation", _LOADING], ["kendall", _LOADING]):
        raise InputError(f"the dependence is stated twice, by {ways[0]} and by {ways[1]}; keep one")
    return ways


def _theta(keys: CopulaKeys) -> float:
    if keys.theta is not None:
        return keys.theta
    assert keys.kendall is not None
    if keys.copula == "gumbel":
        if not 0 <= keys.kendall < 1:
            raise InputError(f"kendall must be at least 0 and below 1 for a Gumbel copula; got {keys.kendall:g}")
        return 1 / (1 - keys.kendall)
    if not 0 < keys.kendall < 1:
        raise InputError(f"kendall must be above 0 and below 1 for a Clayton copula; got {keys.kendall:g}")
    return 2 * keys.kendall / (1 - keys.kendall)


def _shared_correlation(keys: CopulaKeys) -> float:
    if keys.kendall is not None:
        return math.sin(math.pi / 2 * keys.kendall)
    assert isinstance(keys.correlation, float)
    return keys.correlation


def _equally_correlated(keys: CopulaKeys, d: int, correlation: float) -> StatedCopula:
    words = f"the scores of every pair have a correlation of {correlation:.4g}"
    if 0 <= correlation < 1:
        return StatedCopula(_one_factor(keys, np.full(d, math.sqrt(correlation))), words)
    if correlation * (d - 1) < -1:
        raise InputError(f"{d:,} risks cannot all have a correlation below {-1 / (d - 1):.4g}; got {correlation:.4g}")
    limits.CORRELATED_RISKS.check(d)
    return StatedCopula(_of_matrix(keys, np.where(np.eye(d), 1, correlation), stated=None), words)


def _of_loadings(keys: CopulaKeys, book: Book) -> StatedCopula:
    """A risk's own loading comes first."""
    loading = np.array([math.nan if risk.loading is None else risk.loading for risk in book.risks])
    lacking = [risk for risk in book.risks if risk.loading is None]
    shared_key = "correlation" if keys.correlation is not None else "kendall" if keys.kendall is not None else None
    if not lacking:
        if shared_key:
            warn(f"every risk has its own loading, so {shared_key} under [dependence] is not used")
        return StatedCopula(_one_factor(keys, loading), f"one factor, with loadings of {span(loading.tolist())}")
    if not shared_key:
        raise InputError(f"{lacking[0].name!r} has no loading; give it one, or set correlation for the risks without")

    if keys.correlation == BASEL:
        correlation = basel_correlation(np.array([_pd(risk) for risk in lacking]))
        words = f"one factor, with Basel's corporate asset correlation of each PD, {span(correlation.tolist())}"
    else:
        correlation = np.array([_shared_correlation(keys)])
        words = f"one factor, with a correlation of {correlation[0]:.4g}"
        if not 0 <= correlation[0] < 1:
            raise InputError(f"beside loadings, {shared_key} must be at least 0 and below 1")
    loading[np.isnan(loading)] = np.sqrt(correlation)
    if own := len(book.risks) - len(lacking):
        words += f", except for {counted(own, 'risk')} with a stated loading"
    return StatedCopula(_one_factor(keys, loading), words)


def _pd(risk: Risk) -> float:
    """The chance of any loss. A loan in default loses for certain."""
    low, high = risk.margin.support
    no_loss, pd = risk.margin.cdf_and_sf(np.zeros(1))
    if low < 0 or (no_loss[0] == 0 and low < high):
        raise InputError(
            f'correlation = "{BASEL}" is for loans, and {risk.name!r} has no probability of default; '
            "give it a loading of its own"
        )
    return float(pd[0])


def _of_sectors(keys: CopulaKeys, book: Book) -> StatedCopula:
    if keys.within is None or keys.between is None:
        raise InputError("within and between go together, such as within = 0.3 and between = 0.1")
    sector_of, within = stated_sectors(book, keys.within, needed_by="within")
    arguments = sector_of, within, keys.between
    copula = Gaussian.sectors(*arguments) if keys.df is None else StudentT.sectors(*arguments, keys.df)
    stated = list(within.values()) if isinstance(within, dict) else [within]
    return StatedCopula(
        copula,
        f"{counted(len(set(sector_of.values())), 'sector')}; the scores have a correlation of {span(stated)} "
        f"within a sector and {keys.between:.3g} between sectors",
    )


def _of_correlations(keys: CopulaKeys, book: Book, correlations: Correlations) -> StatedCopula:
    (coefficient, stated), *others = [(kind, given) for kind, given in correlations.items() if given]
    if others:
        raise InputError(f"[[correlation]] gives both {coefficient} and {others[0][0]}; this copula takes only one")
    df = math.inf if keys.df is None else keys.df
    origin = "" if coefficient == "latent" else f", converted from {coefficient.title()}'s"
    d = len(book.names)
    pairs_are_alike = list(stated) == ["all"] and (coefficient != "pearson" or len(set(map(id, book.margins))) == 1)
    if pairs_are_alike:  # One pair stands for all, so the book may have any size.
        pair = full_matrix(stated, coefficient, ["one risk", "another"])
        correlation = float(latent_correlations(pair, coefficient, [book.margins[0]] * 2, df)[0, 1])
        copula, words = _equally_correlated(keys, d, correlation)
        return StatedCopula(copula, words + origin)
    matrix = full_matrix(stated, coefficient, book.names)
    latent = latent_correlations(matrix, coefficient, book.margins, df)
    words = f"the scores have correlations of {span(latent[np.triu_indices(d, 1)].tolist())}{origin}"
    return StatedCopula(_of_matrix(keys, latent, matrix), words)


def _one_factor(keys: CopulaKeys, loading: FloatArray) -> DrawsOnlyCopula:
    return Gaussian.one_factor(loading) if keys.df is None else StudentT.one_factor(loading, keys.df)


def _of_matrix(keys: CopulaKeys, latent: FloatArray, stated: FloatArray | None) -> DrawsOnlyCopula:
    copula = Gaussian(latent) if keys.df is None else StudentT(latent, keys.df)
    copula.unconverted = stated
    return copula
