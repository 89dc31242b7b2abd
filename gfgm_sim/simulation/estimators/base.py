"""What every estimator has: an accumulator of the totals, and the estimate that follows from it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.drawn_law import DrawnLaw
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.shares.base import Allocator, Classes
from gfgm_sim.simulation.streaming import Accumulator

LOPSIDED = 3.0
"""An interval with one arm this many times the other reaches across a jump or a bend of the quantile function."""


class Term(NamedTuple):
    sign: int
    estimator: "Estimator"


class Estimator(ABC):
    accumulator: Accumulator

    @abstractmethod
    def figure(self) -> MeasureEstimate:
        """The estimate from the draws so far, and its standard error."""

    @abstractmethod
    def influence(self, law: DrawnLaw) -> FloatArray:
        """At the law's points, a function whose weighted mean over the draws errs in step with the estimate."""

    @property
    def terms(self) -> list[Term]:
        """The estimates that this one is the signed sum of. Each has its own accumulator, checks and shares."""
        return [Term(1, self)]

    def reach(self, errors: float, upward: bool) -> float:
        """How far to one side the truth may lie, if the draws are off by so many standard errors."""
        return errors * self.figure().error

    def effect(self, outcomes: Shifts) -> FloatArray:
        """How far each outcome moves the estimate, for each unit of its chance."""
        return np.zeros_like(outcomes.shifts)

    def dominance(self) -> float:
        """The share of the estimate's variance that its largest draw makes up."""
        return 0.0

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator | None:
        """What shares out the final figure, if the measure has Euler contributions."""
        return None
