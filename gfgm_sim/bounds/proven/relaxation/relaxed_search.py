"""Limits of VaR and ES, by the arguments of ``linear/program_search.py`` with the relaxation in place of the program.

Such a limit stays some way off the attained value, and each question to the relaxation is dear. So these searches aim
at a small share of the bracket that remains, and ask only whether a limit can be proven.
"""

import math
from dataclasses import dataclass

from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.linear.program_search import probe_at
from gfgm_sim.bounds.proven.relaxation.relaxation import Relaxation
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.numerics.arrays import Interval

_TOLERANCE_IN_TAILS = 0.01
"""Of the tail probability. It moves VaR by about a hundredth of the mean excess."""
_NEAR_ENOUGH = 1.2
"""The ratio of a proven distance from the value to one that could not be proven."""
_TOLERANCE_IN_EXCESSES = 0.005
"""Of the distance from VaR to ES."""
_LEAF_IN_EXCESSES = 0.2
"""On an interval this long, a premium's tangent costs ES about ``0.2^2 / 8`` of that distance."""


@dataclass(frozen=True)
class RelaxedSearch:
    """Each method returns a limit: once it is within ``gap`` of the value, can move no further, or time is up."""

    scheme: Scheme
    relaxation: Relaxation
    level: float
    bracket: Bracket
    gap: float
    budget: Budget

    def quantile(self) -> float:
        """Bisect the logarithm of the distance from the value, since not even its order of size is known."""
        end, value, limit = self.bracket.end, self.bracket.value, self.bracket.limit
        unproven = self.gap
        while (width := end.distance(inner=value, outer=limit)) > _NEAR_ENOUGH * unproven and not self.budget.spent:
            distance = math.sqrt(unproven * width)
            probe = probe_at(self.scheme, end, end.outward(value, by=distance))
            if end.passes(limit, probe.inside) and self._no_quantile_passes(probe.t):
                limit = probe.inside
            else:
                unproven = max(distance, end.distance(inner=value, outer=probe.outside))
        return limit

    def _no_quantile_passes(self, t: float) -> bool:
        """Every VaR is above ``t`` if the least ``P(S > t)`` exceeds the tail, and none is if the greatest does not."""
        sign, tail = self.bracket.end.sign, 1 - self.level
        needed = sign + self.scheme.tie / tail
        weights = sign * self.scheme.beyond(t) / tail
        return self.relaxation.least(weights, _TOLERANCE_IN_TAILS, self.budget, Interval(needed, needed)) >= needed

    def least_shortfall(self, least_quantile: float) -> float:
        """``min t + E[(S - t)+] / (1 - level)``, interval by interval of ``t``. The best ``t`` is some law's VaR.

        The short interval around the best law's VaR sets the aim. Any other is halved until it meets the aim, or is as
        short, and then lowers it.
        """
        bracket, scheme = self.bracket, self.scheme
        first, last = least_quantile, bracket.value  # The best law's VaR is at most its ES.
        quantile = min(max(scheme.tail(scheme.masses(bracket.law), self.level).start, first), last)
        excess = max(bracket.value - quantile - scheme.excess.sum() / (1 - self.level), self.gap)
        leaf = max(_LEAF_IN_EXCESSES * excess, self.gap)
        around = Interval(max(quantile - leaf / 2, first), min(quantile + leaf / 2, last))

        aim = self._short_of(self._tangent_limit(around, excess, Interval(bracket.limit, bracket.value - self.gap / 2)))
        waiting = [Interval(first, around.low), Interval(around.high, last)]
        while waiting and aim > bracket.limit:
            if self.budget.spent:
                return bracket.limit
            span = waiting.pop()
            is_leaf = span.width <= leaf
            limit = self._tangent_limit(span, excess, Interval(bracket.limit if is_leaf else aim, aim))
            if limit < aim and is_leaf:
                aim = self._short_of(limit)
            elif limit < aim:
                middle = (span.low + span.high) / 2
                waiting += [Interval(span.low, middle), Interval(middle, span.high)]
        return aim

    def _short_of(self, limit: float) -> float:
        """An aim that leaves some room, since the next interval would meet the limit itself only just."""
        return self.bracket.value - max(_NEAR_ENOUGH * (self.bracket.value - limit), self.gap)

    def _tangent_limit(self, span: Interval, scale: float, wanted: Interval) -> float:
        """A limit for the objective on an interval, which is of use only within the ``wanted`` range.

        A stop-loss premium lies above its tangent at the middle. The least tangent over all laws is concave in ``t``,
        so it is smallest at one of the interval's ends.
        """
        scheme, tail = self.scheme, 1 - self.level
        middle = (span.low + span.high) / 2
        premium_weights = scheme.above(middle)
        sf_weights = (premium_weights > 0).astype(float)
        limit = math.inf
        for t in (span.high, span.low):
            base = t + scheme.excess.sum() / tail
            tangent = (premium_weights - (t - middle) * sf_weights) / (tail * scale)
            in_scale = Interval((wanted.low - base) / scale, (min(wanted.high, limit) - base) / scale)
            least = self.relaxation.least(tangent, _TOLERANCE_IN_EXCESSES, self.budget, in_scale)
            limit = min(limit, base + scale * least)
            if limit < wanted.low:
                return -math.inf
        return limit
