"""From an oracle for linear functions of the law to the ends of VaR and ES, which are not linear."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from scipy import optimize

from gfgm_sim.bernoulli import mixture
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.support.inputs import Array

LOWER, UPPER = 1, -1
"""The sign that turns each end into a minimum."""


class Answer(NamedTuple):
    bound: float
    """No law has a smaller ``E[w(S)]``."""
    law: Law | None
    """The best law found; a relaxation has none."""


Oracle = Callable[[Array, Budget], Answer]


@dataclass
class End:
    """The best law so far at one end, its value, and the limit that no law passes."""

    sign: int
    measure: Callable[[Law], float]
    law: Law
    value: float
    limit: float

    def offer(self, law: Law | None) -> bool:
        if law is None or not self.sign * (value := self.measure(law)) < self.sign * self.value:
            return False
        self.law, self.value = law, value
        return True

    def prove(self, limit: float) -> None:
        self.limit = self.sign * max(self.sign * self.limit, self.sign * limit)

    @property
    def gap(self) -> float:
        return self.sign * (self.value - self.limit)


def quantile(scheme: Scheme, oracle: Oracle, level: float, end: End, gap: float, budget: Budget, flat: bool) -> None:
    """Some law has its VaR at or below ``t`` exactly if the least ``P(S > t)`` is at most ``1 - level``.

    Probes alternate between just past the best value, which often settles it, and the middle of the rest.
    Where the cdf is ``flat`` at the level, a probability that ties with it proves nothing.
    """
    sign, tail = end.sign, 1 - level
    reach, halve = end.value, False  # Nothing can be proven beyond the reach.
    gap = max(gap, 4 * math.ulp(max(abs(reach), abs(end.limit))))  # A smaller step would not move a float.
    while sign * (reach - end.limit) > gap and not budget.spent:
        probe = (reach + end.limit) / 2 if halve else reach - sign * gap
        # Where the total is discrete, a probe between two of its values decides between them.
        below, above = scheme.neighbours(probe) if scheme.discrete else (probe, probe)
        proven, open_side = (above, below) if sign == LOWER else (below, above)
        answer = oracle(sign * scheme.beyond((below + above) / 2) / tail, budget)
        end.offer(answer.law)
        on_the_level = sign == UPPER and answer.law and answer.bound > -1 - 1e-8 and end.value <= proven
        if answer.bound > sign + scheme.noise / tail or (on_the_level and not flat):
            end.prove(proven)
        else:
            reach = open_side
        reach, halve = sign * min(sign * reach, sign * end.value), not halve


def least_shortfall(
    scheme: Scheme, oracle: Oracle, level: float, end: End, start: float, gap: float, budget: Budget
) -> None:
    """Branch and bound on ``t`` in ``min t + E[(S - t)+] / (1 - level)``, with ``t`` from ``start`` up.

    A stop-loss premium lies above its tangent, and the least tangent over all laws is concave in ``t``. So an
    interval's bound is the smaller of two linear programs, one at each of its ends.
    """
    tail, scale = 1 - level, max(end.value - start, gap)
    target = end.value  # No bound need be pushed past this.
    heap = [(end.limit, scheme.neighbours(start)[0], scheme.neighbours(end.value)[1])]
    while heap and heap[0][0] < min(target, end.value) - gap and not budget.spent:
        known, first, last = heapq.heappop(heap)
        below, above = scheme.neighbours((first + last) / 2)
        middle = (below + above) / 2
        bounds = []
        for t in {first, last}:
            tangent = scheme.above(middle) - (t - middle) * scheme.beyond(middle)
            answer = oracle(tangent / (tail * scale), budget)
            end.offer(answer.law)
            bounds.append(t + scale * answer.bound + scheme.excess.sum() / tail)
        bound = max(known, min(bounds))
        if (below <= first and above >= last) or last - first <= gap:
            target = min(target, bound)
        else:
            heapq.heappush(heap, (bound, first, below))
            heapq.heappush(heap, (bound, above, last))
    end.prove(min([target, end.value, *(entry[0] for entry in heap)]))


def greatest_shortfall(
    scheme: Scheme, oracle: Oracle, level: float, end: End, start: float, gap: float, budget: Budget
) -> None:
    """By the minimax theorem this is the minimum over ``t`` of a convex function, found by bisection.

    The worst law may be no vertex: it is a mixture of the best laws on both sides of that minimum.
    """
    tail, scale = 1 - level, max(end.limit - start, gap)
    ends, sides = [start, end.limit], [end.law, end.law]
    while end.gap > gap and ends[1] - ends[0] > gap * tail and not budget.spent:
        if (t := sum(ends) / 2) in ends:  # No float lies between them.
            break
        bound, law = oracle(-scheme.above(t) / (tail * scale), budget)
        end.prove(t - scale * bound + scheme.excess.sum() / tail)
        if law is not None:
            side = int(scheme.tail(scheme.masses(law), level)[0] <= t)
            ends[side], sides[side] = t, law
            end.offer(law)
    if end.gap > gap:
        left, right = map(scheme.masses, sides)
        share = optimize.minimize_scalar(
            lambda w: -scheme.shortfall(w * left + (1 - w) * right, level), bounds=(0, 1), options={"xatol": 1e-10}
        ).x
        end.offer(mixture(sides, [share, 1 - share]))
