"""Better laws for heavy tails: split a tier in two, so that the heavy risks are high while the light ones are low.

A balanced tier keeps the total's conditional mean constant, and leaves its conditional variance where it is. With
unlike tails it pays to trade the one against the other. A balanced tier's transform is nearly the geometric mean of its
atoms', which is smooth in the tier's chances. So the best two parts are found by gradient descent. That proves nothing:
the law that results is evaluated like any other.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from gfgm_sim.bounds.attained.tiers import Tier
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.proven.relaxation.scores import Scores, log_ratios
from gfgm_sim.numerics.types import FloatArray

_SHARES = (0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9)
"""The first part's share of the tier, as first tried. The best is then narrowed down."""
_SHARE_TOLERANCE = 0.01
_STEPS = 40
_WORTH_SPLITTING = 1e-3
"""The least fall in cost that earns more atoms. Costs are near 1."""


class TierSplit:
    """Lowers ``E[w(S)]``."""

    def __init__(self, scores: Scores, weights: FloatArray) -> None:
        lattice = scores.lattice
        logs_off, ratios = log_ratios(lattice, scores.modelled)
        self._all_off, self._ratios = logs_off[lattice.kinds].sum(axis=0), ratios[lattice.kinds].view(float)
        self._dual = lattice.dual(weights)[scores.modelled]
        second_score = min(1, scores.terms.shape[1] - 1)
        self._is_in_first_part = scores.terms[lattice.kinds, second_score] > 0

    def of_the_largest(self, tiers: Sequence[Tier], budget: Budget) -> list[Tier] | None:
        """The tiers, with the most probable one split; None if that gains too little."""
        *others, whole = sorted(tiers, key=lambda tier: tier.probability)
        whole_cost, _ = self._cost(whole.chances)
        tried: dict[float, tuple[float, FloatArray]] = {}

        def cost_at(share: float) -> float:
            if budget.spent:
                return whole_cost
            cost, _ = tried[share] = self._best_parts(whole.chances, share)
            return cost

        # Where the share is a common chance, a risk can be on in all of one part and off in all of the other.
        usual = float(np.median(whole.chances))
        best = min((each for each in (*_SHARES, usual, 1 - usual) if 0 < each < 1), key=cost_at)
        if not tried or whole.probability * (whole_cost - tried[best][0]) < _WORTH_SPLITTING:
            return None
        around = (best / 1.3, 1 - (1 - best) / 1.3)
        optimize.minimize_scalar(cost_at, bounds=around, options={"xatol": _SHARE_TOLERANCE})

        share = min(tried, key=lambda each: tried[each][0])
        _, first = tried[share]
        second = ((whole.chances - share * first) / (1 - share)).clip(0, 1)
        return [*others, Tier(whole.probability * share, first), Tier(whole.probability * (1 - share), second)]

    def _best_parts(self, chances: FloatArray, share: float) -> tuple[float, FloatArray]:
        """The least mean cost, and the first part's chances. The second part has what is left of each."""
        least, most = ((chances - (1 - share)) / share).clip(0, 1), (chances / share).clip(0, 1)

        def cost_and_gradient(first: FloatArray) -> tuple[float, FloatArray]:
            first_cost, first_gradient = self._cost(first)
            second_cost, second_gradient = self._cost((chances - share * first) / (1 - share))
            return share * first_cost + (1 - share) * second_cost, share * (first_gradient - second_gradient)

        start = np.where(self._is_in_first_part, most, least)
        limits = optimize.Bounds(np.minimum(least, most), most)
        found = optimize.minimize(cost_and_gradient, start, jac=True, bounds=limits, options={"maxiter": _STEPS})
        return float(found.fun), found.x

    def _cost(self, chances: FloatArray) -> tuple[float, FloatArray]:
        """Of a balanced tier, with its gradient."""
        terms = self._dual * np.exp(self._all_off + (chances @ self._ratios).view(complex))
        return float(terms.real.sum()), self._ratios @ terms.conj().view(float)
