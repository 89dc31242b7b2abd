"""The part of a margin that is stated and not computed: its support, its tails, its cdf and its quantiles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.errors import InputError
from gfgm_sim.margins.gaps import NO_GAPS, around
from gfgm_sim.margins.tails import Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs


class Distribution(ABC):
    """All that a ``Profile`` and the checks of a user's class read. ``Margin`` adds what they work out."""

    support: Interval
    """The least and the greatest value, either of which may be infinite."""
    atoms: FloatArray = np.empty(0)
    """The values that have positive probability, sorted."""
    gaps: FloatArray = NO_GAPS
    """A sorted row ``(low, high)`` for each open interval inside the support that has no probability.

    A discrete margin lists none.
    """
    is_discrete: bool = False
    """Whether the atoms carry all the probability."""
    is_computed: bool = False
    """Whether the law is itself the result of a computation, and so has a ``quantile_error``."""
    left_tail: Tail = Tail()
    right_tail: Tail = Tail()

    # What every subclass supplies.

    @abstractmethod
    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``P(X <= x)`` and ``P(X > x)``, the smaller with full relative precision.

        ``x`` is a flat array. It may hold values outside the support, and infinities.
        """

    @abstractmethod
    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """The least ``x`` with ``P(X <= x) >= cdf``, for flat arrays of levels that are given from both ends.

        ``sf`` is ``1 - cdf``, but keeps its digits far in the right tail, where ``cdf`` is rounded to 1.
        """

    # What a subclass may supply, where it knows better.

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        """``log E[exp(gamma X)]``, where it follows from a formula."""
        return None

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        """How far the quantiles at these levels may be from the truth, where the margin ``is_computed``.

        Rounding that keeps means counts for less beside other risks, whose density is smooth over ``smoothing``.
        """
        return np.zeros(cdf.shape)

    # What follows.

    def cdf(self, x: ArrayLike) -> Any:
        """``P(X <= x)``. Like ``sf``, ``ppf`` and ``isf``, it gives a number for a number, and else an array."""

        def of_flat(values: FloatArray) -> FloatArray:
            cdf, _ = self.cdf_and_sf(values)
            return cdf

        return elementwise(of_flat, x, "x")

    def sf(self, x: ArrayLike) -> Any:
        """``P(X > x)``."""

        def of_flat(values: FloatArray) -> FloatArray:
            _, sf = self.cdf_and_sf(values)
            return sf

        return elementwise(of_flat, x, "x")

    def ppf(self, level: ArrayLike) -> Any:
        """The least ``x`` with ``P(X <= x) >= level``."""
        return elementwise(lambda cdf: self.quantile(unit(cdf), 1 - cdf), level, "level")

    def isf(self, level: ArrayLike) -> Any:
        """The least ``x`` with ``P(X > x) <= level``."""
        return elementwise(lambda sf: self.quantile(1 - sf, unit(sf)), level, "level")

    @property
    def is_constant(self) -> bool:
        return self.support.low == self.support.high

    @property
    def support_intervals(self) -> FloatArray:
        """What the gaps leave of the support, as rows ``(low, high)``."""
        return around(self.gaps, *self.support)

    def has_moment(self, order: float) -> bool:
        return min(self.left_tail.order, self.right_tail.order) > order


def elementwise(function: Callable[[FloatArray], FloatArray], values: ArrayLike, name: str) -> Any:
    """Apply a function of flat arrays to a scalar or to an array of any shape."""
    array = inputs.floats(values, name)
    return function(array.ravel()).reshape(array.shape)[()]


def unit(levels: FloatArray) -> FloatArray:
    """The levels, if all lie in the unit interval."""
    outside = (levels < 0) | (levels > 1)
    if outside.any():
        raise InputError(f"a level must lie between 0 and 1; got {levels[outside][0]:g}")
    return levels
