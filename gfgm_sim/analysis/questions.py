"""What a capital review asks beyond the measures: covers, stresses and return periods."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias


@dataclass(frozen=True, order=True)
class ReturnPeriod:
    """Stands for the loss that is exceeded once in so many years: the VaR at ``level``."""

    years: float

    @property
    def level(self) -> float:
        return float(1 - 1 / Fraction(repr(self.years)))

    def __str__(self) -> str:
        return f"1-in-{self.years:,.10g}"


Threshold: TypeAlias = float | ReturnPeriod

USUAL_RETURN_PERIODS = tuple(map(ReturnPeriod, (2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000)))


@dataclass(frozen=True)
class StatedCover:
    """Pays its share of the total above the attachment, up to the limit or else up to the exhaustion point."""

    name: str
    attachment: Threshold = 0.0
    limit: float = math.inf
    exhaustion: Threshold | None = None
    share: float = 1.0


class Condition(NamedTuple):
    risk: str
    above: Threshold


@dataclass(frozen=True)
class StatedStress:
    """The years in which all the conditions hold."""

    name: str
    conditions: tuple[Condition, ...]
