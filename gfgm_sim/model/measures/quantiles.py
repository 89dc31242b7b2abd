"""Measures at a level of the total's quantile."""

from collections.abc import Iterable
from dataclasses import dataclass

from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures.base import Calculator, Measure, T
from gfgm_sim.model.measures.moments import Mean
from gfgm_sim.numerics.types import Probability
from gfgm_sim.support import inputs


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
                margin.warn_undecided(str(self), finite=margin.right_tail.order > 1)
        return all(margin.right_tail.order > power for margin in risks.kind_margins)


@dataclass(frozen=True, init=False)
class SCR(Measure):
    """The solvency capital requirement: VaR less the mean. Solvency II sets the level at 0.995."""

    level: float

    def __init__(self, level: Probability = 0.995) -> None:
        object.__setattr__(self, "level", inputs.probability(level, "the level of SCR"))

    def computed_by(self, calculator: Calculator[T]) -> T:
        return calculator.less_mean(VaR(self.level))

    def is_finite(self, risks: Risks, power: int = 1) -> bool:
        return Mean().is_finite(risks, power)

    def infinite_value(self, risks: Risks) -> float:
        return -Mean().infinite_value(risks)

    @property
    def parts(self) -> tuple[Measure, ...]:
        return VaR(self.level), Mean()

    def __str__(self) -> str:
        return f"SCR {self.level!r}"


def levels_of(measures: Iterable[Measure]) -> list[float]:
    return sorted({part.level for measure in measures for part in measure.parts if isinstance(part, TailMeasure)})
