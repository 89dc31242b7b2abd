"""Risk measures. Each names its own method of a ``Calculator``, and knows when it is infinite."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support import inputs
from gfgm_sim.support.types import Probability

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Calculator(Protocol[T_co]):
    """One way to arrive at measures of the total: exactly, by simulation, or as bounds."""

    def value_at_risk(self, level: float, /) -> T_co: ...
    def shortfall(self, level: float, /) -> T_co: ...
    def entropic(self, gamma: float, /) -> T_co: ...
    def std(self) -> T_co: ...
    def mean(self) -> T_co: ...


class Measure(ABC):
    """A number that sums up the law of the total. ``str(measure)`` is its label, such as ``"ES 0.95"``."""

    @abstractmethod
    def computed_by(self, calculator: Calculator[T]) -> T: ...

    @abstractmethod
    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        """Whether the measure is finite or, with ``power=2``, whether its estimate has a finite variance."""

    def infinite_value(self, risks: Risks) -> float:
        return math.inf


@dataclass(frozen=True, init=False)
class TailMeasure(Measure):
    level: float

    def __init__(self, level: Probability) -> None:
        object.__setattr__(self, "level", inputs.probability(level, f"the level of {type(self).__name__}"))

    def __str__(self) -> str:
        return f"{type(self).__name__} {self.level!r}"


class VaR(TailMeasure):
    """Value at risk: the smallest ``y`` with ``P(S <= y) >= level``."""

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.value_at_risk(self.level)

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        return True


class ES(TailMeasure):
    """Expected shortfall: the mean of the quantiles above the level."""

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.shortfall(self.level)

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        for margin in risks.kind_margins:
            if power == 1 and margin.right_tail.doubtful_orders.holds(1):
                margin.warn_of_doubt(str(self), finite=margin.right_tail.order > 1)
        return all(margin.right_tail.order > power for margin in risks.kind_margins)


@dataclass(frozen=True)
class Entropic(Measure):
    """The entropic risk measure ``log E[exp(gamma S)] / gamma``."""

    gamma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", inputs.positive(self.gamma, "the entropic measure's gamma"))

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.entropic(self.gamma)

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        for margin in risks.kind_margins:
            if power == 1 and margin.right_tail.doubtful_rates.holds(self.gamma):
                margin.warn_of_doubt(str(self), finite=margin.right_tail.has_mgf(self.gamma))
        return all(margin.right_tail.has_mgf(power * self.gamma) for margin in risks.kind_margins)

    def __str__(self) -> str:
        return f"entropic {self.gamma!r}".removesuffix(".0")


@dataclass(frozen=True)
class Std(Measure):
    """The standard deviation."""

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.std()

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        for margin in risks.kind_margins if power == 1 else ():
            margin.warn_of_doubtful_moment(2, "the standard deviation")
        return risks.has_moment(2 * power)

    def __str__(self) -> str:
        return "std"


@dataclass(frozen=True)
class Mean(Measure):
    """The mean, which does not depend on the copula."""

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.mean()

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        for margin in risks.kind_margins if power == 1 else ():
            margin.warn_of_doubtful_moment(1, "the mean")
        return risks.has_moment(power)

    def infinite_value(self, risks: Risks) -> float:
        if math.isnan(mean := sum(margin.mean() for margin in risks.kind_margins)):
            raise InputError("the mean does not exist: both gains and losses have an infinite mean")
        return mean

    def __str__(self) -> str:
        return "mean"


_WITH_PARAMETER: dict[str, Callable[[Any], Measure]] = {"var": VaR, "es": ES, "tvar": ES, "entropic": Entropic}
_WITHOUT: dict[str, Callable[[], Measure]] = {"std": Std, "mean": Mean}


MeasureLike: TypeAlias = Measure | str
MeasuresLike: TypeAlias = MeasureLike | Iterable[MeasureLike]


def as_measure(measure: MeasureLike) -> Measure:
    """A measure, or its label.

    >>> as_measure("es 99.5%")
    ES(level=0.995)
    """
    if isinstance(measure, Measure):
        return measure
    if not isinstance(measure, str):
        raise InputError(f"a measure is such as gs.ES(0.99) or 'ES 0.99'; got {measure!r:.60}")
    name, parameter = re.findall(r"([A-Za-z]*)(.*)", measure.strip(), re.DOTALL)[0]
    key, parameter = name.lower(), parameter.strip(" \t()_:")
    if key in _WITHOUT and not parameter:
        return _WITHOUT[key]()
    if key in _WITH_PARAMETER and parameter.endswith("%"):
        return _WITH_PARAMETER[key](round(inputs.number(parameter[:-1], f"the level of {name}") / 100, 15))
    if key in _WITH_PARAMETER and parameter:
        return _WITH_PARAMETER[key](parameter)
    if key in _WITHOUT or key in _WITH_PARAMETER:
        example = name if key in _WITHOUT else f"{name} {0.001 if key == 'entropic' else 0.99}"
        raise InputError(f"cannot read the measure {measure!r:.60}; write it like {example!r}")
    hint = suggest(name, ["VaR", "ES", "entropic", "std", "mean"])
    raise InputError(f"unknown measure {measure!r:.60}; {hint}")


def levels_of(measures: Iterable[Measure]) -> list[float]:
    return sorted({measure.level for measure in measures if isinstance(measure, TailMeasure)})


def as_measures(measures: MeasuresLike) -> list[Measure]:
    """One or several measures, each once."""
    listed = measures if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    result = list(dict.fromkeys(map(as_measure, listed)))
    if not result:
        raise InputError("measures is empty; name at least one, such as 'ES 0.99'")
    return result
