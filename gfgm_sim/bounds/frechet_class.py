"""The Fréchet class: all laws of the indicators with the margins ``p``, less those that miss known correlations.

It is a convex polytope, and the law of the total is linear on it (Cossette, Marceau, Mutti and Semeraro).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gfgm_sim.bernoulli import comonotone, min_convex
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.attained.tiers import tiered
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import UNLIMITED, Budget
from gfgm_sim.bounds.constraints import CorrelationConstraint, meets
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.linear.cells import Cells
from gfgm_sim.bounds.linear.feasibility import constrained
from gfgm_sim.bounds.route import Route, is_loan_book, route_for
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.numerics.types import FloatArray

_BRACKET_RTOL = 1e-3
"""Where a few defaults make up the total, each digit costs tenfold, and the bracket is far wider than this."""


@dataclass(frozen=True, eq=False)
class FrechetClass:
    """The laws to search for these risks, and the tolerance and the route of the search."""

    risks: TwoStateRisks
    rtol: float
    route: Route
    program: Cells | None
    """The class as a linear program, on that route."""
    comonotone: Law
    """It bounds every convex measure from above, whether or not it meets the constraints."""
    has_comonotone: bool
    """Whether it does meet them."""
    least_convex: Law | None
    """The law that bounds every convex measure from below, which identical risks have."""
    feasible_law: Law | None
    """One that meets the constraints, if there are any."""
    is_loan_book: bool

    @property
    def is_constrained(self) -> bool:
        return self.feasible_law is not None

    @property
    def bracket_rtol(self) -> float:
        """The tolerance of figures that only bracket an end of a loan book."""
        return max(self.rtol, _BRACKET_RTOL)

    @property
    def rough(self) -> bool:
        """Whether no more precision is asked for than a plot needs."""
        return self.rtol > _BRACKET_RTOL

    def is_sharp(self, value: float, limit: float) -> bool:
        return bool(value == limit or abs(value - limit) <= self.rtol * max(abs(value), self.risks.spread))

    def extreme_in_convex_order(self, end: End) -> Law | None:
        """The law at this end of every convex measure, where there is one."""
        if end is End.UPPER:
            return self.comonotone if self.has_comonotone else None
        return self.least_convex

    def balanced(self, slopes: FloatArray) -> Law:
        """A law of the class with little spread in ``slopes @ I``; under constraints, just one that meets them."""
        return self.least_convex or self.feasible_law or tiered(self.risks, np.abs(slopes))

    def start(self, end: End, measure: Callable[[Law], float], balanced: Law, limit: float) -> Bracket:
        """Where a search begins: at the better of a balanced law and the comonotone one."""
        bracket = Bracket(end, measure, balanced, limit)
        if self.has_comonotone:
            bracket.offer(self.comonotone)
        return bracket


def frechet_class(
    risks: TwoStateRisks,
    constraints: Sequence[CorrelationConstraint] = (),
    *,
    rtol: float,
    bracket: bool = False,
    budget: Budget = UNLIMITED,
) -> FrechetClass:
    """Refuses constraints that no law meets.

    ``bracket`` does without the two sharp methods: the linear program, and the least law in convex order.
    """
    route = route_for(risks, is_constrained=bool(constraints), bracket=bracket)
    program, feasible_law, least_convex = None, None, None
    if constraints:
        program, feasible_law = constrained(risks.p, constraints, budget)
    elif route is Route.LINEAR_PROGRAM:
        program = Cells(risks.kind_of, risks.p)
    if len(risks.kinds) == 1 and not (constraints or bracket):
        least_convex = min_convex(risks.d, risks.p[0])
    greatest_convex = comonotone(risks.p)
    return FrechetClass(
        risks,
        rtol,
        route,
        program,
        comonotone=greatest_convex,
        has_comonotone=meets(greatest_convex, constraints),
        least_convex=least_convex,
        feasible_law=feasible_law,
        is_loan_book=is_loan_book(risks),
    )
