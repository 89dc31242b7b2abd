"""The ends of VaR and ES for books with too many unlike risks to search on a lattice.

Candidate laws are compared by a normal approximation, which proves nothing and is never reported. Every value and
every limit is an exact figure of one law, moved outward by its error, so it holds whichever scheme computed it.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.brackets import heuristics, jensen
from gfgm_sim.bounds.ends.searches import LOWER, UPPER
from gfgm_sim.bounds.space import Space
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.evaluate import Exact, loosening
from gfgm_sim.model.measures import ES, TailMeasure, VaR
from gfgm_sim.model.results import Figure
from gfgm_sim.support.inputs import Array

_MOST_SEARCHED_KINDS = 1000
_MOST_SEARCHED_LOANS = 100
"""Few-valued risks on no modest lattice leave the total rough, so that lattices are long and their spectra full."""
_TIER_TRIALS = 7
_WORTH_PROVING = 0.02
"""A further limit is computed only if it promises to close this share of the bracket."""
_NORMAL_REACH = 10
"""The standard deviations within which a normal law has every quantile that can be asked for."""


class Attained(NamedTuple):
    law: Law
    figure: Figure
    limit: float


def too_large_to_search(space: Space) -> bool:
    risks = space.risks
    if space.cells or len(risks.kinds) <= _MOST_SEARCHED_LOANS or not risks.has_moment(1):
        return False
    return len(risks.kinds) > _MOST_SEARCHED_KINDS or space.lumpy


class LargeBookEnds:
    """Each end takes one exact evaluation. Better laws and further limits are tried while the budget lasts."""

    def __init__(self, space: Space, level: float) -> None:
        self._space, self._risks, self._level = space, space.risks, level
        self._slopes = np.abs(self._risks.gaps.value)
        self._mean, self._mean_error = map(math.fsum, map(self._risks.averaged, self._risks.means))

    def quantile(self, sign: int) -> Attained:
        """VaR lies between the comonotone law's means below and above its quantile."""
        level, (worst_quantile, worst_shortfall) = self._level, self._worst
        above = worst_shortfall.value + worst_shortfall.error
        below = (self._mean - self._mean_error - (1 - level) * above) / level
        law, figure = self._space.worst, worst_quantile
        if (promising := self._most_promising(sign)) is not law:
            found = self._optional_quantile(promising)
            if found and sign * found.value < sign * figure.value:
                law, figure = promising, found
        return self._with_one_state(sign, Attained(law, figure, below if sign == LOWER else above))

    def least_shortfall(self) -> Attained:
        risks, measure = self._risks, ES(self._level)
        law, limit = self._calm, self._mean - self._mean_error
        figure = self._exact(law, [measure])[0]
        if risks.listed and not self._space.budget.spent:
            limit = max(limit, jensen.unrounded_limit(risks, risks.listed, self._level, self._space.bracket_rtol))
        return Attained(law, figure, limit)

    @cached_property
    def _worst(self) -> list[Figure]:
        return self._exact(self._space.worst, [VaR(self._level), ES(self._level)])

    @cached_property
    def _calm(self) -> Law:
        return self._space.calm(self._slopes)

    @cached_property
    def _variances(self) -> Array:
        """By risk and state. Where one is infinite, the risk's scale stands in for it."""
        risks = self._risks
        if risks.has_moment(2):
            return risks.variances.value
        rows = [
            k.variances().value if k.margin.has_moment(2) else [k.margin.profile.spread**2] * 2 for k in risks.kinds
        ]
        return np.array(rows)[risks.kind_of]

    def _with_one_state(self, sign: int, end: Attained) -> Attained:
        """The total lies stochastically between those with all risks in their low and in their high state."""
        risks = self._risks
        state = bool(risks.high_state) == (sign == UPPER)
        constant = Atomic(np.full((1, risks.d), state), np.ones(1))
        promise = sign * (self._rough_quantile(constant) - end.limit)
        if self._space.budget.spent or promise <= _WORTH_PROVING * abs(end.figure.value - end.limit):
            return end
        if (figure := self._optional_quantile(constant)) is None:
            return end
        return end._replace(limit=sign * max(sign * end.limit, sign * figure.value - figure.error))

    def _most_promising(self, sign: int) -> Law:
        guesses = {law: sign * self._rough_quantile(law) for law in (self._space.worst, self._calm)}

        def guess(closeness: float) -> float:
            if self._space.budget.spent:
                return min(guesses.values())
            law = heuristics.tiered(self._risks, self._slopes, heuristics.top_tier(self._level, sign, closeness))
            return guesses.setdefault(law, sign * self._rough_quantile(law))

        optimize.minimize_scalar(guess, bounds=heuristics.CLOSENESS, options={"maxiter": _TIER_TRIALS})
        return min(guesses, key=guesses.__getitem__)

    def _rough_quantile(self, law: Law) -> float:
        """The VaR if the total were normal given the indicators."""
        means, variances = self._risks.means.value, self._variances
        if isinstance(law, Atomic):
            weights, centres = law.scores(means)
            spreads = np.sqrt(law.scores(variances)[1])
        else:
            independent = self._slopes**2 @ (law.p * (1 - law.p))
            weights, centres = np.ones(1), np.array([self._mean])
            spreads = np.sqrt([self._risks.averaged(variances).sum() + independent])
        spreads = np.maximum(spreads, 1e-9 * np.abs(centres).max() + 1e-300)

        def surplus(total: float) -> float:
            return float(weights @ special.ndtr((centres - total) / spreads)) - (1 - self._level)

        low, high = (centres - _NORMAL_REACH * spreads).min(), (centres + _NORMAL_REACH * spreads).max()
        return float(optimize.brentq(surplus, low, high)) if surplus(low) > 0 else float(low)

    def _exact(self, law: Law, measures: list[TailMeasure]) -> list[Figure]:
        def figures(rtol: float) -> list[Figure]:
            return list(map(Exact(self._risks, law, [*measures], rtol).figure, measures))

        return loosening(figures, self._space.tolerance_for(law))[0]

    def _optional_quantile(self, law: Law) -> Figure | None:
        """A figure that would only narrow the bracket, and so may be out of reach."""
        try:
            return self._exact(law, [VaR(self._level)])[0]
        except LimitError:
            return None
