"""Draws of a copula, given that some risks are in their upper tails.

The rarest condition is met by construction: its risk is drawn from its tail, and what the risks have in common from the
law given that risk. The other conditions are met by rejection, and only then are the remaining risks drawn.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from gfgm_sim.margins.tails import TailSide
from gfgm_sim.model.normals import Normals
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray, WordArray

if TYPE_CHECKING:
    from gfgm_sim.model.archimedean import Archimedean

_LOG_ODDS = np.linspace(-70, 70, 5601)
"""Of the tails at which Student's quantile is tabulated. A cubic through them is within a relative 1e-8."""


class Exceedances(ABC):
    """The event that each of some risks is in its upper tail of a given chance. The rarest comes first."""

    def __init__(self, risks: IntArray, chances: FloatArray) -> None:
        self.risks, self.chances = risks, chances

    @abstractmethod
    def accepted(self, n: int, generator: np.random.Generator) -> FloatArray:
        """Of ``n`` tries that meet the first condition, those that meet all: a column of hidden values for each."""

    @abstractmethod
    def completed(self, hidden: FloatArray, generator: np.random.Generator) -> WordArray:
        """The words of all risks, for such columns."""

    @abstractmethod
    def keeps_tail(self, side: TailSide) -> BoolArray:
        """By risk: whether the event is known to keep a fixed chance as that risk goes to this extreme."""

    def _first_tails(self, n: int, generator: np.random.Generator) -> FloatArray:
        return self.chances[0] * (1 - generator.random(n))


class EllipticalExceedances(Exceedances):
    """The hidden values are ``W = sqrt(chi^2 / df)``, and then the normals of the risks with conditions."""

    def __init__(
        self,
        risks: IntArray,
        chances: FloatArray,
        normals: Normals,
        df: float,
        words_of_scores: Callable[[FloatArray, FloatArray], WordArray],
    ) -> None:
        super().__init__(risks, chances)
        self._normals, self._df, self._words_of_scores = normals, df, words_of_scores
        self._correlations = normals.cov_dot((np.arange(len(normals.own))[:, None] == risks).astype(float))
        self._among = self._correlations[risks]
        self._own_normals = Normals.of_matrix(self._among)
        self._regression = self._correlations @ np.linalg.pinv(self._among, SAME, hermitian=True)
        self._thresholds = -special.ndtri(chances) if math.isinf(df) else -special.stdtrit(df, chances)

    def accepted(self, n: int, generator: np.random.Generator) -> FloatArray:
        """Given a score ``t``, ``W^2 (df + t^2)`` is chi-squared with one more degree of freedom."""
        tails = self._first_tails(n, generator)
        if math.isinf(self._df):
            first, divisor = -special.ndtri(tails), np.ones(n)
        else:
            first = np.sinh(self._student_quantile(special.logit(tails)))
            divisor = np.sqrt(generator.chisquare(self._df + 1, n)) / np.hypot(math.sqrt(self._df), first)
        normals = self._own_normals.draw(n, generator)
        normals += self._among[:, :1] * (first * divisor - normals[0])
        meets_all = (normals[1:] > self._thresholds[1:, None] * divisor).all(axis=0)
        return np.vstack([divisor[meets_all], normals[:, meets_all]])

    def completed(self, hidden: FloatArray, generator: np.random.Generator) -> WordArray:
        """Free normals become conditional ones by their regression on the gaps to the given values."""
        divisor, given = hidden[0], hidden[1:]
        normals = self._normals.draw(len(divisor), generator)
        for slopes, gap in zip(self._regression.T, given - normals[self.risks], strict=True):
            normals += np.outer(slopes, gap)  # Not by BLAS, whose bits depend on its threads.
        return self._words_of_scores(normals, 1 / divisor)

    def keeps_tail(self, side: TailSide) -> BoolArray:
        """Under Student's copula one extreme score makes all large, of either sign unless they are tied to it."""
        least = (side * self._correlations).min(axis=1)
        return least > (-SAME if math.isinf(self._df) else SAME - 1)

    @cached_property
    def _student_quantile(self) -> Callable[[FloatArray], FloatArray]:
        """The score's arsinh by the log odds of its upper tail: ten times as fast as inverting the cdf for each try."""
        from scipy.interpolate import CubicSpline

        scores = np.sign(_LOG_ODDS) * special.stdtrit(self._df, special.expit(-np.abs(_LOG_ODDS)))
        return CubicSpline(_LOG_ODDS, np.arcsinh(scores))


class FrailtyExceedances(Exceedances):
    """The hidden values are the frailty's logarithm, and then ``log u`` of the risks with conditions."""

    def __init__(self, risks: IntArray, chances: FloatArray, copula: "Archimedean") -> None:
        super().__init__(risks, chances)
        self._copula = copula

    def accepted(self, n: int, generator: np.random.Generator) -> FloatArray:
        copula, tails = self._copula, self._first_tails(n, generator)
        first = np.log(tails) if copula.survival else np.log1p(-tails)
        log_frailty = copula.log_frailty_given(first, generator)
        others = copula.log_uniforms(len(self.risks) - 1, log_frailty, generator)
        other_tails = np.exp(others) if copula.survival else -np.expm1(others)
        return np.vstack([log_frailty, first, others])[:, (other_tails < self.chances[1:, None]).all(axis=0)]

    def completed(self, hidden: FloatArray, generator: np.random.Generator) -> WordArray:
        log_u = self._copula.log_uniforms(self._copula.d, hidden[0], generator)
        log_u[self.risks] = hidden[1:]
        return self._copula.words_of_logs(log_u)

    def keeps_tail(self, side: TailSide) -> BoolArray:
        """All risks rise with the frailty, or all fall, so a large loss never makes the conditions less likely."""
        return np.full(self._copula.d, side is TailSide.RIGHT)
