"""Step 6: cut the boxes that hold the limit down, and solve again."""

import math
from contextlib import suppress

import numpy as np

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.proven.relaxation.box_programs import BoxPrograms
from gfgm_sim.bounds.proven.relaxation.boxes import Boxes
from gfgm_sim.bounds.proven.relaxation.multipliers import MasterSolution, Multipliers
from gfgm_sim.bounds.proven.relaxation.planes import Expansions, Planes
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.errors import LimitError
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

_MOST_BOXES = 6000
_MOST_ENTRIES = 2**21
"""Boxes times kinds, and boxes times frequencies: 50 MB of expansions."""
_SLABS_PER_SD = 2
"""At first, to a standard deviation of the total given ``I``, which is the scale on which costs bend."""
_FEWEST_SLABS, _MOST_SLABS = 4, 256
_MOST_REFINEMENTS = 50
_FINEST_IN_FIXED_ERRORS = 0.1
"""A tolerance is at least this share of the error that no cut lessens."""
_HOPED_FOR = 0.5
"""The boxes are cut that would keep the limit from rising by this share of the slack."""
_WORTH_CUTTING = 0.25
"""A box with a smaller share of the mixture's own slack is left whole."""
_FURTHER_GAINS = 3
"""Gains fall off geometrically, so all that are still to come are taken as this multiple of the last."""
_ANY_LIMIT = Interval(-math.inf, math.inf)


class Relaxation:
    """Proves limits on ``E[w(S)]`` over the class, and finds no laws. Its boxes serve one question after another."""

    def __init__(self, scores: Scores) -> None:
        kinds, count = scores.terms.shape
        outcomes = math.prod(size + 1 for size in np.bincount(scores.lattice.kinds).tolist())
        capacity = min(_MOST_BOXES, _MOST_ENTRIES // max(kinds, scores.modelled.stop), outcomes)
        slabs = int(np.clip(_SLABS_PER_SD * 2 * scores.mean_slope / scores.noise_sd, _FEWEST_SLABS, _MOST_SLABS))
        self.boxes = Boxes(count, slabs, max(capacity, 2 * slabs))
        self.expansions = Expansions(scores, self.boxes)
        self._programs = BoxPrograms(scores.terms, self.boxes)
        self._multipliers = Multipliers(scores, self.boxes, self._programs)

    def least(self, weights: FloatArray, tolerance: float, budget: Budget, wanted: Interval = _ANY_LIMIT) -> float:
        """No law has a smaller ``E[w(S)]``. The weights are such that the costs that matter are near 1.

        Work stops once the limit is above the ``wanted`` range, or has no prospect of reaching it.
        """
        planes = Planes(self.expansions, weights)
        tolerance = max(tolerance, _FINEST_IN_FIXED_ERRORS * planes.fixed_error)
        limit, last_value = float(weights.min()), -math.inf
        with suppress(LimitError):  # The limit so far stands if the solver fails.
            for _ in range(_MOST_REFINEMENTS):
                mixture = self._multipliers.solve(planes, tolerance, wanted, budget)
                limit = max(limit, mixture.limit)
                from_multipliers, last_value = _FURTHER_GAINS * abs(mixture.value - last_value), mixture.value
                prospect = mixture.slack + from_multipliers
                is_decided = limit >= wanted.high or mixture.value + prospect < wanted.low
                if is_decided or prospect < tolerance or budget.spent:
                    break
                self._multipliers.add_direction(mixture)
                was_cut = mixture.slack > tolerance / 2 and self._cut(planes, mixture)
                if not was_cut and from_multipliers < max(tolerance, wanted.low - mixture.value):
                    break
        return limit

    def _cut(self, planes: Planes, mixture: MasterSolution) -> bool:
        """Halve the loose boxes with the lowest bounds, as far as there is room. Says whether any was."""
        bounds, hoped_for = self._programs.bounds, mixture.value + _HOPED_FOR * mixture.slack
        suspects = np.flatnonzero((bounds < hoped_for) & (planes.slacks > _WORTH_CUTTING * mixture.slack))
        guilty = self._programs.solve(suspects, hoped_for).rows
        guilty = guilty[np.argsort(bounds[guilty])][: len(self.boxes.free)]
        uppers = self.boxes.halve(guilty, planes.culprits[guilty])
        self._programs.inherit(uppers, guilty)
        halves = np.append(guilty, uppers)
        self.expansions.update(halves)
        planes.update(halves)
        return bool(len(guilty))
