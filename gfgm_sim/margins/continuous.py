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

from gfgm_sim.errors import LimitError
from gfgm_sim.inputs import Array
from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tails import DEEPEST, Tail, classify

_DEPTHS = (1e-4, 1e-8, 1e-10, 1e-12, 1e-14, 1e-20, 1e-40, 1e-75, 1e-150, DEEPEST)


class Continuous(Margin):
    def __init__(self, source: Any, key: Hashable, name: str, exponential_rate: float | None = None) -> None:
        self._source, self._key, self._name, self._exponential_rate = source, key, name, exponential_rate
        low, high = source.support()
        self._support = (float(low), float(high))
        self._searches = getattr(type(getattr(source, "dist", None)), "_ppf", None) is stats.rv_continuous._ppf

    def _call(self, method: str, values: Array) -> Array:
        if hasattr(self._source, "ccdf"):
            method = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}.get(method, method)
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._source, method)(values), float) if values.size else values

    def _probabilities(self, x: Array) -> tuple[Array, Array]:
        upper = x > self._median
        small = np.empty(x.shape)
        small[upper], small[~upper] = self._call("sf", x[upper]), self._call("cdf", x[~upper])
        small = np.nan_to_num(small).clip(0, 1)
        return np.where(upper, 1 - small, small), np.where(upper, small, 1 - small)

    def _quantile(self, cdf: Array, sf: Array) -> Array:
        upper = sf < cdf
        x = np.empty(cdf.shape)
        x[upper] = self._inverse(1, sf[upper].clip(min=self._right.depth))
        x[~upper] = self._inverse(-1, cdf[~upper].clip(min=self._left.depth))
        if np.isnan(x).any():
            level = cdf[np.isnan(x)][0]
            raise LimitError(f"SciPy cannot compute the quantile of {self._name} at level {level:g}")
        if len(self._gaps):
            x = gaps.lower_quantiles(x, (cdf, sf), self._gaps, self._probabilities(self._gaps.mean(axis=1)))
        x[cdf == 0], x[sf == 0] = self._support
        return x.clip(*self._support)

    @cached_property
    def _median(self) -> float:
        return float(self._call("ppf", np.array([0.5]))[0])

    @cached_property
    def _left(self) -> Tail:  # type: ignore[override]
        return self._probe(-1)

    @cached_property
    def _right(self) -> Tail:  # type: ignore[override]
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
            bounded = math.isfinite(self._support[side > 0])
            right = side * (x[far] - self._median) > 0 if bounded else self._misfit(side, x[far], tails[far]) < 1e-3
            x[far[~right]] = self._solve(side, tails[far[~right]])
        return x

    def _misfit(self, side: int, x: Array, tails: Array) -> Array:
        return abs(self._call("sf" if side > 0 else "cdf", x) / tails - 1)

    def _solve(self, side: int, tails: Array) -> Array:
        if not tails.size:
            return tails
        room = abs(self._support[side > 0] - self._median)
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
        if math.isfinite(self._support[side > 0]):
            # Next to a finite end, going deeper than this moves no moment.
            return Tail(depth=_deepest(lambda tails: np.isfinite(self._inverse(side, tails)), _DEPTHS[:7]))

        def trusted(tails: Array) -> Array:
            x = self._inverse(side, tails)
            return (abs(x) < 1e150) & (self._misfit(side, x, tails) < 1e-3)

        depth = _deepest(trusted, _DEPTHS)
        depths = -math.log(depth) / np.array([8, 4, 2, 1])
        return classify(abs(self._inverse(side, np.exp(-depths)) - self._median), depths, depth)

    def __repr__(self) -> str:
        return f"<{self._name}>"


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
