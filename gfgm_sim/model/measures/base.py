"""What a measure is, and the few forms in which the engines compute them all."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Protocol, TypeVar

from gfgm_sim.margins.risks import Risks

if TYPE_CHECKING:
    from gfgm_sim.model.measures.distortions import Distortion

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
    def distorted(self, distortion: "Distortion", /) -> T_co: ...
    def less_mean(self, measure: "Measure", /) -> T_co: ...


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
    def parts(self) -> tuple["Measure", ...]:
        """The measures that this one is made of, so that a calculator can prepare for them."""
        return (self,)


def short(number: float) -> str:
    """A parameter as it stands in a label."""
    return repr(number).removesuffix(".0")
