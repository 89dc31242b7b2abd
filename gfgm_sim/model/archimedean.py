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
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray, WordArray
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
        """``u_j = psi(E_j / V)``, with independent standard exponentials ``E_j``."""
        from gfgm_sim.sampling.scores import words_of

        log_frailty = self._draw_log_frailty(n, generator)
        log_u = self._log_psi(safe_log(generator.standard_exponential((self.d, n))) - log_frailty)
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

    def _log_psi(self, log_t: FloatArray) -> FloatArray:
        return -np.logaddexp(0, log_t) / self.theta
