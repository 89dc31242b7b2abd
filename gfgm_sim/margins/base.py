"""What a margin is: the one small interface over the distribution of a risk."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.errors import InputError, warn
from gfgm_sim.margins import own
from gfgm_sim.margins.gaps import NO_GAPS, around
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import EVEN as EVEN
from gfgm_sim.margins.tails import AssumedTail, Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content


class Margin(ABC):
    """The distribution of one risk.

    A subclass sets ``support``, and supplies ``cdf_and_sf`` and ``quantile``. It lists ``atoms`` and ``gaps`` if it
    has any. It may state ``left_tail`` and ``right_tail``; an unbounded tail that is not stated is probed. All else
    follows from these. A margin must not change once it has been used.

    The page "Extending" of the manual has an example.
    """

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
    key: Hashable
    """Equal only for margins that are known to be equal, which then share their tables. By default none are."""

    assumed_tail: AssumedTail | None = None
    """The part of the right tail that rests on a rule and not on data, if any."""
    exponential_rate: float | None = None
    """The rate, if the margin is an exponential that starts at 0."""
    description: str = ""
    """How the table that the margin came from was understood. It is no part of the margin's identity."""
    scipy_source: Any = None
    """The SciPy distribution that the margin was made from, if any."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if own.is_users_own(cls):
            own.complete_attributes(cls)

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

    def content(self) -> Content | None:
        """The mathematical definition, by which a grid's store knows the margin. None where it is not laid down."""
        return None

    def probabilities_between(self, edges: FloatArray) -> FloatArray:
        """The probabilities above each edge, up to and including the next."""
        cdf, sf = self.cdf_and_sf(edges)
        return np.where(cdf[1:] < 0.5, np.diff(cdf), -np.diff(sf)).clip(min=0)

    def resolution_at(self, x: float) -> float:
        """The round-off of ``probabilities_between`` next to a value."""
        if self.is_discrete or x in (self.support.low, self.support.high):
            return 0.0
        return EPS * float(min(self.cdf(x), self.sf(x)))

    def as_held(self) -> "Margin":
        """The margin that books and covers hold in this one's place, where its own methods are too dear for them."""
        return self

    @cached_property
    def profile(self) -> Profile:
        """What the engines compute about the margin. One that has ways of its own returns a subclass."""
        return Profile(self)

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

    def mean(self) -> float:
        """The mean: infinite where one tail is too heavy, and NaN where both are."""
        self.warn_of_undecided_moment(1, "the mean")
        if self.has_moment(1):
            return self.profile.mean().value
        gains = math.inf if self.left_tail.order <= 1 else 0
        losses = math.inf if self.right_tail.order <= 1 else 0
        return losses - gains

    def std(self) -> float:
        """The standard deviation, which may be infinite."""
        self.warn_of_undecided_moment(2, "the standard deviation")
        return math.sqrt(self.profile.variance().value) if self.has_moment(2) else math.inf

    def blur(self, top: float) -> float:
        """The former name of ``quantile_error``, which takes one value in place of levels."""
        return float(self.quantile_error(*self.cdf_and_sf(np.array([top], float)))[0])

    @property
    def is_constant(self) -> bool:
        return self.support.low == self.support.high

    @property
    def support_intervals(self) -> FloatArray:
        """What the gaps leave of the support, as rows ``(low, high)``."""
        return around(self.gaps, *self.support)

    def has_moment(self, order: float) -> bool:
        return min(self.left_tail.order, self.right_tail.order) > order

    def warn_of_undecided_moment(self, order: float, what: str) -> None:
        if self.left_tail.doubtful_orders.holds(order) or self.right_tail.doubtful_orders.holds(order):
            self.warn_undecided(what, finite=self.has_moment(order))

    def warn_undecided(self, what: str, finite: bool) -> None:
        remedy = "One of SciPy's own families, or a limit,"
        if own.is_users_own(type(self)):
            remedy = "Stating the tail as a gs.Tail"
        warn(
            f"a numerical probe of the tail of {self!r} cannot tell whether {what} is finite; it is taken to be "
            f"{'finite' if finite else 'infinite'}. {remedy} would settle it"
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"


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
