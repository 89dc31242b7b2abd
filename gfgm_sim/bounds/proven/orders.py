"""The first limits of every bracket, from two stochastic orders (Müller and Stoyan 2002). Under any law of the class:

- ``S`` is below the comonotone law's total in convex order, so its ES is no larger, and its mean below a quantile no
  smaller. VaR lies between those two.
- ``S`` lies, in the usual stochastic order, between the totals with all risks in their low and in their high state.
"""

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.exact.calculator import Exact
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.measures import Measure

_CANCELLATION = 1e-9
"""The relative allowance on a mean that is a difference of larger sums."""


def all_in_one_state(risks: TwoStateRisks, end: End) -> Law:
    """Every risk in its low or in its high state. It is not of the class, and every total lies between the two."""
    state = end.pick(lower=1 - risks.high_state, upper=risks.high_state)
    return Atomic(np.full((1, risks.d), state), np.ones(1))


def limit_from(risks: TwoStateRisks, law: Law, measure: Measure, end: End, rtol: float) -> float:
    """The measure of a total that is known to lie beyond those of the class, moved outward by its error."""
    if not measure.is_finite(risks):
        return end.no_limit
    figure = Exact(risks, law, [measure], rtol).figure(measure)
    return end.outward(figure.value, by=figure.error)


def capped_mean(frechet: FrechetClass, scheme: Scheme) -> float:
    """The mean of the total without what the scheme's caps cut off. It is the same under every law."""
    return scheme.lowest + float(scheme.masses(frechet.comonotone) @ scheme.above(scheme.lowest))


def quantile_ceiling(frechet: FrechetClass, level: float, scheme: Scheme) -> float:
    """No VaR passes the comonotone ES, nor the VaR with all risks in their high state."""
    greatest_shortfall = scheme.shortfall(scheme.masses(frechet.comonotone), level)
    all_high = scheme.quantile(scheme.masses(all_in_one_state(frechet.risks, End.UPPER)), level)
    return min(all_high, greatest_shortfall)


def quantile_floor(frechet: FrechetClass, level: float, scheme: Scheme) -> float:
    """No VaR falls short of the comonotone mean below the level, nor of the VaR with all risks in their low state."""
    masses = scheme.masses(frechet.comonotone)
    tail_start, _ = scheme.tail(masses, level)
    premium = masses @ scheme.above(tail_start)
    mean_below = (capped_mean(frechet, scheme) - (1 - level) * tail_start - premium) / level
    all_low = scheme.quantile(scheme.masses(all_in_one_state(frechet.risks, End.LOWER)), level)
    return max(all_low, float(mean_below - _CANCELLATION * abs(mean_below)))
