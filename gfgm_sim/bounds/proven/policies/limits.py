"""Limits of VaR and of the least ES. One recursion on a fine lattice serves every threshold below its top."""

from dataclasses import dataclass

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.proven.policies.multipliers import SubgradientAscent
from gfgm_sim.bounds.proven.policies.recursion import Cost, least_costs
from gfgm_sim.bounds.proven.policies.stages import Jumps, Stages
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.numerics.tolerances import SOLVER_TOLERANCE
from gfgm_sim.numerics.types import FloatArray

_MOST_RISKS = 250
"""The work grows like the square of their number, and what a policy gains from seeing losses grows too."""
_MOST_VALUES = 4
"""Of one risk. With more, the total is smooth enough for the relaxation."""
_INTERVALS = 2047
"""Each loss is rounded by half a step on average, so ten defaults cost a limit a quarter of a per cent."""
_QUANTILE_ROUNDS = 3
_SHORTFALL_ROUNDS = 5
"""Each round tunes the multipliers for the threshold that holds the limit back."""
_FIRST_AIM = 0.2
"""The first threshold lies this far from the value towards the known limit."""


@dataclass(frozen=True)
class PolicyLimits:
    """Each method takes an attained value and a known limit, and returns a limit that is no worse."""

    stages: Stages
    level: float

    @classmethod
    def of(cls, risks: TwoStateRisks, level: float) -> "PolicyLimits | None":
        """None unless the book is like a small loan book."""
        listed = risks.listed
        if listed and listed.values.shape[1] <= _MOST_VALUES and risks.d <= _MOST_RISKS:
            return cls(Stages.of(risks, listed), level)
        return None

    def quantile(self, end: End, value: float, limit: float, budget: Budget) -> float:
        """Every VaR reaches ``t`` if the least ``P(S >= t)`` exceeds the tail, and none if the greatest is below it."""
        floor = self.stages.floor
        limit = max(limit, floor)
        if not end.passes(limit, value):
            return limit
        jumps = self.stages.rounded(max(value, limit) - floor, _INTERVALS, rounding=end.pick(np.floor, np.ceil))
        cost = Cost(at_top=end.sign / (1 - self.level), slope=0.0)
        ascent, thresholds = SubgradientAscent(self.stages, cost), self._thresholds(jumps)
        aim = value + _FIRST_AIM * (limit - value)
        for _ in range(_QUANTILE_ROUNDS):
            multipliers = ascent.tuned_for(max(aim - floor, jumps.step), budget)
            if budget.spent:
                break
            is_proven = least_costs(self.stages, jumps, cost, multipliers).height > end.sign + SOLVER_TOLERANCE
            for threshold in thresholds[is_proven]:
                limit = end.inner(limit, float(threshold))
            aim = (aim + limit) / 2
        return limit

    def least_shortfall(self, value: float, limit: float, budget: Budget) -> float:
        """``min t + E[(S - t)+] / (1 - level)``. The best ``t`` is a point of the lattice, and at most the value."""
        floor = self.stages.floor
        if value <= max(limit, floor):
            return limit
        jumps = self.stages.rounded(value - floor, _INTERVALS, rounding=np.floor)
        cost = Cost(at_top=0.0, slope=1 / (1 - self.level))
        ascent, thresholds = SubgradientAscent(self.stages, cost), self._thresholds(jumps)
        least_excesses = np.zeros(len(thresholds))
        aim = limit
        for _ in range(_SHORTFALL_ROUNDS):
            multipliers = ascent.tuned_for(max(aim - floor, jumps.step), budget)
            if budget.spent:
                break
            least_excesses = np.maximum(least_excesses, least_costs(self.stages, jumps, cost, multipliers).height)
            aim = thresholds[np.argmin(thresholds + least_excesses)]
        return max(limit, float((thresholds + (1 - SOLVER_TOLERANCE) * least_excesses).min()))

    def _thresholds(self, jumps: Jumps) -> FloatArray:
        """By starting point: a total that starts higher reaches the top with smaller losses."""
        return self.stages.floor + np.linspace(jumps.top, 0, jumps.intervals + 1)
