"""The first limits of every bracket, from two stochastic orders (Müller and Stoyan 2002). Under any law of the class:

- ``S`` is below the comonotone total ``S+`` in convex order. So its ES is no larger, and its left-tail ES, the mean of
  its quantiles below the level ``a``, is no smaller. VaR lies between those two:

      (E[S] - (1 - a) ES_a(S+)) / a  <=  VaR_a(S)  <=  ES_a(S+).

- ``S`` lies, in the usual stochastic order, between the totals with all risks in their low and in their high state.
"""

from collections.abc import Callable

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.exact.calculator import Exact
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.measures import Measure
from gfgm_sim.numerics.types import FloatArray

_CANCELLATION = 1e-9
"""The relative allowance on a mean that is a difference of larger sums."""


def mean_quantile(low: float, es_at_low: float, high: float, es_at_high: float) -> float:
    """The mean of the quantiles between two levels, from the ES at each. VaR at the higher level is at least this."""
    return ((1 - low) * es_at_low - (1 - high) * es_at_high) / (high - low)


def var_by_convex_order(end: End, level: float, mean: float, comonotone_es: float) -> float:
    """The comonotone total's left-tail ES at the lower end, and its ES at the upper one."""
    left_tail_es = mean_quantile(low=0.0, es_at_low=mean, high=level, es_at_high=comonotone_es)
    return end.pick(lower=left_tail_es, upper=comonotone_es)


def by_stochastic_order(risks: TwoStateRisks, end: End, measure: Callable[[Law], float]) -> float:
    """A limit of any monotone measure: its value with all risks low, or with all high."""
    return measure(all_in_one_state(risks, end))


def all_in_one_state(risks: TwoStateRisks, end: End) -> Law:
    """Every risk in its low or in its high state. It is not of the class, and every total lies between the two."""
    state = end.pick(lower=1 - risks.high_state, upper=risks.high_state)
    return Atomic(np.full((1, risks.d), state), np.ones(1))


def limit_from(risks: TwoStateRisks, law: Law, measure: Measure, end: End, rtol: float) -> float:
    """The measure of a total that is known to lie beyond those of the class, moved outward by its estimated error."""
    if not measure.is_finite(risks):
        return end.no_limit
    figure = Exact(risks, law, [measure], rtol).figure(measure)
    return end.outward(figure.value, by=figure.error)


def capped_mean(scheme: Scheme, masses: FloatArray) -> float:
    """The mean of the total without what the scheme's caps cut off. It is the same under every law."""
    return scheme.lowest + float(masses @ scheme.above(scheme.lowest))


def var_by_orders(frechet: FrechetClass, end: End, level: float, scheme: Scheme) -> float:
    """The tighter of both orders' limits, for the total on a scheme."""
    masses = scheme.masses(frechet.comonotone)
    if end is End.LOWER:  # What the caps cut off cancels between the mean and ES, and may be infinite.
        tail_start, _ = scheme.tail(masses, level)
        comonotone_es = tail_start + float(masses @ scheme.above(tail_start)) / (1 - level)
    else:
        comonotone_es = scheme.shortfall(masses, level)
    convex = var_by_convex_order(end, level, capped_mean(scheme, masses), comonotone_es)
    round_off = end.pick(lower=_CANCELLATION * abs(convex), upper=0.0)
    stochastic = by_stochastic_order(frechet.risks, end, lambda law: scheme.quantile(scheme.masses(law), level))
    return end.inner(stochastic, end.outward(convex, by=round_off))
