"""The class of laws to search."""

from collections.abc import Callable, Sequence

import numpy as np

from gfgm_sim.bernoulli import comonotone, min_convex
from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.attained.tiers import tiered
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import UNLIMITED, Budget
from gfgm_sim.bounds.constraints import CorrelationConstraint, meets
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.linear.cells import Cells, few_enough
from gfgm_sim.bounds.linear.feasibility import constrained
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import FloatArray

_MODEST_LATTICE = 2**20
"""A total on fewer points than this is cheap to compute without rounding."""
_BRACKET_RTOL = 1e-3
"""Where a few defaults make up the total, each digit costs tenfold, and the bracket is far wider than this."""


def is_loan_book(risks: Risks) -> bool:
    """Whether the book has too many few-valued risks for a linear program, and lies on no modest lattice."""
    if few_enough(risks.sizes) or few_enough(risks.sizes[few_valued(risks).kinds]):
        return False
    return not (risks.step and risks.support.width < _MODEST_LATTICE * risks.step)


def all_in_one_state(risks: Risks, end: End) -> Law:
    """Every risk in its low or in its high state. It is not of the class, and every total lies between the two."""
    state = end.pick(lower=1 - risks.high_state, upper=risks.high_state)
    return Atomic(np.full((1, risks.d), state), np.ones(1))


class FrechetClass:
    """All laws with the risks' ``p`` that meet the constraints. ``bracket`` forces the methods for large books.

    Attributes:
        cells: The class as a linear program, if it is small enough.
        worst: The comonotone law, which bounds every convex measure whether or not it meets the constraints.
        worst_is_allowed: Whether it does meet them.
        bracket_rtol: The tolerance of figures that only bracket an end of a ``loan`` book.
        rough: Whether no more is asked for than the eye can tell.
    """

    def __init__(
        self,
        risks: Risks,
        constraints: Sequence[CorrelationConstraint] = (),
        *,
        rtol: float,
        bracket: bool = False,
        budget: Budget = UNLIMITED,
    ) -> None:
        self.risks = risks
        self.rtol = rtol
        self.bracket_rtol = max(rtol, _BRACKET_RTOL)
        self.rough = rtol > _BRACKET_RTOL
        self.is_loan_book = is_loan_book(risks)
        self.is_constrained = bool(constraints)
        self.comonotone = comonotone(risks.p)
        self.has_comonotone = meets(self.comonotone, constraints)
        self._has_least_law = len(risks.kinds) == 1 and not constraints and not bracket
        self._feasible_law: Law | None = None
        self.cells: Cells | None = None
        if constraints:
            self.cells, self._feasible_law = constrained(risks.p, constraints, budget)
        elif few_enough(risks.sizes) and not bracket:
            self.cells = Cells(risks.kind_of, risks.p)

    def is_sharp(self, value: float, limit: float) -> bool:
        return bool(value == limit or abs(value - limit) <= self.rtol * max(abs(value), self.risks.spread))

    def extreme_in_convex_order(self, end: End) -> Law | None:
        """The law at this end of every convex measure, where there is one."""
        if end is End.UPPER:
            return self.comonotone if self.has_comonotone else None
        return min_convex(self.risks.d, self.risks.p[0]) if self._has_least_law else None

    def balanced(self, slopes: FloatArray) -> Law:
        """A law of the class with little spread in ``slopes @ I``; under constraints, just one that meets them."""
        return self.extreme_in_convex_order(End.LOWER) or self._feasible_law or tiered(self.risks, np.abs(slopes))

    def start(self, end: End, measure: Callable[[Law], float], balanced: Law, limit: float) -> Bracket:
        """Where a search begins: at the better of a balanced law and the comonotone one."""
        bracket = Bracket(end, measure, balanced, limit)
        if self.has_comonotone:
            bracket.offer(self.comonotone)
        return bracket
