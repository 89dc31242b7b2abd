"""The class of laws to search."""

from collections.abc import Callable, Sequence

import numpy as np

from gfgm_sim.bernoulli import comonotone, min_convex
from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.brackets.tiers import tiered
from gfgm_sim.bounds.budget import UNLIMITED, Budget
from gfgm_sim.bounds.demands import Demand, meets
from gfgm_sim.bounds.ends.end import End
from gfgm_sim.bounds.linear.cells import Cells, few_enough
from gfgm_sim.bounds.linear.feasibility import constrained
from gfgm_sim.bounds.side import Side
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import FloatArray

_MODEST_LATTICE = 2**20
"""A total on fewer points than this is cheap to compute without rounding."""
_BRACKET_RTOL = 1e-3
"""Where a few defaults make up the total, each digit costs tenfold, and the bracket is far wider than this."""


def is_lumpy(risks: Risks) -> bool:
    """Whether the book has too many few-valued risks for a linear program, and lies on no modest lattice."""
    if few_enough(risks.sizes) or few_enough(risks.sizes[few_valued(risks).kinds]):
        return False
    return not (risks.step and risks.support.width < _MODEST_LATTICE * risks.step)


def all_in_one_state(risks: Risks, side: Side) -> Law:
    """Every risk in its low or in its high state. It is not of the class, and every total lies between the two."""
    state = side.pick(lower=1 - risks.high_state, upper=risks.high_state)
    return Atomic(np.full((1, risks.d), state), np.ones(1))


class Space:
    """All laws with the risks' ``p`` that meet the demands. ``bracket`` forces the methods for large books.

    Attributes:
        cells: The class as a linear program, if it is small enough.
        worst: The comonotone law, which bounds every convex measure whether or not it meets the demands.
        worst_is_allowed: Whether it does meet them.
        bracket_rtol: The tolerance of figures that only bracket an end of a ``lumpy`` book.
        rough: Whether no more is asked for than the eye can tell.
    """

    def __init__(
        self,
        risks: Risks,
        demands: Sequence[Demand] = (),
        *,
        rtol: float,
        bracket: bool = False,
        budget: Budget = UNLIMITED,
    ) -> None:
        self.risks = risks
        self.rtol = rtol
        self.bracket_rtol = max(rtol, _BRACKET_RTOL)
        self.rough = rtol > _BRACKET_RTOL
        self.lumpy = is_lumpy(risks)
        self.has_demands = bool(demands)
        self.worst = comonotone(risks.p)
        self.worst_is_allowed = meets(self.worst, demands)
        self._has_least_law = len(risks.kinds) == 1 and not demands and not bracket
        self._meeting_demands: Law | None = None
        self.cells: Cells | None = None
        if demands:
            self.cells, self._meeting_demands = constrained(risks.p, demands, budget)
        elif few_enough(risks.sizes) and not bracket:
            self.cells = Cells(risks.kind_of, risks.p)

    def is_sharp(self, value: float, limit: float) -> bool:
        return bool(value == limit or abs(value - limit) <= self.rtol * max(abs(value), self.risks.spread))

    def extreme_in_convex_order(self, side: Side) -> Law | None:
        """The law at this end of every convex measure, where there is one."""
        if side is Side.UPPER:
            return self.worst if self.worst_is_allowed else None
        return min_convex(self.risks.d, self.risks.p[0]) if self._has_least_law else None

    def calm(self, slopes: FloatArray) -> Law:
        """A law of the class with little spread in ``slopes @ I``; under demands, just one that meets them."""
        return self.extreme_in_convex_order(Side.LOWER) or self._meeting_demands or tiered(self.risks, np.abs(slopes))

    def start(self, side: Side, measure: Callable[[Law], float], calm: Law, limit: float) -> End:
        """Where a search begins: at the better of a calm law and the comonotone one."""
        end = End(side, measure, calm, limit)
        if self.worst_is_allowed:
            end.offer(self.worst)
        return end
