"""Measures that follow from moments of the total."""

import math
from dataclasses import dataclass

from gfgm_sim.errors import InputError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures.base import Calculator, Measure, T, short
from gfgm_sim.support import inputs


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
                margin.warn_undecided(str(self), finite=margin.right_tail.has_mgf(self.gamma))
        return all(margin.right_tail.has_mgf(power * self.gamma) for margin in risks.kind_margins)

    def __str__(self) -> str:
        return f"entropic {short(self.gamma)}"


@dataclass(frozen=True)
class Std(Measure):
    """The standard deviation."""

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.std()

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        for margin in risks.kind_margins if power == 1 else ():
            margin.warn_of_undecided_moment(2, "the standard deviation")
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
            margin.warn_of_undecided_moment(1, "the mean")
        return risks.has_moment(power)

    def infinite_value(self, risks: Risks) -> float:
        if math.isnan(mean := sum(margin.mean() for margin in risks.kind_margins)):
            raise InputError("the mean does not exist: both gains and losses have an infinite mean")
        return mean

    def __str__(self) -> str:
        return "mean"
