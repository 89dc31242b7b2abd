"""The ends of Std and of the entropic measure.

Each measure is a rising function of ``E[c(slopes @ I)]`` for a convex ``c``, so an end is one linear program. A book
too large for that keeps the balanced or the comonotone law, and a limit in closed form.
"""

import math

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.numerics.tolerances import TINY

_STEEPEST = 14.0
"""For a lower end, costs are cut off at ``exp`` of this, which keeps a program in range and its bound valid."""
_LEAST_RATIO = 1e-6
"""A bound on a ratio of means that is nearer to 0 than this has too few digits for its logarithm."""
_WORTH_RESCALING = 1.0
"""Once the reference's logarithm has fallen by this much, a program relative to the new one is more precise."""


def std_bracket(frechet: FrechetClass, end: End, budget: Budget) -> Bracket:
    """The variance is the noise given ``I``, which no law changes, plus the variance of the score ``gaps @ I``."""
    risks, program = frechet.risks, frechet.program
    gaps, noise = risks.gaps.value, risks.noise.value.sum()

    def with_noise(score_variance: float) -> float:
        return math.sqrt(noise + max(score_variance, 0))

    def std(law: Law) -> float:
        return with_noise(float(gaps @ law.cov_dot(gaps[:, None]).ravel()))

    if end is End.LOWER:  # The other terms of the score can cancel its largest only so far.
        term_stds = np.abs(gaps) * np.sqrt(risks.p * (1 - risks.p))
        uncancelled = max(2 * term_stds.max() - term_stds.sum(), 0)
        limit = with_noise(uncancelled**2)
    else:
        limit = std(frechet.comonotone)
    bracket = frechet.start(end, std, frechet.balanced(gaps), limit)

    scale = bracket.value**2
    if program and scale:
        deviations = program.scores(gaps[program.members]) - gaps @ risks.p
        solution = program.minimise(end.sign * deviations**2 / scale, budget)
        bracket.offer(program.law(solution))
        bracket.prove(with_noise(end.sign * solution.bound * scale))
    return bracket


def entropic_bracket(frechet: FrechetClass, end: End, gamma: float, budget: Budget) -> Bracket:
    """``log E[exp(gamma S) | I]`` is ``base + slopes @ I``.

    Its exponential spans many orders of size, so each cost is its ratio to a reference near the answer, less 1.
    """
    risks, program = frechet.risks, frechet.program
    cumulants = risks.by_state(lambda states: states.cumulants(gamma)).value
    when_off, when_on = cumulants.T
    base, slopes = when_off.sum(), when_on - when_off

    def entropic(law: Law) -> float:
        (cumulant,) = law.log_mix(cumulants[:, :, None], np.arange(risks.d))
        return float(cumulant) / gamma

    by_jensen = (base + slopes @ risks.p) / gamma
    limit = by_jensen if end is End.LOWER else entropic(frechet.comonotone)
    bracket = frechet.start(end, entropic, frechet.balanced(slopes), limit)
    if program is None:
        return bracket

    def log_reference() -> float:
        """From whichever of the value and the limit lies above the true end."""
        return gamma * end.pick(lower=bracket.value, upper=bracket.limit)

    while True:
        reference = log_reference()
        log_ratios = base + program.scores(slopes[program.members]) - reference
        if end is End.LOWER:
            log_ratios = np.minimum(log_ratios, _STEEPEST)
        # With a small gamma all ratios are near 1, and the costs need magnifying.
        scale = min(1.0, max(gamma * max(abs(bracket.value), risks.spread), TINY))
        solution = program.minimise(end.sign * np.expm1(log_ratios) / scale, budget)
        bracket.offer(program.law(solution))
        ratio_less_one = end.sign * solution.bound * scale
        if ratio_less_one > _LEAST_RATIO - 1:
            bracket.prove((reference + math.log1p(ratio_less_one)) / gamma)
        worth_another_solve = reference - log_reference() >= _WORTH_RESCALING
        if not worth_another_solve or budget.spent:
            return bracket
