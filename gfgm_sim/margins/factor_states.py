"""The states of a risk under a factor copula: one for each node of a quadrature over the factor.

Given the factor, a risk's cdf is an explicit function of its level. Each family first turns the level into a *score*,
which does not depend on the node.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gfgm_sim.margins.split import Split, by_state, minus_log
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import HUGE, LARGEST_EXPONENT, TINY
from gfgm_sim.numerics.types import FloatArray, IntArray

_WIDTH_FOR_ONE_PANEL, _MOST_PARTS_OF_A_PANEL = 0.4, 32
_FIRST_ORDER = -40.0
"""Below this logarithm of ``x``, ``1 - exp(-x)`` is ``x`` to every digit."""


class FactorStates(ABC):
    """Results have a first axis for the nodes. ``loading`` goes with the levels, and only normal factors have one."""

    weights: FloatArray

    @abstractmethod
    def among(self, states: IntArray) -> "FactorStates":
        """Only these nodes, whose weights then add up to less than 1."""

    @abstractmethod
    def width(self, loading: float) -> float:
        """Of a state, in logits of the level, roughly."""

    @abstractmethod
    def scores(self, cdf: FloatArray, sf: FloatArray) -> FloatArray: ...

    @abstractmethod
    def tails(self, scores: FloatArray, loading: FloatArray | float) -> tuple[FloatArray, FloatArray]: ...

    @abstractmethod
    def log_density(self, cdf: FloatArray, sf: FloatArray, loading: float) -> FloatArray: ...

    @abstractmethod
    def log_sf(self, log_sf: FloatArray, loading: float) -> FloatArray: ...

    @abstractmethod
    def levels(self, state: int, cdf: FloatArray, sf: FloatArray, loading: float) -> tuple[FloatArray, FloatArray]: ...


@dataclass(frozen=True, eq=False)
class NormalStates(FactorStates):
    """A risk with the normal or Student score ``z`` has the cdf ``Phi((z W - a F) / sqrt(1 - a^2))``."""

    weights: FloatArray
    factors: FloatArray
    """``F``."""
    scales: FloatArray
    """``W``."""
    df: float

    def among(self, states: IntArray) -> "NormalStates":
        return NormalStates(self.weights[states], self.factors[states], self.scales[states], self.df)

    def scores(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        smaller = np.minimum(cdf, sf)
        below = special.ndtri(smaller) if math.isinf(self.df) else _student_quantile(self.df, smaller)
        return np.where(cdf < sf, below, -below)

    def width(self, loading: float) -> float:
        return math.sqrt(1 - loading**2)

    def _own_parts(self, scores: FloatArray, loading: FloatArray | float) -> FloatArray:
        """The value that the risk's own normal must have."""
        spread = np.sqrt(1 - np.square(loading))
        return by_state(self.scales, scores) * (scores / spread) - by_state(self.factors, scores) * (loading / spread)

    def tails(self, scores: FloatArray, loading: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        own = self._own_parts(scores, loading)
        smaller = special.ndtr(-np.abs(own))
        larger, is_low = 1 - smaller, own < 0
        return np.where(is_low, smaller, larger), np.where(is_low, larger, smaller)

    def log_density(self, cdf: FloatArray, sf: FloatArray, loading: float) -> FloatArray:
        scores = self.scores(cdf.clip(min=TINY), sf.clip(min=TINY)).clip(-HUGE / 1e10, HUGE / 1e10)
        log_slopes = by_state(np.log(self.scales), scores) - math.log1p(-(loading**2)) / 2
        return log_slopes - self._own_parts(scores, loading) ** 2 / 2 - self._log_density_of(scores)

    def _log_density_of(self, scores: FloatArray) -> FloatArray:
        """That of the scores, times ``sqrt(2 pi)``."""
        if math.isinf(self.df):
            return -(scores**2) / 2
        constant = math.log(2 * math.pi / self.df) / 2 - special.betaln(self.df / 2, 0.5)
        return np.asarray(constant - (self.df + 1) / 2 * np.log1p(scores**2 / self.df))

    def log_sf(self, log_sf: FloatArray, loading: float) -> FloatArray:
        if math.isinf(self.df):
            scores = -special.ndtri_exp(log_sf)
        else:  # Further out than floats go, Student's tail is a power.
            shallow = log_sf.clip(-LARGEST_EXPONENT, 0)
            further = np.exp(((shallow - log_sf) / self.df).clip(max=LARGEST_EXPONENT / 4))
            scores = self.scores(-np.expm1(shallow), np.exp(shallow)).clip(max=HUGE) * further
        return np.asarray(special.log_ndtr(-self._own_parts(scores.clip(max=HUGE / 1e10), loading)))

    def levels(self, state: int, cdf: FloatArray, sf: FloatArray, loading: float) -> tuple[FloatArray, FloatArray]:
        own = np.where(cdf < sf, 1, -1) * special.ndtri(np.minimum(cdf, sf))
        scores = (loading * self.factors[state] + math.sqrt(1 - loading**2) * own) / self.scales[state]
        if math.isinf(self.df):
            return special.ndtr(scores), special.ndtr(-scores)
        return special.stdtr(self.df, scores), special.stdtr(self.df, -scores)


def _student_quantile(df: float, cdf: FloatArray) -> FloatArray:
    """For levels up to 1/2, through the incomplete beta function, whose inverse keeps its digits far out."""
    is_far = cdf < 0.25
    with np.errstate(divide="ignore", over="ignore"):
        far = np.asarray(special.betaincinv(df / 2, 0.5, 2 * cdf))
        squares = np.asarray(1 / far - 1)
        is_near = ~is_far | (far > 0.5)
        near = special.betainccinv(0.5, df / 2, 2 * np.asarray(cdf)[is_near])
        squares[is_near] = near / (1 - near)
        return -np.sqrt(df * squares)


@dataclass(frozen=True, eq=False)
class FrailtyStates(FactorStates):
    """The uniform ``u`` has the cdf ``exp(-V t(u))``. The score is ``log t``; below, ``m`` is ``-log u``."""

    weights: FloatArray
    log_frailties: FloatArray
    theta: float
    is_gumbel: bool
    survival: bool

    def among(self, states: IntArray) -> "FrailtyStates":
        return replace(self, weights=self.weights[states], log_frailties=self.log_frailties[states])

    def width(self, loading: float) -> float:
        return 1 / self.theta

    def _orient(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        return (sf, cdf) if self.survival else (cdf, sf)

    def scores(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self._scores_at(safe_log(minus_log(*self._orient(cdf, sf))))

    def _scores_at(self, log_m: FloatArray) -> FloatArray:
        if self.is_gumbel:
            return self.theta * log_m
        log_exponent = math.log(self.theta) + log_m
        return np.exp(log_exponent) + _log_one_less_exp(log_exponent)

    def _log_hazards(self, scores: FloatArray) -> FloatArray:
        """``log(V t)``."""
        return (by_state(self.log_frailties, scores) + scores).clip(max=LARGEST_EXPONENT / 2)

    def tails(self, scores: FloatArray, loading: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        log_cdfs = -np.exp(self._log_hazards(scores))
        return self._orient(np.exp(log_cdfs), -np.expm1(log_cdfs))

    def log_density(self, cdf: FloatArray, sf: FloatArray, loading: float) -> FloatArray:
        m = minus_log(*self._orient(cdf.clip(min=TINY), sf.clip(min=TINY)))
        log_slopes = math.log(self.theta) + m + ((self.theta - 1) * np.log(m) if self.is_gumbel else self.theta * m)
        return by_state(self.log_frailties, m) + log_slopes - np.exp(self._log_hazards(self._scores_at(np.log(m))))

    def log_sf(self, log_sf: FloatArray, loading: float) -> FloatArray:
        if self.survival:
            return -np.exp(self._log_hazards(self._scores_at(safe_log(-log_sf))))
        m = minus_log(-np.expm1(log_sf), np.exp(log_sf))
        log_m = np.where(log_sf < _FIRST_ORDER, log_sf, safe_log(m))
        return _log_one_less_exp(self._log_hazards(self._scores_at(log_m)))

    def levels(self, state: int, cdf: FloatArray, sf: FloatArray, loading: float) -> tuple[FloatArray, FloatArray]:
        scores = safe_log(minus_log(*self._orient(cdf, sf))) - self.log_frailties[state]
        m = np.exp(scores / self.theta) if self.is_gumbel else np.logaddexp(0, scores) / self.theta
        return self._orient(np.exp(-m), -np.expm1(-m))


def _log_one_less_exp(log_x: FloatArray) -> FloatArray:
    """``log(1 - exp(-x))``."""
    return np.where(log_x < _FIRST_ORDER, log_x, safe_log(-np.expm1(-np.exp(log_x))))


@dataclass(frozen=True)
class FactorSplit(Split):
    """The states mix to a uniform within the error of the quadrature."""

    states: FactorStates
    loading: float = 0.0

    @property
    def weights(self) -> FloatArray:
        return self.states.weights

    @property
    def parts_of_a_panel(self) -> int:
        return min(math.ceil(_WIDTH_FOR_ONE_PANEL / self.states.width(self.loading)), _MOST_PARTS_OF_A_PANEL)

    def among(self, states: IntArray) -> "FactorSplit":
        return FactorSplit(self.states.among(states), self.loading)

    def tails(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.states.tails(self.states.scores(cdf, sf), self.loading)

    def log_density(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.states.log_density(cdf, sf, self.loading)

    def log_sf(self, log_sf: FloatArray) -> FloatArray:
        return self.states.log_sf(log_sf, self.loading)

    def levels(self, state: int, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.states.levels(state, cdf, sf, self.loading)
