"""SciPy's continuous distributions."""

import math
import warnings
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import elementwise
from scipy.special import expit

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin, Moments
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import DEEPEST, Tail, Tails, classify, heaviest
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import Interval

_DEPTHS = (1e-4, 1e-8, 1e-10, 1e-12, 1e-14, 1e-20, 1e-40, 1e-75, 1e-150, DEEPEST)
_BOUNDED_DEPTHS = _DEPTHS[:7]
"""Next to a finite end, going deeper than these moves no moment."""
_LARGEST = 1e150
"""Quantiles stay below this, so that their squares are floats."""
_SETTLED = 1e-11
"""A cumulant with a smaller error than this has nothing to gain from the far tail."""
_SLACK = 1e-6
"""How far a cdf that SciPy integrates numerically may be from the truth."""
DIRECT = frozenset({"expon", "gamma", "genpareto", "lognorm", "lomax", "norm", "pareto", "uniform", "weibull_min"})
"""The families whose quantile functions hold at every depth."""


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
        self._source, self.key, self._name, self.support = source, key, name, Interval(*support)
        self._tails, self._stock = tails, stock
        self.exponential_rate = stock.exponential_rate if stock else None
        self._searches = getattr(type(getattr(source, "dist", None)), "_ppf", None) is stats.rv_continuous._ppf

    def _call(self, method: str, values: Array) -> Array:
        if hasattr(self._source, "ccdf"):
            method = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}.get(method, method)
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._source, method)(values), float) if values.size else values

    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        upper = x > self._median
        small = np.empty(x.shape)
        small[upper], small[~upper] = self._call("sf", x[upper]), self._call("cdf", x[~upper])
        small = np.nan_to_num(small).clip(0, 1)
        return np.where(upper, 1 - small, small), np.where(upper, small, 1 - small)

    def quantile(self, cdf: Array, sf: Array) -> Array:
        upper = sf < cdf
        x = np.empty(cdf.shape)
        x[upper] = self._inverse(1, sf[upper].clip(min=self.right_tail.depth))
        x[~upper] = self._inverse(-1, cdf[~upper].clip(min=self.left_tail.depth))
        if np.isnan(x).any():
            level = cdf[np.isnan(x)][0]
            raise LimitError(f"SciPy cannot compute the quantile of {self._name} at level {level:g}")
        if len(self.gaps):
            x = gaps.lower_quantiles(x, (cdf, sf), self.gaps, self.cdf_and_sf(self.gaps.mean(axis=1)))
        x[cdf == 0], x[sf == 0] = self.support
        return x.clip(*self.support)

    @cached_property
    def _median(self) -> float:
        return float(self._call("ppf", np.array([0.5]))[0])

    @cached_property
    def left_tail(self) -> Tail:  # type: ignore[override]
        return self._probe(-1)

    @cached_property
    def right_tail(self) -> Tail:  # type: ignore[override]
        return self._probe(1)

    def _inverse(self, side: int, tails: Array) -> Array:
        """The points with these probabilities beyond them, on the right (1) or on the left (-1).

        Some families have no quantile function but a search point by point, and some have one that fails far
        out. There the cdf is inverted here, for all points at once.
        """
        if self._searches:
            return self._solve(side, tails)
        far = np.flatnonzero(tails < 1e-8)
        with warnings.catch_warnings(action="ignore") if far.size else nullcontext():
            x = self._call("isf" if side > 0 else "ppf", tails)
        if far.size:
            # Next to a finite end, floats are too coarse to return the probability; the side must do.
            bounded = math.isfinite(self.support[side > 0])
            right = side * (x[far] - self._median) > 0 if bounded else self._misfit(side, x[far], tails[far]) < 1e-3
            x[far[~right]] = self._solve(side, tails[far[~right]])
        return x

    def _misfit(self, side: int, x: Array, tails: Array) -> Array:
        return abs(self._call("sf" if side > 0 else "cdf", x) / tails - 1)

    def _solve(self, side: int, tails: Array) -> Array:
        if not tails.size:
            return tails
        room = abs(self.support[side > 0] - self._median)
        unit = min(abs(self._call("ppf", np.array([0.5 + side / 4]))[0] - self._median), room / 2)
        # A ladder of points toward the end of the support brackets every root.
        steps = unit * np.append(-0.01, 2.0 ** np.append(np.arange(-2, 12), np.arange(12, 500, 4)))
        ladder = self._median + side * np.append(steps[steps < room], [room] * math.isfinite(room))
        method = "sf" if side > 0 else "cdf"
        beyond = np.empty(0)
        for some in np.array_split(ladder, max(1, len(ladder) // 8)):
            beyond = np.append(beyond, np.nan_to_num(self._call(method, some)))
            if beyond.min() < tails.min():
                break
        rung = np.searchsorted(-np.minimum.accumulate(beyond), -tails).clip(1, len(beyond) - 1)
        bracket = np.sort([ladder[rung - 1], ladder[rung]], axis=0)

        def excess(x: Array, logs: Array) -> Array:
            return np.log(np.nan_to_num(self._call(method, x)).clip(min=1e-320)) - logs

        tolerances = {"xrtol": 1e-14, "fatol": 1e-13}
        found = elementwise.find_root(excess, tuple(bracket), args=(np.log(tails),), tolerances=tolerances, maxiter=80)
        return np.where(np.isnan(found.x), ladder[rung], found.x)

    def _probe(self, side: int) -> Tail:
        """Find how deep SciPy's quantiles can be trusted, and how heavy the tail is there."""
        if math.isfinite(self.support[side > 0]):
            return Tail(depth=_deepest(lambda tails: np.isfinite(self._inverse(side, tails)), _BOUNDED_DEPTHS))

        def trusted(tails: Array) -> Array:
            x = self._inverse(side, tails)
            return (abs(x) < _LARGEST) & (self._misfit(side, x, tails) < 1e-3)

        depth = _deepest(trusted, _DEPTHS)
        if self._tails:
            return self._tails[side > 0]._replace(depth=depth)
        depths = -math.log(depth) / np.array([8, 4, 2, 1])
        return classify(abs(self._inverse(side, np.exp(-depths)) - self._median), depths, depth)

    def _numerical_cumulants(self, gamma: float, split: Split) -> Moments:
        value, error = self._log_expect(lambda x: gamma * (x - self._median), split)
        plain = Moments(value + gamma * self._median, error)
        if error.max() < _SETTLED and math.isinf(self.support[1]):
            return plain
        by_parts = super()._numerical_cumulants(gamma, split)
        # Where SciPy's density underflows, only the plain rule has an answer: good if its integrand had faded.
        use_plain = (error < 1e-3) & (by_parts.error > 1e-3)
        return Moments(*np.where(use_plain, plain, by_parts))

    @cached_property
    def _trusted_to(self) -> float:
        """The value up to which SciPy's sf has digits to spare."""
        return float(self.isf(np.clip(1e4 * self.right_tail.depth, 1e-250, 1e-4)))

    def _log_sf(self, x: Array) -> Array:
        deep = (x > self._trusted_to) & (x < self.support[1])
        logs = np.empty(x.shape)
        with np.errstate(divide="ignore"), warnings.catch_warnings(action="ignore"):
            logs[~deep] = np.log(self.cdf_and_sf(x[~deep])[1])
            logs[deep] = far.log_sf_from_density(self._log_pdf, x[deep], self._median, self.support[1])
        return logs

    def _log_pdf(self, x: Array) -> Array:
        return self._call("logpdf", x)

    def __repr__(self) -> str:
        return f"<{self._name}>"


class Direct(Continuous):
    """A family in ``DIRECT``. It needs no probe, and none of the checks that make each of SciPy's calls dear."""

    _stock: Stock

    def _call(self, method: str, values: Array) -> Array:
        name, shapes, loc, scale = self._stock
        formula = getattr(getattr(stats, name), "_" + method)
        arguments = [np.full(values.shape, shape) for shape in shapes]
        with np.errstate(all="ignore"):
            if method in ("ppf", "isf"):
                return loc + scale * formula(values, *arguments)
            low, high = self.support
            result = formula((values.clip(low, high) - loc) / scale, *arguments)
        if method == "logpdf":
            return result - math.log(scale)
        return np.where((values <= low) | (values >= high), (values >= high) == (method == "cdf"), result)

    def _inverse(self, side: int, tails: Array) -> Array:
        return self._call("isf" if side > 0 else "ppf", tails) if tails.size else tails

    def _probe(self, side: int) -> Tail:
        if self._tails is None or math.isfinite(self.support[side > 0]):
            return Tail(depth=_BOUNDED_DEPTHS[-1])
        tail = self._tails[side > 0]
        if tail.rate > 0:
            return tail
        representable = np.abs(self._inverse(side, np.array(_DEPTHS))) < _LARGEST
        return tail._replace(depth=_DEPTHS[max(0, representable.sum() - 1)])


class Mixture(Continuous):
    """SciPy's ``Mixture``, which has the gaps that its parts leave, and the heaviest of their tails."""

    def __init__(self, source: Any, key: Hashable, name: str, parts: list[Margin]) -> None:
        stretches = np.vstack([part.stretches for part in parts])
        tails = Tails(heaviest(part.left_tail for part in parts), heaviest(part.right_tail for part in parts))
        super().__init__(source, key, name, (float(stretches.min()), float(stretches.max())), tails)
        self.gaps = gaps.between(stretches)


class Custom(Continuous):
    """A distribution of the user's own, of which SciPy has checked nothing."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        tails = expit(-np.linspace(0, 12, 25))
        try:
            with warnings.catch_warnings(action="ignore"):
                x = np.append(self._inverse(-1, tails[:0:-1]), self._inverse(1, tails))
                self._width = float(np.ptp(x[len(tails) - 3 : len(tails) + 2]))
                self._check(x, np.append(tails[:0:-1], 1 - tails))
                self.gaps = gaps.of_density(self._rise, x)
        except InputError:
            raise
        except (ArithmeticError, RuntimeError, ValueError) as error:
            raise InputError(f"SciPy finds no quantiles of {self._name}; does its density integrate to 1?") from error

    def _rise(self, x: Array) -> Array:
        """Positive where the density is. SciPy's own derivative of a cdf would blur the ends of a gap."""
        if getattr(type(getattr(self._source, "dist", None)), "_pdf", None) is not stats.rv_continuous._pdf:
            return self._call("pdf", x)
        nudge = 1e-9 * (abs(x - self._median) + self._width) + 1e-15 * abs(x)
        return self._call("cdf", x + nudge) - self._call("cdf", x - nudge)

    def _check(self, x: Array, levels: Array) -> None:
        """The cdf must pass through every level, and stop at 1."""
        below, above = (self._call("cdf", x + side * 4 * np.spacing(abs(x))) for side in (-1, 1))
        missed = ~((below < levels + _SLACK) & (above > levels - _SLACK))
        jumps = above - below > 1e-2
        beyond = min(x[-1] + (x[-1] - self._median) / 10, (x[-1] + self.support[1]) / 2)
        if missed.any() or jumps.any() or self._call("cdf", np.array([beyond]))[0] > 1 + _SLACK:
            raise InputError(
                f"{self._name} is not a continuous distribution: its cdf must rise from 0 to 1 without a jump. "
                "Check that its density integrates to 1; for atoms use gs.Discrete, gs.ZeroInflated or gs.Layer"
            )


def _deepest(trusted: Callable[[Array], Array], depths: tuple[float, ...]) -> float:
    """The last of the depths down to which all can be trusted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for size in range(len(depths), 1, -1):
            try:
                good = trusted(np.array(depths[:size]))
            except (ArithmeticError, RuntimeError, ValueError):  # A root finder gave up.
                continue
            return depths[max(0, int(np.append(good, False).argmin()) - 1)]
    return depths[0]
