"""SciPy's continuous distributions."""

import math
import warnings
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.inputs import Array
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tails import DEEPEST, Tail, classify

_DEPTHS = (1e-4, 1e-8, 1e-10, 1e-12, 1e-14, 1e-20, 1e-40, 1e-75, 1e-150, DEEPEST)


class Continuous(Margin):
    def __init__(self, source: Any, key: Hashable, name: str, exponential_rate: float | None = None) -> None:
        self._source, self._key, self._name, self._exponential_rate = source, key, name, exponential_rate
        low, high = source.support()
        self._support = (float(low), float(high))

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
        x[upper] = self._call("isf", sf[upper].clip(min=self._right.depth))
        x[~upper] = self._call("ppf", cdf[~upper].clip(min=self._left.depth))
        if np.isnan(x).any():
            level = cdf[np.isnan(x)][0]
            raise LimitError(f"SciPy cannot compute the quantile of {self._name} at level {level:g}")
        x[cdf == 0], x[sf == 0] = self._support
        return x.clip(*self._support)

    @cached_property
    def _median(self) -> float:
        return float(self._call("ppf", np.array([0.5]))[0])

    @cached_property
    def _left(self) -> Tail:  # type: ignore[override]
        return self._probe("ppf", "cdf", self._support[0])

    @cached_property
    def _right(self) -> Tail:  # type: ignore[override]
        return self._probe("isf", "sf", self._support[1])

    def _probe(self, quantile: str, probability: str, end: float) -> Tail:
        """Find how deep SciPy's quantiles can be trusted, and how heavy the tail is there."""
        if math.isfinite(end):
            # Next to a finite end, going deeper than this moves no moment.
            return Tail(depth=_deepest(lambda v: np.isfinite(self._call(quantile, v)), _DEPTHS[:7]))

        def trusted(levels: Array) -> Array:
            x = self._call(quantile, levels)
            return (abs(x) < 1e150) & (abs(self._call(probability, x) / levels - 1) < 1e-3)

        depth = _deepest(trusted, _DEPTHS)
        depths = -math.log(depth) / np.array([8, 4, 2, 1])
        return classify(abs(self._call(quantile, np.exp(-depths)) - self._median), depths, depth)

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
            return depths[max(0, np.append(good, False).argmin() - 1)]
    return depths[0]
