"""What a margin is: the one small interface over the distribution of a risk."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cached_property, singledispatch
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.errors import InputError, warn
from gfgm_sim.margins import own
from gfgm_sim.margins.density import densities
from gfgm_sim.margins.distribution import Distribution, elementwise
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import EVEN as EVEN
from gfgm_sim.margins.tails import AssumedTail
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.content import Content


@singledispatch
def expectation_under(margin: Distribution, phi: Callable[[Any], Any], rtol: float) -> float:
    """The exact engine, which lies above the margins, registers its method for all of them."""
    raise TypeError(f"no engine takes expectations under {margin!r}")


@singledispatch
def affine(margin: Distribution, multiplier: float, shift: float) -> Margin:
    """``multiplier * margin + shift``. That is a subclass, whose module registers it for all margins."""
    raise TypeError(f"{margin!r} cannot be scaled")


def _operand(value: object) -> float:
    if isinstance(value, Distribution):
        raise InputError("arithmetic on two risks needs their copula; for a sum, use gs.total(gs.Portfolio(...))")
    if not isinstance(value, Real):
        raise InputError(f"a margin is scaled and shifted by numbers; got {value!r:.60}")
    return float(value)


class Margin(Distribution):
    """The distribution of one risk.

    A subclass sets ``support``, and supplies ``cdf_and_sf`` and ``quantile``. It lists ``atoms`` and ``gaps`` if it
    has any. It may state ``left_tail`` and ``right_tail``; an unbounded tail that is not stated is probed. All else
    follows from these. A margin must not change once it has been used.

    The page "Extending" of the manual has an example.
    """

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
            for name in ("var", "pdf", "expect"):  # Those of a user's mixin come first, wherever it is listed.
                theirs = [vars(parent)[name] for parent in cls.__mro__ if parent is not Margin and name in vars(parent)]
                if theirs and getattr(cls, name) is getattr(Margin, name):
                    setattr(cls, name, theirs[0])

    # What a subclass may supply, where it knows better.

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

    def as_held(self) -> Margin:
        """The margin that books and covers hold in this one's place, where its own methods are too dear for them."""
        return self

    @cached_property
    def profile(self) -> Profile:
        """What the engines compute about the margin. One that has ways of its own returns a subclass."""
        return Profile(self)

    # What follows.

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

    def var(self) -> float:
        """The variance, which may be infinite."""
        return self.std() ** 2

    def pdf(self, x: ArrayLike) -> Any:
        """The density, to a relative millionth, or a refusal. A margin with atoms has none."""
        return elementwise(lambda at: densities(self.profile, at), x, "x")

    def expect(self, phi: Callable[[Any], Any], rtol: float = 1e-5) -> float:
        """``E[phi(X)]`` within ``rtol`` of ``E|phi(X)|``, or else a warning or a refusal."""
        return expectation_under(self, phi, rtol)

    def blur(self, top: float) -> float:
        """The former name of ``quantile_error``, which takes one value in place of levels."""
        return float(self.quantile_error(*self.cdf_and_sf(np.array([top], float)))[0])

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

    # Arithmetic with a number gives a margin.

    def __mul__(self, multiplier: float) -> Margin:
        return affine(self, _operand(multiplier), 0.0)

    def __add__(self, shift: float) -> Margin:
        return affine(self, 1.0, _operand(shift))

    __rmul__, __radd__ = __mul__, __add__

    def __neg__(self) -> Margin:
        return self * -1

    def __sub__(self, shift: float) -> Margin:
        return self + -_operand(shift)

    def __rsub__(self, shift: float) -> Margin:
        return affine(self, -1.0, _operand(shift))

    def __truediv__(self, divisor: float) -> Margin:
        if _operand(divisor) == 0:
            raise InputError("a margin cannot be divided by 0")
        return self * (1 / divisor)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"
