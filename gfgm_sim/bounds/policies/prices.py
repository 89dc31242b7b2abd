"""Prices at which the best policy takes each high state about as often as ``p`` says. Any prices give a limit."""

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.policies.recursion import Cost, add_expected, least_costs
from gfgm_sim.bounds.policies.turns import Jumps, Turns
from gfgm_sim.numerics.types import BoolArray, FloatArray

_CELLS = 63
"""More give no better prices."""
_STEPS = 10
"""Subgradient steps at one threshold. The next threshold goes on from their result."""
_FIRST_STEP = 0.5
"""Half of this is too slow where ``p`` is near 1, and twice this overshoots."""
_PATHS = 2000
"""They give the chances of the high states to about 0.01."""


class Pricing:
    """Prices are kept as multiples of what each high state adds under independence, so they suit any threshold."""

    def __init__(self, turns: Turns, cost: Cost) -> None:
        self._turns, self._cost = turns, cost
        self._multiples = np.ones(len(turns.scores))
        self._steps_taken = 0
        self._rng = np.random.default_rng(0)

    def tuned_for(self, threshold: float, budget: Budget) -> FloatArray:
        turns = self._turns
        jumps = turns.spread(threshold, _CELLS)
        added_costs = self._added_costs(jumps)
        choices = np.empty((len(turns.scores), turns.scores.sum() + 1, _CELLS + 1), bool)
        for _ in range(_STEPS):
            if budget.spent:
                break
            tangent = least_costs(turns, jumps, self._cost, self._multiples * added_costs, choices)
            low, high = tangent.low_score[0], tangent.high_score[0]
            weight_of_high = (turns.mean_score - low) / (high - low)
            taken = (1 - weight_of_high) * self._played(jumps, choices, low)
            taken += weight_of_high * self._played(jumps, choices, high)
            self._steps_taken += 1
            too_often = (taken - turns.high_chances) * np.sign(added_costs)
            self._multiples -= too_often * _FIRST_STEP / np.sqrt(self._steps_taken)
        return self._multiples * added_costs

    def _added_costs(self, jumps: Jumps) -> FloatArray:
        """What each high state costs more than the low one, on top of the total of independent risks."""
        high_chances, rise = self._turns.high_chances[:, None], self._cost.slope * jumps.step

        def expected(costs: FloatArray, turn: int, masses: FloatArray) -> FloatArray:
            result = np.zeros_like(costs)
            add_expected(costs, jumps.lengths[turn], masses, rise, result)
            return result

        when_low, when_high = jumps.masses.swapaxes(0, 1)
        costs = self._cost.on(jumps)
        for turn, masses in enumerate((1 - high_chances) * when_low + high_chances * when_high):
            costs = expected(costs, turn, masses)
        return np.array([expected(costs, turn, change)[0] for turn, change in enumerate(when_high - when_low)])

    def _played(self, jumps: Jumps, choices: BoolArray, score: int) -> FloatArray:
        """How often the policy takes each high state, when it has this score to spend."""
        left, points = np.full(_PATHS, score), np.zeros(_PATHS, int)
        taken = np.empty(len(choices))
        for turn, cuts in enumerate(jumps.masses.cumsum(axis=-1)[..., :-1]):
            states = choices[turn, left, points].astype(int)
            drawn = (self._rng.random((_PATHS, 1)) > cuts[states]).sum(axis=1)
            left -= states * self._turns.scores[turn]
            points = np.minimum(points + jumps.lengths[turn, drawn], jumps.cells)
            taken[turn] = states.mean()
        return taken
