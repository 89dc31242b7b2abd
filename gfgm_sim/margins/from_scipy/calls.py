"""One way to call SciPy's continuous distributions, old and new, and to invert their tails."""

import math
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from scipy import stats
from scipy.optimize import elementwise

from gfgm_sim.errors import ignored_warnings
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.margins.probe import SHALLOW_DEPTHS, TailView, deepest
from gfgm_sim.margins.tails import TailSide
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

Method = Literal["cdf", "sf", "ppf", "isf", "pdf", "logpdf"]

_NEW_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}
_FAR = 1e-8
"""Beyond this tail probability, SciPy's quantiles are checked against its cdf."""
_TRIAL_DISTANCES = np.append(-0.01, 2.0 ** np.append(np.arange(-2, 12), np.arange(12, 500, 4)))
"""Distances from the median, in units of a quartile's: from just on the other side to the end of floats' squares."""
_TRIALS_AT_ONCE = 8
"""A slow cdf is not evaluated much further out than it must be."""
_ROOT_TOLERANCES = {"xrtol": 1e-14, "fatol": 1e-13}
_ROOT_STEPS = 80


class Calls:
    """A distribution's methods, by their classic names."""

    def __init__(self, source: Any, support: Interval) -> None:
        self._source, self._support = source, support
        self._searches = self.inherits("_ppf")

    def __call__(self, method: Method, values: FloatArray) -> FloatArray:
        if not values.size:
            return values
        name = _NEW_NAMES.get(method, method) if hasattr(self._source, "ccdf") else method
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._source, name)(values), float)

    def inherits(self, formula: str) -> bool:
        """Whether a classic family has no formula of this name, but only SciPy's numerical stand-in."""
        family = type(getattr(self._source, "dist", None))
        return getattr(family, formula, None) is getattr(stats.rv_continuous, formula)

    @cached_property
    def median(self) -> float:
        return self("ppf", np.array([0.5])).item()

    def view(self, side: TailSide) -> TailView:
        return TailView(
            point_with=lambda chances: self.point_with(side, chances),
            chance_beyond=lambda x: self._chance_beyond(side, x),
            median=self.median,
        )

    def point_with(self, side: TailSide, chances: FloatArray) -> FloatArray:
        """The points with these probabilities beyond them.

        Some families have no quantile function but a search point by point, and some have one that fails far
        out. There the cdf is inverted here, for all points at once.
        """
        if self._searches:
            return self._solve(side, chances)
        far = np.flatnonzero(chances < _FAR)
        with ignored_warnings() if far.size else nullcontext():
            x = self._stated_point_with(side, chances)
        if not far.size:
            return x
        if math.isfinite(side.end_of(self._support)):
            # Next to a finite end, floats are too coarse to return the probability; the side must do.
            is_right = side.value * (x[far] - self.median) > 0
        else:
            is_right = self.view(side).fits(x[far], chances[far])
        wrong = far[~is_right]
        x[wrong] = self._solve(side, chances[wrong])
        return x

    def holds_down_to(self, side: TailSide, chance: float) -> bool:
        """Whether the quantiles down to this tail probability are known to be right, short of a probe of the tail."""
        return False

    def _stated_point_with(self, side: TailSide, chances: FloatArray) -> FloatArray:
        return self("isf" if side is TailSide.RIGHT else "ppf", chances)

    def _chance_beyond(self, side: TailSide, x: FloatArray) -> FloatArray:
        return self("sf" if side is TailSide.RIGHT else "cdf", x)

    def _solve(self, side: TailSide, chances: FloatArray) -> FloatArray:
        if not chances.size:
            return chances
        inner, outer = self._brackets(side, chances)

        def excess(x: FloatArray, log_chances: FloatArray) -> FloatArray:
            return np.log(np.nan_to_num(self._chance_beyond(side, x)).clip(min=1e-320)) - log_chances

        bracket = np.minimum(inner, outer), np.maximum(inner, outer)
        found = elementwise.find_root(
            excess, bracket, args=(np.log(chances),), tolerances=_ROOT_TOLERANCES, maxiter=_ROOT_STEPS
        )
        return np.where(np.isnan(found.x), outer, found.x)

    def _brackets(self, side: TailSide, chances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The points on the inner and the outer side of each root, among ever farther ones from the median."""
        room = abs(side.end_of(self._support) - self.median)
        quartile = self("ppf", np.array([0.5 + side.value / 4])).item()
        distances = min(abs(quartile - self.median), room / 2) * _TRIAL_DISTANCES
        distances = distances[distances < room]
        if math.isfinite(room):
            distances = np.append(distances, room)
        points = self.median + side.value * distances
        beyond = np.empty(0)
        for some in np.array_split(points, max(1, len(points) // _TRIALS_AT_ONCE)):
            beyond = np.append(beyond, np.nan_to_num(self._chance_beyond(side, some)))
            if beyond.min() < chances.min():
                break
        falling = np.minimum.accumulate(beyond)
        outer = np.searchsorted(-falling, -chances).clip(1, len(beyond) - 1)
        return points[outer - 1], points[outer]


class StockCalls(Calls):
    """One of SciPy's classic families. Where none of the checks that make a call dear can bite, they are skipped."""

    def __init__(self, source: Any, support: Interval, stock: Stock) -> None:
        super().__init__(source, support)
        self._stock, self._standard_support = stock, source.dist.support(*stock.shapes)
        self._shallow_depths: dict[TailSide, float] = {}

    def holds_down_to(self, side: TailSide, chance: float) -> bool:
        """Many formulas fail only near the end of floats, where a probe must search. Draws never go so far."""
        if self._searches or chance < SHALLOW_DEPTHS[-1] or math.isfinite(side.end_of(self._support)):
            return False
        if side not in self._shallow_depths:
            as_stated = self.view(side)._replace(point_with=partial(self._stated_point_with, side))
            self._shallow_depths[side] = deepest(as_stated.is_trusted, SHALLOW_DEPTHS)
        return chance >= self._shallow_depths[side]

    def __call__(self, method: Method, values: FloatArray) -> FloatArray:
        _, shapes, loc, scale = self._stock
        is_quantile = method in ("ppf", "isf")
        low, high = (0, 1) if is_quantile else self._standard_support
        with np.errstate(all="ignore"):
            standard = values if is_quantile else (values - loc) / scale
            is_inside = values.ndim == 1 and values.size and low < standard.min() and standard.max() < high
            if not is_inside or method in ("pdf", "logpdf") or not self.inherits(method):
                return super().__call__(method, values)
            formula = getattr(self._source.dist, "_" + method)
            found = np.asarray(formula(standard.copy(), *(np.full(values.shape, shape) for shape in shapes)), float)
            return loc + scale * found.reshape(values.shape) if is_quantile else found.reshape(values.shape)


class DirectCalls(Calls):
    """A family's bare formulas, without the checks that make each of SciPy's calls dear."""

    def __init__(self, stock: Stock, support: Interval) -> None:
        self._stock, self._support = stock, support

    def __call__(self, method: Method, values: FloatArray) -> FloatArray:
        if not values.size:
            return values
        name, shapes, loc, scale = self._stock
        low, high = self._support
        formula = getattr(getattr(stats, name), "_" + method)
        arguments = [np.full(values.shape, shape) for shape in shapes]
        with np.errstate(all="ignore"):
            if method in ("ppf", "isf"):
                return loc + scale * formula(values, *arguments)
            is_inside = low < values.min() and values.max() < high
            found = formula(((values if is_inside else values.clip(low, high)) - loc) / scale, *arguments)
        if method == "logpdf":
            return found - math.log(scale)
        if is_inside:
            return found
        outside = values >= high if method == "cdf" else values < high
        return np.where((values <= low) | (values >= high), outside, found)

    def point_with(self, side: TailSide, chances: FloatArray) -> FloatArray:
        return self._stated_point_with(side, chances)


class MixtureCalls(Calls):
    """A mixture's quantile lies between those of its parts. SciPy searches for such a bracket, and in 1.15.0 fails."""

    def __call__(self, method: Method, values: FloatArray) -> FloatArray:
        if method not in ("ppf", "isf") or not values.size:
            return super().__call__(method, values)
        of_parts = [Calls(part, self._support)(method, values) for part in self._source.components]
        low, high = np.min(of_parts, axis=0), np.max(of_parts, axis=0)

        def excess(x: FloatArray, chances: FloatArray) -> FloatArray:
            return self("cdf" if method == "ppf" else "sf", x) - chances

        with np.errstate(all="ignore"):
            found = elementwise.find_root(excess, (low, high), args=(values,), tolerances={"fatol": 0})
        # Round-off can put a root that lies at an end of its bracket just outside.
        at_low, at_high = np.abs(found.f_bracket)
        return np.where(np.isnan(found.x), np.where(at_low <= at_high, low, high), found.x)
