"""The ends of Std and of the entropic measure. Each is a convex function of one linear score of ``I``."""

import math

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.ends.searches import LOWER, End
from gfgm_sim.bounds.space import Space

_STEEPEST = 14.0
"""Costs are cut off at ``exp`` of this, which keeps a program in range and its bound valid."""


def std_end(space: Space, sign: int) -> End:
    """The variance is a constant plus that of the score ``gaps @ I``."""
    risks, cells = space.risks, space.cells
    gaps, noise = risks.gaps.value, risks.noise.value.sum()

    def std(law: Law) -> float:
        return math.sqrt(noise + max(gaps @ law.cov_dot(gaps[:, None])[:, 0], 0))

    terms = np.abs(gaps) * np.sqrt(risks.p * (1 - risks.p))
    least = math.sqrt(noise + max(2 * terms.max() - terms.sum(), 0) ** 2)
    end = space.start(sign, std, space.calm(gaps), least if sign == LOWER else std(space.worst))
    if cells and (scale := end.value**2):
        costs = sign * (cells.scores(gaps[cells.members]) - gaps @ risks.p) ** 2 / scale
        solution = cells.minimise(costs, space.budget)
        end.offer(cells.law(solution))
        end.prove(math.sqrt(noise + max(sign * solution.bound * scale, 0)))
    return end


def entropic_end(space: Space, sign: int, gamma: float) -> End:
    """``E[exp(gamma S)]`` is a constant times ``E[exp(slopes @ I)]``."""
    risks, cells = space.risks, space.cells
    cumulants = risks.by_state(lambda states: states.cumulants(gamma)).value
    base, slopes = cumulants[:, 0].sum(), cumulants[:, 1] - cumulants[:, 0]

    def entropic(law: Law) -> float:
        return float(law.log_mix(cumulants[:, :, None], np.arange(risks.d))[0]) / gamma

    limit = (base + slopes @ risks.p) / gamma if sign == LOWER else entropic(space.worst)
    end = space.start(sign, entropic, space.calm(slopes), limit)
    while cells:
        # Costs are relative to a value near the answer, so a much better law calls for another solve.
        level = gamma * (end.value if sign == LOWER else end.limit)
        scale = min(1.0, max(gamma * max(abs(end.value), risks.spread), 1e-300))
        exponents = base + cells.scores(slopes[cells.members]) - level
        costs = sign * np.expm1(np.minimum(exponents, _STEEPEST) if sign == LOWER else exponents) / scale
        solution = cells.minimise(costs, space.budget)
        end.offer(cells.law(solution))
        if (growth := sign * solution.bound * scale) > 1e-6 - 1:
            end.prove((level + math.log1p(growth)) / gamma)
        much_better = level - gamma * (end.value if sign == LOWER else end.limit) >= 1
        if not much_better or space.budget.spent:
            break
    return end
