"""SciPy's continuous distributions."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import expit

from gfgm_sim.errors import InputError, LimitError, ignored_warnings
from gfgm_sim.margins import gaps, probe
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.distribution import elementwise
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.from_scipy.calls import Calls, DirectCalls, MixtureCalls, StockCalls
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.margins.profile import KNOT_LOGITS, Profile
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import Tail, Tails, TailSide, heaviest
from gfgm_sim.numerics.arrays import Interval, safe_log
from gfgm_sim.numerics.estimates import Estimate, Logs
from gfgm_sim.numerics.types import BoolArray, FloatArray

DIRECT = frozenset({"expon", "gamma", "genpareto", "lognorm", "lomax", "norm", "pareto", "uniform", "weibull_min"})
"""The families whose quantile functions hold at every depth."""
_KNOTS_TO_A_QUANTILE = 6
"""It divides the number of steps between the knots, so that the first and the last are quantiles."""
_SETTLED = 1e-11
"""A cumulant with a smaller error than this has nothing to gain from the far tail."""
_USABLE = 1e-3
"""A cumulant with a larger error than this has failed."""
_SPARE_DIGITS = 1e4
_TRUSTED_SF = Interval(1e-250, 1e-4)
"""SciPy's sf gives way to its density at ``_SPARE_DIGITS`` times its depth, but within these probabilities."""
_SLACK = 1e-6
"""How far a cdf that SciPy integrates numerically may be from the truth."""
_JUMP = 1e-2
"""A cdf that rises by this much within a few floats has an atom."""
_CHECKED_TAILS = expit(-np.linspace(0, 12, 25))
"""The tail probabilities, from a half outward, at which a distribution of the user's own is checked."""


class Continuous(Margin):
    """Tails that are not given are probed."""

    def __init__(
        self,
        source: Any,
        key: Hashable,
        name: str,
        support: tuple[float, float],
        tails: Tails | None = None,
        stock: Stock | None = None,
    ) -> None:
        self.scipy_source, self.key, self.support = source, key, Interval(*support)
        self._name, self._known_tails, self._stock = name, tails, stock
        self.exponential_rate = stock.exponential_rate if stock else None

    @cached_property
    def _calls(self) -> Calls:
        if self._stock and hasattr(self.scipy_source, "dist"):
            return StockCalls(self.scipy_source, self.support, self._stock)
        return Calls(self.scipy_source, self.support)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        upper = x > self._calls.median
        smaller = np.empty(x.shape)
        smaller[upper] = self._calls("sf", x[upper])
        smaller[~upper] = self._calls("cdf", x[~upper])
        smaller = np.minimum(np.fmax(smaller, 0), 1)  # Where SciPy gives NaN, its formula has underflowed.
        larger = 1 - smaller
        return np.where(upper, larger, smaller), np.where(upper, smaller, larger)

    def pdf(self, x: ArrayLike) -> Any:
        """SciPy's formula, where it has one."""
        calls = Calls(self.scipy_source, self.support)
        if calls.inherits("_pdf"):
            return super().pdf(x)

        def of_flat(at: FloatArray) -> FloatArray:
            inside = np.isfinite(at) & (at >= self.support.low) & (at <= self.support.high)
            found = np.zeros(len(at))
            found[inside] = calls("pdf", at[inside])
            return found

        return elementwise(of_flat, x, "x")

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        upper = sf < cdf
        x = np.empty(cdf.shape)
        for side, own, chances in (TailSide.RIGHT, upper, sf), (TailSide.LEFT, ~upper, cdf):
            if own.any():
                x[own] = self._calls.point_with(side, self._within_depth(side, chances[own]))
        if np.isnan(x).any():
            level = cdf[np.isnan(x)][0]
            raise LimitError(f"SciPy cannot compute the quantile of {self._name} at level {level:g}")
        x = gaps.lower_quantiles(self, x, cdf, sf)
        low, high = self.support
        x[cdf == 0], x[sf == 0] = low, high
        return np.minimum(np.maximum(x, low), high)

    def _within_depth(self, side: TailSide, chances: FloatArray) -> FloatArray:
        """Tail probabilities, raised to the least at which a quantile can be trusted."""
        if self._calls.holds_down_to(side, chances.min()):
            return chances
        tail = self.right_tail if side is TailSide.RIGHT else self.left_tail
        return np.maximum(chances, tail.depth)

    @cached_property
    def left_tail(self) -> Tail:  # type: ignore[override]
        return self._probe(TailSide.LEFT)

    @cached_property
    def right_tail(self) -> Tail:  # type: ignore[override]
        return self._probe(TailSide.RIGHT)

    def _probe(self, side: TailSide) -> Tail:
        """Find how deep SciPy's quantiles can be trusted, and how heavy the tail is there."""
        if math.isinf(side.end_of(self.support)):
            known = self._known_tails.on(side) if self._known_tails else None
            return probe.unbounded_tail(self._calls.view(side), known)

        def trusted(chances: FloatArray) -> BoolArray:
            return np.isfinite(self._calls.point_with(side, chances))

        return Tail(depth=probe.deepest(trusted, probe.BOUNDED_DEPTHS))

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        return self._stock.cumulant(gamma) if self._stock else None

    @cached_property
    def profile(self) -> Profile:
        return _DensityProfile(self, self._calls)

    def __repr__(self) -> str:
        return f"<{self._name}>"


class _DensityProfile(Profile):
    """The log density reaches further into the tail than the sf does."""

    def __init__(self, margin: Margin, calls: Calls) -> None:
        super().__init__(margin)
        self._calls = calls

    @cached_property
    def median(self) -> float:
        return self._calls.median

    def numerical_cumulants(self, gamma: float, split: Split) -> Logs:
        centred = self.log_expect(lambda x: gamma * (x - self.median), split)
        plain = Logs(centred.value + gamma * self.median, centred.error)
        if plain.error.max() < _SETTLED and math.isinf(self.margin.support.high):
            return plain
        by_parts = super().numerical_cumulants(gamma, split)
        # Where SciPy's density underflows, only the plain rule has an answer: good if its integrand had faded.
        use_plain = (plain.error < _USABLE) & (by_parts.error > _USABLE)
        return Logs(*np.where(use_plain, plain, by_parts))

    def log_sf(self, x: FloatArray) -> FloatArray:
        end = self.margin.support.high
        deep = (x > self._trusted_to) & (x < end)
        logs = np.empty(x.shape)
        with np.errstate(divide="ignore"), ignored_warnings():
            logs[~deep] = super().log_sf(x[~deep])
            logs[deep] = far.log_sf_from_density(lambda at: self._calls("logpdf", at), x[deep], self.median, end)
        return logs

    @cached_property
    def _trusted_to(self) -> float:
        """The value up to which SciPy's sf has digits to spare."""
        return float(self.margin.isf(np.clip(_SPARE_DIGITS * self.margin.right_tail.depth, *_TRUSTED_SF)))


class _HalfLineProfile(_DensityProfile):
    """For a family with one smooth hump above a least value."""

    @cached_property
    def knots(self) -> FloatArray:
        """Knots need not lie at their very levels. So a few are quantiles, and the heights between them geometric."""
        low, some = self.margin.support.low, KNOT_LOGITS[::_KNOTS_TO_A_QUANTILE]
        heights = self.margin.quantile(expit(some), expit(-some)) - low
        return low + np.exp(np.interp(KNOT_LOGITS, some, safe_log(heights)))

    @cached_property
    def bends(self) -> FloatArray:
        return self.knots


class Direct(Continuous):
    """A family in ``DIRECT``, which needs no probe."""

    _stock: Stock

    @cached_property
    def _calls(self) -> Calls:
        return DirectCalls(self._stock, self.support)

    @cached_property
    def profile(self) -> Profile:
        is_on_a_half_line = math.isfinite(self.support.low) and math.isinf(self.support.high)
        return (_HalfLineProfile if is_on_a_half_line else _DensityProfile)(self, self._calls)

    def _probe(self, side: TailSide) -> Tail:
        if self._known_tails is None or math.isfinite(side.end_of(self.support)):
            return Tail(depth=probe.BOUNDED_DEPTHS[-1])
        tail = self._known_tails.on(side)
        if tail.rate > 0:
            return tail
        representable = np.abs(self._calls.point_with(side, np.array(probe.DEPTHS))) < probe.HUGE
        return tail._replace(depth=probe.DEPTHS[max(0, int(representable.sum()) - 1)])


class Unfrozen(Direct):
    """A family from 0 upward that was stated by its parameters. SciPy's object is dear, and is made only on demand."""

    def __init__(self, stock: Stock, name: str) -> None:
        super().__init__(None, tuple(stock), name, (0.0, math.inf), tails=stock.tails(), stock=stock)
        del self.scipy_source

    @cached_property
    def scipy_source(self) -> Any:  # type: ignore[override]
        return getattr(stats, self._stock.name)(*self._stock.shapes, scale=self._stock.scale)


class Mixture(Continuous):
    """SciPy's ``Mixture``, which has the gaps that its parts leave, and the heaviest of their tails."""

    def __init__(self, source: Any, key: Hashable, name: str, parts: list[Margin]) -> None:
        intervals = np.vstack([part.support_intervals for part in parts])
        support = Interval(float(intervals.min()), float(intervals.max()))
        tails = Tails(heaviest(part.left_tail for part in parts), heaviest(part.right_tail for part in parts))
        super().__init__(source, key, name, support, tails)
        self.gaps = gaps.between(intervals)

    @cached_property
    def _calls(self) -> Calls:
        return MixtureCalls(self.scipy_source, self.support)


class Custom(Continuous):
    """A distribution of the user's own, of which SciPy has checked nothing."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        left_tails, right_tails = _CHECKED_TAILS[:0:-1], _CHECKED_TAILS
        try:
            with ignored_warnings():
                left = self._calls.point_with(TailSide.LEFT, left_tails)
                right = self._calls.point_with(TailSide.RIGHT, right_tails)
                self._central_width = float(np.ptp(np.append(left[-2:], right[:3])))
                x = np.append(left, right)
                self._check(x, levels=np.append(left_tails, 1 - right_tails))
                self.gaps = gaps.of_density(self._rise, x)
        except InputError:
            raise
        except (ArithmeticError, RuntimeError, ValueError) as error:
            raise InputError(f"SciPy finds no quantiles of {self._name}; does its density integrate to 1?") from error

    def _rise(self, x: FloatArray) -> FloatArray:
        """Positive where the density is. SciPy's own derivative of a cdf would blur the ends of a gap."""
        if not self._calls.inherits("_pdf"):
            return self._calls("pdf", x)
        scale = abs(x - self._calls.median) + self._central_width
        nudge = gaps.NARROWEST * scale + 1e-15 * abs(x)
        return self._calls("cdf", x + nudge) - self._calls("cdf", x - nudge)

    def _check(self, x: FloatArray, levels: FloatArray) -> None:
        """The cdf must pass through every level, and stop at 1."""
        round_off = 4 * np.spacing(abs(x))
        below, above = self._calls("cdf", x - round_off), self._calls("cdf", x + round_off)
        passes = (below < levels + _SLACK) & (above > levels - _SLACK)
        jumps = above - below > _JUMP
        a_little_further = min(x[-1] + (x[-1] - self._calls.median) / 10, (x[-1] + self.support.high) / 2)
        overshoots = self._calls("cdf", np.array([a_little_further])).item() > 1 + _SLACK
        if not passes.all() or jumps.any() or overshoots:
            raise InputError(
                f"{self._name} is not a continuous distribution: its cdf must rise from 0 to 1 without a jump. "
                "Check that its density integrates to 1; for atoms use gs.Discrete, gs.ZeroInflated or gs.Layer"
            )
