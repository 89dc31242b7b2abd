"""Lagrange multipliers of the constraints ``E[I] = p``, by subgradient ascent (Held, Wolfe and Crowder 1974).

Any multipliers give a limit. At the best ones, the best policy takes each high state as often as ``p`` says.
"""

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.proven.policies.recursion import Cost, add_expected, least_costs
from gfgm_sim.bounds.proven.policies.stages import Jumps, Stages
from gfgm_sim.numerics.types import BoolArray, FloatArray

_INTERVALS = 63
"""More give no better multipliers."""
_STEPS = 10
"""Subgradient steps at one threshold. The next threshold goes on from their result."""
_FIRST_STEP = 0.5
"""Half of this is too slow where ``p`` is near 1, and twice this overshoots."""
_PATHS = 2000
"""They give the chances of the high states to about 0.01."""


class SubgradientAscent:
    """Multipliers are kept as multiples of what each high state adds under independence, so they suit any threshold."""

    def __init__(self, stages: Stages, cost: Cost) -> None:
        self._stages, self._cost = stages, cost
        self._multiples = np.ones(len(stages.scores))
        self._steps_taken = 0
        self._rng = np.random.default_rng(0)

    def tuned_for(self, threshold: float, budget: Budget) -> FloatArray:
        stages = self._stages
        jumps = stages.spread(threshold, _INTERVALS)
        added_costs = self._added_costs(jumps)
        choices = np.empty((len(stages.scores), stages.scores.sum() + 1, _INTERVALS + 1), bool)
        for _ in range(_STEPS):
            if budget.spent:
                break
            tangent = least_costs(stages, jumps, self._cost, self._multiples * added_costs, choices)
            low, high = tangent.low_score[0], tangent.high_score[0]
            weight_of_high = (stages.mean_score - low) / (high - low)
            taken = (1 - weight_of_high) * self._played(jumps, choices, low)
            taken += weight_of_high * self._played(jumps, choices, high)
            self._steps_taken += 1
            too_often = (taken - stages.high_chances) * np.sign(added_costs)
            self._multiples -= too_often * _FIRST_STEP / np.sqrt(self._steps_taken)
        return self._multiples * added_costs

    def _added_costs(self, jumps: Jumps) -> FloatArray:
        """What each high state costs more than the low one, on top of the total of independent risks."""
        high_chances, rise = self._stages.high_chances[:, None], self._cost.slope * jumps.step

        def expected(costs: FloatArray, stage: int, masses: FloatArray) -> FloatArray:
            result = np.zeros_like(costs)
            add_expected(costs, jumps.lengths[stage], masses, rise, result)
            return result

        when_low, when_high = jumps.masses.swapaxes(0, 1)
        costs = self._cost.on(jumps)
        for stage, masses in enumerate((1 - high_chances) * when_low + high_chances * when_high):
            costs = expected(costs, stage, masses)
        return np.array([expected(costs, stage, change)[0] for stage, change in enumerate(when_high - when_low)])

    def _played(self, jumps: Jumps, choices: BoolArray, score: int) -> FloatArray:
        """How often the policy takes each high state, when it has this score to spend."""
        left, points = np.full(_PATHS, score), np.zeros(_PATHS, int)
        taken = np.empty(len(choices))
        for stage, cuts in enumerate(jumps.masses.cumsum(axis=-1)[..., :-1]):
            states = choices[stage, left, points].astype(int)
            drawn = (self._rng.random((_PATHS, 1)) > cuts[states]).sum(axis=1)
            left -= states * self._stages.scores[stage]
            points = np.minimum(points + jumps.lengths[stage, drawn], jumps.intervals)
            taken[stage] = states.mean()
        return taken
