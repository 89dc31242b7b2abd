"""Every factor copula in one form: risk ``j`` takes the rank of the score ``(loading_j F + own_j e_j) * scale``.

The noises ``e_j`` are independent. The factor ``F`` of the risk's sector and the scale are functions of a few
independent standard normals, so that a method of simulation can spread or shift those without knowing the copula.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats
from scipy.interpolate import CubicSpline

from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.numerics.stable import log_kanter
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling import kernels, tables
from gfgm_sim.sampling.factors import Factors, Frailty, NormalFactors
from gfgm_sim.sampling.polynomials import Whole
from gfgm_sim.sampling.sampler import NO_STREAM, NO_WORDS
from gfgm_sim.sampling.scores import Ranks
from gfgm_sim.support.compiling import compiled

_KNOTS = np.linspace(-12, 12, 4097)
"""Of a spline in a standard normal, which lies beyond them with a chance of 1e-33."""
_CELLS_AT_A_TIME = 2**15
"""Fresh memory for a whole block's ranks would cost as much as finding them."""
_LOG_OF_TINY = -40.0
"""Below ``exp`` of this, a gamma cdf equals the first term of its series."""


class Noise:
    """Draws of one of SciPy's standard distributions, from its table."""

    def __init__(self, name: str) -> None:
        self.distribution = getattr(stats, name)()
        self._kind = Whole(as_margin(self.distribution))
        self._tables = tables.build([self._kind])

    def of(self, words: WordArray) -> FloatArray:
        return self._read(words.shape, NO_STREAM, np.ascontiguousarray(words))

    def of_normals(self, normals: FloatArray) -> FloatArray:
        """At the ranks of these standard normals."""
        if self is noise_named("norm"):
            return normals
        return self.of(_normal_ranks().words(normals, np.ones(normals.shape[1])))

    def draw(self, rows: int, n: int, stream: WordArray) -> FloatArray:
        return self._read((rows, n), stream, NO_WORDS)

    def _read(self, shape: tuple[int, ...], stream: WordArray, words: WordArray) -> FloatArray:
        values, states = np.empty(shape), np.zeros(shape, np.uint8)
        kinds, sums = np.zeros(shape[0], int), np.empty(shape[1])
        if beyond := kernels.draw_losses(self._tables, kinds, states, stream, words, values, 0, sums):
            row, draw, word = np.array(beyond, np.uint64).T
            values[row, draw] = tables.exact_values(self._kind, states[row, draw], word)
        return values


noise_named = cache(Noise)


@cache
def _normal_ranks() -> Ranks:
    return Ranks(special.ndtr)


class Common(NamedTuple):
    """What the risks have in common, with a column for each draw."""

    factors: FloatArray
    """With a row for each sector."""
    scales: FloatArray


class FactorScores(ABC):
    """All scores have one law, whose median is 0.

    Attributes:
        normals: How many standard normals decide what the risks have in common.
        leading: How many of those, from the first on, act on every risk.
    """

    loading: FloatArray
    own: FloatArray
    sector_of: IntArray
    noise: Noise
    normals: int
    leading: int

    @abstractmethod
    def common(self, normals: FloatArray) -> Common: ...

    @abstractmethod
    def cdf(self, scores: FloatArray) -> FloatArray: ...

    @abstractmethod
    def sf(self, scores: FloatArray) -> FloatArray: ...

    @abstractmethod
    def isf(self, tails: FloatArray) -> FloatArray: ...

    @cached_property
    def ranks(self) -> Ranks:
        return Ranks(self.cdf, self.sf)

    def words(self, normals: FloatArray, noises: FloatArray) -> WordArray:
        """The risks' ranks. ``noises`` has a row for each risk, and they take its memory."""
        factors, scales = self.common(normals)
        _add_factors(noises, self.own, self.loading, self.sector_of, factors)
        words, rows = noises.view(np.uint64), _CELLS_AT_A_TIME // len(scales) + 1
        for start in range(0, len(noises), rows):
            words[start : start + rows] = self.ranks.words(noises[start : start + rows], scales)
        return words


@compiled
def _add_factors(
    noises: FloatArray, own: FloatArray, loading: FloatArray, sector_of: IntArray, factors: FloatArray
) -> None:
    for j in range(len(noises)):
        row, factor, on_noise, on_factor = noises[j], factors[sector_of[j]], own[j], loading[j]
        for i in range(len(row)):
            row[i] = on_noise * row[i] + on_factor * factor[i]


class _EllipticalScores(FactorScores):
    """The normals are the common factor, then that of Student's scale, and then one for each sector."""

    def __init__(self, factors: NormalFactors) -> None:
        self.loading, self._df, self._sectors = np.array(factors.loading, float), factors.df, factors.sectors
        self.own, self.noise = np.sqrt(1 - self.loading**2), noise_named("norm")
        self.sector_of = np.array(self._sectors.of_risk, int) if self._sectors else np.zeros(len(self.own), int)
        self._log_gamma = _log_gamma_of_normal(self._df / 2) if math.isfinite(self._df) else None
        self.leading = 2 if self._log_gamma else 1
        self.normals = self.leading + (len(self._sectors.common_loading) if self._sectors else 0)

    def common(self, normals: FloatArray) -> Common:
        factors, scales = normals[:1], np.ones(normals.shape[1])
        if self._sectors:
            on_common = self._sectors.common_loading[:, None]
            factors = on_common * factors + np.sqrt(1 - on_common**2) * normals[self.leading :]
        if self._log_gamma:
            scales = math.sqrt(self._df / 2) * np.exp(-self._log_gamma(-normals[1]) / 2)
        return Common(factors, scales)

    def cdf(self, scores: FloatArray) -> FloatArray:
        return special.stdtr(self._df, scores) if self._log_gamma else special.ndtr(scores)

    def sf(self, scores: FloatArray) -> FloatArray:
        return self.cdf(-scores)

    def isf(self, tails: FloatArray) -> FloatArray:
        return stats.t.isf(tails, self._df) if self._log_gamma else -special.ndtri(tails)


class _FrailtyScores(FactorScores):
    """A risk has ``t(u) = E / V`` with an exponential ``E``, so ``-log t(u)`` is ``log V`` plus a Gumbel noise.

    The score is that less its median. The survival form changes every sign.
    """

    def __init__(self, frailty: Frailty) -> None:
        self._theta, self._is_gumbel = frailty.theta, frailty.family == "Gumbel"
        self._sign = -1.0 if frailty.survival else 1.0
        self._unit = self._theta if self._is_gumbel else 1.0  # Gumbel's scores then have one law for every theta.
        self.loading = self.own = np.full(frailty.d, 1 / self._unit)
        self.sector_of = np.zeros(frailty.d, int)
        self.noise = noise_named("gumbel_l" if frailty.survival else "gumbel_r")
        self.normals = self.leading = 2 if self._is_gumbel else 1
        self._of_first = (
            _log_kanter_of_normal(self._theta) if self._is_gumbel else _log_gamma_of_normal(1 / self._theta)
        )
        self._log_t_of_median = float(self._log_t(np.log(2)))

    def common(self, normals: FloatArray) -> Common:
        log_frailty = self._of_first(self._sign * normals[0])
        if self._is_gumbel:
            log_frailty -= (self._theta - 1) * np.log(-special.log_ndtr(self._sign * normals[1]))
        return Common(self._sign * (log_frailty + self._log_t_of_median)[None], np.ones(normals.shape[1]))

    def cdf(self, scores: FloatArray) -> FloatArray:
        return np.exp(-self._depth(scores)) if self._sign > 0 else -np.expm1(-self._depth(scores))

    def sf(self, scores: FloatArray) -> FloatArray:
        return -np.expm1(-self._depth(scores)) if self._sign > 0 else np.exp(-self._depth(scores))

    @np.errstate(divide="ignore")
    def isf(self, tails: FloatArray) -> FloatArray:
        depths = -np.log1p(-tails) if self._sign > 0 else -np.log(tails)
        return self._sign * (self._log_t_of_median - self._log_t(depths)) / self._unit

    def _log_t(self, depths: FloatArray) -> FloatArray:
        """At ``u = exp(-depth)``."""
        if self._is_gumbel:
            return self._theta * np.log(depths)
        return self._theta * depths + np.log(-np.expm1(-self._theta * depths))

    @np.errstate(over="ignore")
    def _depth(self, scores: FloatArray) -> FloatArray:
        """``-log u``."""
        log_t = self._log_t_of_median - self._sign * self._unit * scores
        return np.exp(log_t / self._theta) if self._is_gumbel else np.logaddexp(0, log_t) / self._theta


def scores_of(factors: Factors) -> FactorScores:
    return _FrailtyScores(factors) if isinstance(factors, Frailty) else _EllipticalScores(factors)


def _log_gamma_of_normal(shape: float) -> Callable[[FloatArray], FloatArray]:
    """The logarithm of the gamma quantile at a normal's rank. The quantile itself can be too small for a double."""
    tails = special.ndtr(-np.abs(_KNOTS))
    quantiles = np.where(_KNOTS < 0, special.gammaincinv(shape, tails), special.gammainccinv(shape, tails))
    logs = (special.log_ndtr(_KNOTS) + special.gammaln(shape + 1)) / shape
    return _spline(np.log(quantiles, out=logs, where=logs > _LOG_OF_TINY))


def _log_kanter_of_normal(theta: float) -> Callable[[FloatArray], FloatArray]:
    return _spline(log_kanter(special.ndtr(_KNOTS), special.ndtr(-_KNOTS), theta))


def _spline(at_knots: FloatArray) -> Callable[[FloatArray], FloatArray]:
    return partial(_within_knots, CubicSpline(_KNOTS, at_knots))  # A lambda would keep a book from being pickled.


def _within_knots(spline: CubicSpline, normals: FloatArray) -> FloatArray:
    return spline(normals.clip(_KNOTS[0], _KNOTS[-1]))
