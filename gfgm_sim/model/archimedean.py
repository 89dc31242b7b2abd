"""The Gumbel and Clayton copulas, ``C(u) = psi(sum of t(u_j))``, where ``psi`` is the inverse of the generator ``t``.

``psi`` is the Laplace transform of a frailty ``V`` (Marshall and Olkin 1988). A uniform is carried as ``log u``, and
the generator and the frailty as logarithms, so that no ``theta`` overflows and neither tail loses digits.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gfgm_sim.errors import InputError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.draws_only import within_round_off
from gfgm_sim.model.exceedances import Exceedances, FrailtyExceedances
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.parametric import ParametricCopula
from gfgm_sim.numerics import quadrature
from gfgm_sim.numerics.arrays import Interval, chunks, safe_log
from gfgm_sim.numerics.stable import log_kanter
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.factors import Frailty, NormalFactors
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.content import Content
from gfgm_sim.support.labels import points_for

_TOWARDS_ZERO = 0.5 * 3.0 ** np.arange(-14, 0)
_EDGES = np.concatenate([[0], _TOWARDS_ZERO, [0.5], 1 - _TOWARDS_ZERO[::-1], [1]])
"""Of panels that shrink towards 0 and 1, where a copula is not smooth."""


class Archimedean(ParametricCopula):
    family: Literal["Gumbel", "Clayton"]

    def __init__(self, d: int, theta: float, survival: bool = False) -> None:
        self.d, self.theta = inputs.dimension(d), inputs.number(theta, "theta")
        self._survival = inputs.flag(survival, "survival")
        self.name = f"{'survival ' if self.survival else ''}{self.family} {self.theta:g}"
        self.factors = Frailty(self.family, self.d, self.theta, self.survival)

    @property
    def survival(self) -> bool:
        return self._survival

    def words(self, n: int, generator: np.random.Generator) -> WordArray:
        return self.words_of_logs(self.log_uniforms(self.d, self._draw_log_frailty(n, generator), generator))

    def log_uniforms(self, rows: int, log_frailty: FloatArray, generator: np.random.Generator) -> FloatArray:
        """``u_j = psi(E_j / V)``, with independent standard exponentials ``E_j``."""
        return self._log_psi(safe_log(generator.standard_exponential((rows, len(log_frailty)))) - log_frailty)

    def exceedances(self, risks: IntArray, chances: FloatArray) -> Exceedances:
        return FrailtyExceedances(risks, chances, self)

    @abstractmethod
    def log_frailty_given(self, log_u: FloatArray, generator: np.random.Generator) -> FloatArray:
        """A draw for each value of one uniform, given which the frailty's density gains a factor ``v exp(-v t(u))``."""

    def words_of_logs(self, log_u: FloatArray) -> WordArray:
        from gfgm_sim.sampling.scores import words_of

        is_upper = log_u > -math.log(2)
        return words_of(np.where(is_upper, -np.expm1(log_u), np.exp(log_u)), is_upper != self.survival)

    def cdf(self, u: ArrayLike) -> FloatArray:
        """The cdf at points whose last axis runs over the risks.

        The survival form's is by inclusion and exclusion, with an absolute error of about ``2^d`` times 1e-16.
        """
        points = points_for(u, self._names, "u").clip(0, 1)
        log_t = self._log_generator(self._log_levels(points))
        if not self.survival:
            return np.exp(self._log_psi(np.logaddexp.reduce(log_t, axis=-1)))[()]
        limits.SURVIVAL_CDF_RISKS.check(self.d)
        flat = log_t.reshape(-1, self.d)
        values = np.empty(len(flat))
        for rows in chunks(len(flat), 2**self.d):
            values[rows] = self._inclusion_exclusion(flat[rows])
        return values.reshape(points.shape[:-1]).clip(0, points.min(axis=-1))[()]

    def spearman(self) -> FloatArray:
        """``12`` times the integral of ``C(u, v) - u v``: twice that over ``v = u w < u``, by quadrature."""
        levels = quadrature.nodes(_EDGES[:-1], _EDGES[1:]).ravel()
        weights = np.outer(np.diff(_EDGES), quadrature.WEIGHTS).ravel()
        u, v = levels[:, None], np.outer(levels, levels)
        log_t = np.logaddexp(self._log_generator(safe_log(u)), self._log_generator(safe_log(v)))
        excess = np.exp(self._log_psi(log_t)) - u * v
        return self._for_every_pair(24 * float(weights @ (u * excess) @ weights))

    def content(self) -> Content:
        return self.family, self.d, self.theta, self.survival

    def keeps_infinite(self, measure: Measure, risks: Risks) -> bool:
        """The risks are associated: a large loss makes no other risk's gain more likely."""
        return True

    def _log_density(self, rows: FloatArray) -> FloatArray:
        """``|psi^(d)(sum of t(u_j))|`` times the product of the ``|t'(u_j)|``."""
        log_u = self._log_levels(rows)
        log_t = special.logsumexp(self._log_generator(log_u), axis=1)
        return self._log_derivative_of_psi(log_t) + self._log_slope(log_u).sum(axis=1)

    def _log_levels(self, u: FloatArray) -> FloatArray:
        return special.log1p(-u) if self.survival else safe_log(u)

    def _inclusion_exclusion(self, log_t: FloatArray) -> FloatArray:
        log_sums, signs = np.full((len(log_t), 1), -np.inf), np.ones(1)
        for column in log_t.T:
            log_sums = np.hstack([log_sums, np.logaddexp(log_sums, column[:, None])])
            signs = np.append(signs, -signs)
        return (np.expm1(self._log_psi(log_sums)) * signs).sum(axis=1)

    def _for_every_pair(self, value: float) -> FloatArray:
        limits.MATRIX_RISKS.check(self.d)
        matrix = np.full((self.d, self.d), float(value))
        np.fill_diagonal(matrix, 1)
        return matrix

    @abstractmethod
    def _log_generator(self, log_u: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _log_slope(self, log_u: FloatArray) -> FloatArray:
        """``log |t'(u)|``."""

    @abstractmethod
    def _log_derivative_of_psi(self, log_t: FloatArray) -> FloatArray:
        """``log |psi^(d)(t)|``."""

    @abstractmethod
    def _draw_log_frailty(self, n: int, generator: np.random.Generator) -> FloatArray: ...

    @abstractmethod
    def _log_psi(self, log_t: FloatArray) -> FloatArray: ...


class Gumbel(Archimedean):
    """The copula with the generator ``(-log u)^theta``, for ``theta >= 1``. Large losses come together.

    With ``survival=True`` it is the copula of ``1 - U``.

    >>> Gumbel(3, 2)
    <Gumbel 2 copula: d=3>
    """

    family = "Gumbel"

    def __init__(self, d: int, theta: float, survival: bool = False) -> None:
        super().__init__(d, theta, survival)
        if self.theta < 1:
            raise InputError(f"theta of a Gumbel copula must be at least 1, which is independence; got {theta}")
        if self.theta == 1:  # The frailty is a constant, and has no density.
            self.factors = NormalFactors(np.zeros(self.d), math.inf)

    def kendall(self) -> FloatArray:
        return self._for_every_pair(1 - 1 / self.theta)

    def tail_dependence(self) -> FloatArray:
        return self._for_every_pair(0 if self.survival else 2 - 2 ** (1 / self.theta))

    def critical_rate(self, rates: FloatArray) -> Interval:
        """Tail dependence attains Hölder's bound.

        In the survival form, ``-log P(X > x)`` is the ``theta``-norm of ``rates * x``, so the dual norm decides.
        """
        in_general = super().critical_rate(rates)
        if self.theta == 1:
            return within_round_off(in_general.high)
        if not self.survival:
            return within_round_off(in_general.low)
        dual_norm = np.linalg.norm(in_general.high / rates, self.theta / (self.theta - 1))
        return within_round_off(in_general.high / float(dual_norm))

    def _log_generator(self, log_u: FloatArray) -> FloatArray:
        return self.theta * safe_log(-log_u)

    def _log_slope(self, log_u: FloatArray) -> FloatArray:
        return math.log(self.theta) + (self.theta - 1) * np.log(-log_u) - log_u

    def _log_derivative_of_psi(self, log_t: FloatArray) -> FloatArray:
        """``psi(t) t^-d`` times a polynomial in ``t^(1 / theta)`` (Hofert, Mächler and McNeil 2012)."""
        log_powers = np.outer(log_t / self.theta, np.arange(self.d + 1))
        return self._log_psi(log_t) - self.d * log_t + special.logsumexp(self._log_coefficients + log_powers, axis=1)

    @cached_property
    def _log_coefficients(self) -> FloatArray:
        """Each derivative turns ``a_k`` into ``a_(k-1) / theta + (n - k / theta) a_k``. No term is negative."""
        limits.GUMBEL_DENSITY_RISKS.check(self.d)
        logs = np.zeros(1)
        for n in range(self.d):
            kept = logs + safe_log(n - np.arange(n + 1) / self.theta)
            logs = np.logaddexp(np.append(kept, -np.inf), np.append(-np.inf, logs - math.log(self.theta)))
        return logs

    def _draw_log_frailty(self, n: int, generator: np.random.Generator) -> FloatArray:
        """By Kanter's (1975) representation of a positive stable variable."""
        if self.theta == 1:
            return np.zeros(n)
        above = generator.random(n).clip(min=EPS / 4)  # At 0 the variable is infinite.
        log_exponential = np.log(generator.standard_exponential(n))
        return log_kanter(1 - above, above, self.theta) - (self.theta - 1) * log_exponential

    def log_frailty_given(self, log_u: FloatArray, generator: np.random.Generator) -> FloatArray:
        """``V t(u)`` is a gamma variable of shape ``1 - 1 / theta`` plus an exponentially tilted stable one.

        That is a sum of pieces, each so small that rejection accepts it with a chance of ``1 / e`` (Hofert 2011).
        """
        if self.theta == 1:
            return np.zeros(len(log_u))
        shape, pieces, n = 1 - 1 / self.theta, np.ceil(-log_u), len(log_u)
        log_sum = np.log(generator.standard_gamma(shape + 1, n)) - generator.standard_exponential(n) / shape
        log_scale = self.theta * np.log(-log_u / pieces)
        while (unfinished := np.flatnonzero(pieces)).size:
            log_piece = log_scale[unfinished] + self._draw_log_frailty(len(unfinished), generator)
            is_accepted = log_piece < safe_log(generator.standard_exponential(len(unfinished)))
            log_sum[unfinished] = np.logaddexp(log_sum[unfinished], np.where(is_accepted, log_piece, -np.inf))
            pieces[unfinished] -= is_accepted
        return log_sum - self.theta * np.log(-log_u)

    def _log_psi(self, log_t: FloatArray) -> FloatArray:
        return -np.exp(log_t / self.theta)


class Clayton(Archimedean):
    """The copula with the generator ``u^-theta - 1``, for ``theta > 0``. Small losses come together.

    With ``survival=True`` it is the copula of ``1 - U``, under which large losses do.

    >>> Clayton(3, 2, survival=True)
    <survival Clayton 2 copula: d=3>
    """

    family = "Clayton"

    def __init__(self, d: int, theta: float, survival: bool = False) -> None:
        super().__init__(d, theta, survival)
        if self.theta <= 0:
            raise InputError(f"theta of a Clayton copula must be above 0, which is independence; got {theta}")

    def kendall(self) -> FloatArray:
        return self._for_every_pair(self.theta / (self.theta + 2))

    def tail_dependence(self) -> FloatArray:
        return self._for_every_pair(2 ** (-1 / self.theta) if self.survival else 0)

    def critical_rate(self, rates: FloatArray) -> Interval:
        """Tail dependence attains Hölder's bound. Without it, large losses are as rare together as independent ones."""
        in_general = super().critical_rate(rates)
        return within_round_off(in_general.low if self.survival else in_general.high)

    def _log_generator(self, log_u: FloatArray) -> FloatArray:
        return -self.theta * log_u + safe_log(-np.expm1(self.theta * log_u))

    def _log_slope(self, log_u: FloatArray) -> FloatArray:
        return math.log(self.theta) - (self.theta + 1) * log_u

    def _log_derivative_of_psi(self, log_t: FloatArray) -> FloatArray:
        exponent = 1 / self.theta
        return np.log(exponent + np.arange(self.d)).sum() - (exponent + self.d) * np.logaddexp(0, log_t)

    def _draw_log_frailty(self, n: int, generator: np.random.Generator) -> FloatArray:
        """A gamma variable of shape ``a`` is one of shape ``a + 1`` times ``U^(1 / a)``, which could underflow."""
        return np.log(generator.standard_gamma(1 / self.theta + 1, n)) - self.theta * generator.standard_exponential(n)

    def log_frailty_given(self, log_u: FloatArray, generator: np.random.Generator) -> FloatArray:
        """It is gamma, of shape ``1 / theta + 1`` and rate ``u^-theta``."""
        return np.log(generator.standard_gamma(1 / self.theta + 1, len(log_u))) + self.theta * log_u

    def _log_psi(self, log_t: FloatArray) -> FloatArray:
        return -np.logaddexp(0, log_t) / self.theta
