"""The class of laws to search."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gfgm_sim.bernoulli import comonotone, min_convex
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.brackets import heuristics
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.demands import Demand, constrained, meets
from gfgm_sim.bounds.ends.searches import UPPER, End
from gfgm_sim.bounds.linear.cells import Cells, few_enough
from gfgm_sim.exact.schemes.few_valued import FewValued
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support.inputs import Array

_MODEST_LATTICE = 2**20
_BRACKET_RTOL = 1e-3
"""Where a few defaults make up the total, each digit costs tenfold, and the bracket is far wider than this."""


def is_lumpy(risks: Risks) -> bool:
    """Whether the book has too many few-valued risks for a linear program, and lies on no modest lattice."""
    if few_enough(risks.sizes) or few_enough(risks.sizes[FewValued.of(risks).kinds]):
        return False
    return not (risks.step and np.ptp(risks.support) < _MODEST_LATTICE * risks.step)


class Space:
    """All laws with the risks' ``p`` that meet the demands.

    Attributes:
        cells: The class as a linear program, if it is small enough.
        worst: The comonotone law, which bounds every convex measure whether or not it meets the demands.
    """

    def __init__(self, risks: Risks, demands: list[Demand], bracket: bool, rtol: float, budget: Budget) -> None:
        self.risks, self.rtol, self.budget = risks, rtol, budget
        self.bracket_rtol = max(rtol, _BRACKET_RTOL)
        self.lumpy = is_lumpy(risks)
        self.cells: Cells | None = None
        self.worst = comonotone(risks.p)
        self.worst_is_allowed = meets(self.worst, demands)
        self._allowed = None
        if demands:
            self.cells, self._allowed = constrained(risks.p, demands)
        elif few_enough(risks.sizes) and not bracket:
            self.cells = Cells(risks.kind_of, risks.p)
        self.identical = len(risks.kinds) == 1 and not demands and not bracket

    def tolerance_for(self, law: Law) -> float:
        """How closely to evaluate a law. To make an end sharp, its error must be well within ``rtol``."""
        return self.bracket_rtol if self.lumpy and law is not self.worst else self.rtol / 10

    def calm(self, slopes: Array) -> Law:
        """A law of the class with little spread in ``slopes @ I``."""
        if self.identical:
            return min_convex(self.risks.d, self.risks.p[0])
        return self._allowed or heuristics.tiered(self.risks, np.abs(slopes))

    def start(self, sign: int, measure: Callable[[Law], float], calm: Law, limit: float) -> End:
        measure = lru_cache(2)(measure)
        end = End(sign, measure, calm, measure(calm), limit)
        if self.worst_is_allowed:
            end.offer(self.worst)
        return end

    def settled(self, sign: int) -> Law | None:
        """The law at this end of every convex measure, where the convex order names one."""
        if sign == UPPER:
            return self.worst if self.worst_is_allowed else None
        return min_convex(self.risks.d, self.risks.p[0]) if self.identical else None
