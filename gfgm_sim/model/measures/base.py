"""What a measure is, and the few forms in which the engines compute them all."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

from gfgm_sim.errors import InputError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures.own_function import OwnFunction
from gfgm_sim.numerics.types import FloatArray

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Calculator(Protocol[T_co]):
    """One way to arrive at measures of the total: exactly, by simulation, or as bounds.

    ``distorted`` and ``less_mean`` are general forms, so a new measure of either form needs nothing of a calculator.
    The others have faster or sharper methods of their own.
    """

    def value_at_risk(self, level: float, /) -> T_co: ...
    def shortfall(self, level: float, /) -> T_co: ...
    def entropic(self, gamma: float, /) -> T_co: ...
    def std(self) -> T_co: ...
    def mean(self) -> T_co: ...
    def distorted(self, distortion: Distortion, /) -> T_co: ...
    def less_mean(self, measure: Measure, /) -> T_co: ...


class Measure(ABC):
    """A number that sums up the law of the total. ``str(measure)`` is its label, such as ``"ES 0.95"``."""

    @abstractmethod
    def computed_by(self, calculator: Calculator[T]) -> T:
        """Ask the calculator for the form that this measure has."""

    @abstractmethod
    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        """Whether the measure is finite or, with ``power=2``, whether its estimate has a finite variance."""

    def infinite_value(self, risks: Risks) -> float:
        """Which infinity it is, where it is not finite."""
        return math.inf

    @property
    def parts(self) -> tuple[Measure, ...]:
        """The measures that this one is made of, so that a calculator can prepare for them."""
        return (self,)


class Distortion(Measure):
    """The integral of ``g(P(S > t))`` over ``t > 0``, less that of ``1 - g(P(S > t))`` over ``t < 0``.

    ``g`` rises from ``g(0) = 0`` to ``g(1) = 1``, and is best written for arrays. The name is the measure's label.

    >>> import gfgm_sim as gs
    >>> gini = Distortion(lambda s: s + s * (1 - s) / 2, "Gini 0.5")
    >>> gs.evaluate(gs.Discrete([0, 8], [0.5, 0.5]), gini)["value"].round(9).item()
    5.0

    Attributes:
        is_concave: Whether ``g`` is. Then the measure is coherent, and respects the convex order.
        power: ``g(s)`` falls like ``s^power`` as ``s`` goes to 0. It is infinite where ``g`` is 0 before that.
        power_at_one: The same for ``1 - g(1 - s)``, which weighs the gains.
    """

    is_concave: bool
    power: float
    power_at_one: float

    def __init__(self, g: Callable[[Any], Any], name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"a distortion needs a name to stand under, such as 'Gini 0.5'; got {name!r:.60}")
        self.name, self.function = name, OwnFunction(g, name)
        self.is_concave = self.function.is_concave
        self.power, self.power_at_one = self.function.power, self.function.power_at_one

    def g(self, sf: FloatArray) -> FloatArray:
        """The distorted probabilities, with full relative precision however small they are."""
        return self.function(sf)

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.distorted(self)

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        if power == 1:
            return self._losses_are_finite(risks) and self._gains_are_finite(risks)
        return all(
            _has_finite_variance(self.power, margin.right_tail.order, margin.support.high)
            and _has_finite_variance(self.power_at_one, margin.left_tail.order, margin.support.low)
            for margin in risks.kind_margins
        )

    def infinite_value(self, risks: Risks) -> float:
        if not self._losses_are_finite(risks) and not self._gains_are_finite(risks):
            raise InputError(f"{self} does not exist: it is infinite for both the gains and the losses")
        return -math.inf if self._losses_are_finite(risks) else math.inf

    def _losses_are_finite(self, risks: Risks) -> bool:
        unbounded = [margin for margin in risks.kind_margins if math.isinf(margin.support.high)]
        for margin in unbounded if 0 < self.power < math.inf else ():
            if margin.right_tail.doubtful_orders.holds(1 / self.power):
                margin.warn_undecided(str(self), finite=_outweighs(self.power, margin.right_tail.order))
        return all(_outweighs(self.power, margin.right_tail.order) for margin in unbounded)

    def _gains_are_finite(self, risks: Risks) -> bool:
        unbounded = [margin for margin in risks.kind_margins if math.isinf(margin.support.low)]
        return all(_outweighs(self.power_at_one, margin.left_tail.order) for margin in unbounded)

    @property
    def _identity(self) -> Hashable:
        """The label says all of a named distortion."""
        return (self.name, self.function.g) if type(self) is Distortion else (type(self), self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distortion) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.name}>"


def _outweighs(power: float, order: float) -> bool:
    """Whether ``(t^-order)^power`` has a finite integral. The margin allows for powers such as 0.1 and 1/3."""
    return power > 0 and (math.isinf(power) or power * order > 1 + 1e-12)


def _has_finite_variance(power: float, order: float, end: float) -> bool:
    """A mean of order statistics has one if its weights fall faster than the quantiles and their noise grow."""
    return math.isfinite(end) or math.isinf(power) or (power - 1 / 2) > 1 / order


def short(number: float) -> str:
    """A parameter as it stands in a label."""
    return repr(number).removesuffix(".0")
