"""The Gumbel and Clayton copulas, ``C(u) = psi(sum of t(u_j))``, where ``psi`` is the inverse of the generator ``t``.

``psi`` is the Laplace transform of a frailty ``V`` (Marshall and Olkin 1988). A uniform is carried as ``-log u``, and
the generator and the frailty as logarithms, so that no ``theta`` overflows and neither tail loses digits.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Literal

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.exceedances import Exceedances, FrailtyExceedances
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.factors import Frailty, NormalFactors
from gfgm_sim.support import inputs


class Archimedean(DrawsOnlyCopula):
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

    def _draw_log_frailty(self, n: int, generator: np.random.Generator) -> FloatArray:
        """By Kanter's (1975) representation of a positive stable variable."""
        if self.theta == 1:
            return np.zeros(n)
        index, angle = 1 / self.theta, np.pi * (1 - generator.random(n))
        of_exponential = np.log(np.sin((1 - index) * angle) / generator.standard_exponential(n))
        return np.log(np.sin(index * angle)) - self.theta * np.log(np.sin(angle)) + (self.theta - 1) * of_exponential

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

    def _draw_log_frailty(self, n: int, generator: np.random.Generator) -> FloatArray:
        """A gamma variable of shape ``a`` is one of shape ``a + 1`` times ``U^(1 / a)``, which could underflow."""
        return np.log(generator.standard_gamma(1 / self.theta + 1, n)) - self.theta * generator.standard_exponential(n)

    def log_frailty_given(self, log_u: FloatArray, generator: np.random.Generator) -> FloatArray:
        """It is gamma, of shape ``1 / theta + 1`` and rate ``u^-theta``."""
        return np.log(generator.standard_gamma(1 / self.theta + 1, len(log_u))) + self.theta * log_u

    def _log_psi(self, log_t: FloatArray) -> FloatArray:
        return -np.logaddexp(0, log_t) / self.theta
