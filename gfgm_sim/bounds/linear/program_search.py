"""VaR and ES are not linear in the law. These searches reduce their ends to programs that minimise ``E[w(S)]``.

- ``VaR <= t`` exactly if ``P(S > t) <= 1 - level``, so the least and the greatest ``P(S > t)`` decide each ``t``.
- ``ES = min_t t + E[(S - t)+] / (1 - level)`` (Rockafellar and Uryasev 2000), which is linear in the law at each ``t``.

The weights ``w`` are divided so that the costs that matter are near 1.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from scipy import optimize

from gfgm_sim.bernoulli import mixture
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.linear.cells import Cells
from gfgm_sim.bounds.linear.costs import CellCosts
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.numerics.types import FloatArray

_LEAST_STEP_IN_ULPS = 4
"""A smaller step might not move a float."""
_TIE = 1e-8
"""A probability this close to ``1 - level``, relatively, equals it as far as the linear program can tell."""
_WEIGHT_DIGITS = 13
"""Weights that agree this far differ by round-off."""
_SHARE_TOLERANCE = 1e-10
"""ES has a kink at the best mixture of two laws, so an error in the share is one of the same order in ES."""


class Answer(NamedTuple):
    bound: float
    """No law has a smaller ``E[w(S)]``."""
    law: Law
    """The best law found."""


Oracle = Callable[[FloatArray, Budget], Answer]
"""Minimises ``E[w(S)]`` over the class, for a scheme's weights ``w``."""


def program_oracle(cells: Cells, scheme: Scheme) -> Oracle:
    """A vertex that comes again is the same object, so that its value need not be computed again."""
    costs_of = CellCosts(cells, scheme)
    laws: dict[tuple[tuple[int, float], ...], Law] = {}

    def oracle(weights: FloatArray, budget: Budget) -> Answer:
        solution = cells.minimise(costs_of(weights), budget)
        vertex = tuple(sorted(zip(solution.columns.tolist(), solution.weights.round(_WEIGHT_DIGITS), strict=True)))
        if vertex not in laws:
            laws[vertex] = cells.law(solution)
        return Answer(solution.bound, laws[vertex])

    return oracle


class Probe(NamedTuple):
    """A threshold for VaR. Where the total is discrete, one between two of its values decides between them."""

    t: float
    inside: float
    """The limit that follows if no VaR passes ``t``."""
    outside: float
    """If one does, no limit inside this can be proven."""


def probe_at(scheme: Scheme, end: End, total: float) -> Probe:
    below, above = scheme.neighbours(total) if scheme.discrete else (total, total)
    return Probe((below + above) / 2, inside=end.inner(below, above), outside=end.outer(below, above))


class _Thresholds(NamedTuple):
    """An interval of ``t``, and a limit on it. Branches are ordered by that limit."""

    limit: float
    first: float
    last: float


class _Trial(NamedTuple):
    """A ``t``, and the law with the greatest stop-loss premium there."""

    t: float
    law: Law


@dataclass(frozen=True)
class ProgramSearch:
    """Each method moves an end's value and limit together, until they are within ``gap`` or time is up."""

    scheme: Scheme
    oracle: Oracle
    level: float
    bracket: Bracket
    gap: float
    budget: Budget

    def quantile(self, flat: bool) -> None:
        """Bisect between the limit and the ``reach``, which is as far inward as a proof might still get.

        Probes alternate between just outside the reach, which often settles it, and the middle of the rest.
        """
        bracket, end, scheme = self.bracket, self.bracket.end, self.scheme
        reach = bracket.value
        gap = max(self.gap, _LEAST_STEP_IN_ULPS * math.ulp(max(abs(reach), abs(bracket.limit))))
        halve = False
        while end.distance(inner=reach, outer=bracket.limit) > gap and not self.budget.spent:
            probe = probe_at(scheme, end, (reach + bracket.limit) / 2 if halve else end.outward(reach, by=gap))
            if self._no_quantile_passes(probe.inside, probe.t, flat):
                bracket.prove(probe.inside)
            else:
                reach = probe.outside
            reach = end.outer(reach, bracket.value)
            halve = not halve

    def _no_quantile_passes(self, limit: float, t: float, flat: bool) -> bool:
        """Whether ``limit`` is proven by a probe at ``t``. The law that comes nearest to passing is offered.

        Every VaR is above ``t`` if the least ``P(S > t)`` exceeds ``1 - level``, and none is if the greatest does not.
        """
        bracket, sign, tail = self.bracket, self.bracket.end.sign, 1 - self.level
        answer = self.oracle(sign * self.scheme.beyond(t) / tail, self.budget)
        bracket.offer(answer.law)
        if answer.bound > sign + self.scheme.noise / tail:
            return True
        # VaR is the lower quantile, so a tie proves an upper limit; but on a flat interval a tie may be round-off.
        if bracket.end is End.LOWER or flat:
            return False
        greatest_in_tails = -answer.bound
        return greatest_in_tails < 1 + _TIE and bracket.value <= limit

    def least_shortfall(self, least_quantile: float) -> None:
        """Branch and bound on ``t`` in ``min t + E[(S - t)+] / (1 - level)``. The best ``t`` is some law's VaR."""
        bracket, scheme, gap = self.bracket, self.scheme, self.gap
        scale = max(bracket.value - least_quantile, gap)
        first, _ = scheme.neighbours(least_quantile)
        _, last = scheme.neighbours(bracket.value)  # The best law's VaR is at most its ES.
        branches = [_Thresholds(bracket.limit, first, last)]  # A heap, with the weakest limit on top.
        leaf_limit = bracket.value  # The weakest limit of a branch too short to split; no other need be pushed past it.
        while branches and branches[0].limit < min(leaf_limit, bracket.value) - gap and not self.budget.spent:
            branch = heapq.heappop(branches)
            below, above = scheme.neighbours((branch.first + branch.last) / 2)
            # Halfway between two points the sf is flat, so the tangent there is a true one.
            limit = max(branch.limit, self._least_tangent(branch, (below + above) / 2, scale))
            no_point_inside = below <= branch.first and above >= branch.last
            if no_point_inside or branch.last - branch.first <= gap:
                leaf_limit = min(leaf_limit, limit)
            else:  # Between two points the objective is linear, so that interval can be left out.
                heapq.heappush(branches, _Thresholds(limit, branch.first, below))
                heapq.heappush(branches, _Thresholds(limit, above, branch.last))
        bracket.prove(min([leaf_limit, bracket.value, *(branch.limit for branch in branches)]))

    def _least_tangent(self, branch: _Thresholds, middle: float, scale: float) -> float:
        """A limit for ``t + E[(S - t)+] / (1 - level)`` on a branch.

        A stop-loss premium lies above its tangent at the middle. The least tangent over all laws is concave in ``t``,
        so it is smallest at one of the branch's ends, and each of those is a linear program.
        """
        scheme, tail = self.scheme, 1 - self.level
        limits = []
        for t in {branch.first, branch.last}:
            premium_weights, sf_weights = scheme.above(middle), scheme.beyond(middle)
            tangent = premium_weights - (t - middle) * sf_weights
            answer = self.oracle(tangent / (tail * scale), self.budget)
            self.bracket.offer(answer.law)
            limits.append(t + scale * answer.bound + scheme.excess.sum() / tail)
        return min(limits)

    def greatest_shortfall(self, least_quantile: float) -> None:
        """By the minimax theorem (Sion 1958) this is ``min_t t + max E[(S - t)+] / (1 - level)``.

        So every ``t`` gives a limit. The function is convex, and rises at ``t`` if the maximising law has its VaR at or
        below ``t``, which allows bisection.
        """
        bracket, scheme, tail = self.bracket, self.scheme, 1 - self.level
        scale = max(bracket.limit - least_quantile, self.gap)
        left, right = _Trial(least_quantile, bracket.law), _Trial(bracket.limit, bracket.law)
        while bracket.width > self.gap and right.t - left.t > self.gap * tail and not self.budget.spent:
            t = (left.t + right.t) / 2
            if t in (left.t, right.t):  # No float lies between them.
                break
            bound, law = self.oracle(-scheme.above(t) / (tail * scale), self.budget)
            bracket.prove(t - scale * bound + scheme.excess.sum() / tail)
            quantile, _ = scheme.tail(scheme.masses(law), self.level)
            if quantile <= t:
                right = _Trial(t, law)
            else:
                left = _Trial(t, law)
            bracket.offer(law)
        if bracket.width > self.gap:
            bracket.offer(self._worst_mixture(left.law, right.law))

    def _worst_mixture(self, first: Law, second: Law) -> Law:
        """ES is concave in the law, so the worst law may be no vertex, but a mixture of two."""
        first_masses, second_masses = self.scheme.masses(first), self.scheme.masses(second)

        def negated_shortfall(share: float) -> float:
            return -self.scheme.shortfall(share * first_masses + (1 - share) * second_masses, self.level)

        share = optimize.minimize_scalar(negated_shortfall, bounds=(0, 1), options={"xatol": _SHARE_TOLERANCE}).x
        return mixture([first, second], [share, 1 - share])
