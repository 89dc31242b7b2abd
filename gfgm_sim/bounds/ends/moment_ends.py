"""The ends of Std and of the entropic measure.

Each measure is a rising function of ``E[c(slopes @ I)]`` for a convex ``c``, so an end is one linear program. A book
too large for that keeps the calm or the comonotone law, and a limit in closed form.
"""

import math

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.ends.end import End
from gfgm_sim.bounds.side import Side
from gfgm_sim.bounds.space import Space

_STEEPEST = 14.0
"""For a lower end, costs are cut off at ``exp`` of this, which keeps a program in range and its bound valid."""
_LEAST_RATIO = 1e-6
"""A bound on a ratio of means that is nearer to 0 than this has too few digits for its logarithm."""
_WORTH_RESCALING = 1.0
"""Once the reference's logarithm has fallen by this much, a program relative to the new one is more precise."""


def std_end(space: Space, side: Side, budget: Budget) -> End:
    """The variance is the noise given ``I``, which no law changes, plus the variance of the score ``gaps @ I``."""
    risks, cells = space.risks, space.cells
    gaps, noise = risks.gaps.value, risks.noise.value.sum()

    def with_noise(score_variance: float) -> float:
        return math.sqrt(noise + max(score_variance, 0))

    def std(law: Law) -> float:
        return with_noise(float(gaps @ law.cov_dot(gaps[:, None]).ravel()))

    if side is Side.LOWER:  # The other terms of the score can cancel its largest only so far.
        term_stds = np.abs(gaps) * np.sqrt(risks.p * (1 - risks.p))
        uncancelled = max(2 * term_stds.max() - term_stds.sum(), 0)
        limit = with_noise(uncancelled**2)
    else:
        limit = std(space.worst)
    end = space.start(side, std, space.calm(gaps), limit)

    scale = end.value**2
    if cells and scale:
        deviations = cells.scores(gaps[cells.members]) - gaps @ risks.p
        solution = cells.minimise(side.sign * deviations**2 / scale, budget)
        end.offer(cells.law(solution))
        end.prove(with_noise(side.sign * solution.bound * scale))
    return end


def entropic_end(space: Space, side: Side, gamma: float, budget: Budget) -> End:
    """``log E[exp(gamma S) | I]`` is ``base + slopes @ I``.

    Its exponential spans many orders of size, so each cost is its ratio to a reference near the answer, less 1.
    """
    risks, cells = space.risks, space.cells
    cumulants = risks.by_state(lambda states: states.cumulants(gamma)).value
    when_off, when_on = cumulants.T
    base, slopes = when_off.sum(), when_on - when_off

    def entropic(law: Law) -> float:
        (cumulant,) = law.log_mix(cumulants[:, :, None], np.arange(risks.d))
        return float(cumulant) / gamma

    by_jensen = (base + slopes @ risks.p) / gamma
    limit = by_jensen if side is Side.LOWER else entropic(space.worst)
    end = space.start(side, entropic, space.calm(slopes), limit)
    if cells is None:
        return end

    def log_reference() -> float:
        """From whichever of the value and the limit lies above the true end."""
        return gamma * side.pick(lower=end.value, upper=end.limit)

    while True:
        reference = log_reference()
        log_ratios = base + cells.scores(slopes[cells.members]) - reference
        if side is Side.LOWER:
            log_ratios = np.minimum(log_ratios, _STEEPEST)
        # With a small gamma all ratios are near 1, and the costs need magnifying.
        scale = min(1.0, max(gamma * max(abs(end.value), risks.spread), 1e-300))
        solution = cells.minimise(side.sign * np.expm1(log_ratios) / scale, budget)
        end.offer(cells.law(solution))
        ratio_less_one = side.sign * solution.bound * scale
        if ratio_less_one > _LEAST_RATIO - 1:
            end.prove((reference + math.log1p(ratio_less_one)) / gamma)
        worth_another_solve = reference - log_reference() >= _WORTH_RESCALING
        if not worth_another_solve or budget.spent:
            return end
