"""The ends of VaR and ES, searched on one scheme that serves every law.

A bracket starts from a balanced or the comonotone law, and a limit from ``proven/orders.py``. Linear programs then
close it or, on the route of a shared lattice, ``LatticeBrackets`` narrows it.
"""

from collections.abc import Collection
from functools import cached_property, partial

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.linear.program_search import Oracle, ProgramSearch, program_oracle
from gfgm_sim.bounds.proven.orders import capped_mean, var_by_orders
from gfgm_sim.bounds.results import Range
from gfgm_sim.bounds.route import Route
from gfgm_sim.bounds.schemes import Refinements, shared_scheme
from gfgm_sim.bounds.searches.shared_lattice import LatticeBrackets
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.margins.states import States
from gfgm_sim.model.measures import TailMeasure
from gfgm_sim.numerics.types import FloatArray

_TIME_FOR_REFINING = 0.25
"""No finer scheme is begun after this share of the time, since it takes as long as all before it."""
_TIME_FOR_THE_FIRST_END = 0.5
"""The lower end is searched first, and leaves half of the time to the upper one."""
_BRACKET_GAP_IN_RTOL = 1 / 2
"""A bracket is seldom sharp, so its search stops as soon as it would be."""
_LATTICE_GAP_IN_RTOL = 1 / 10
"""A linear program on rounded margins leaves most of ``rtol`` to the errors of rounding."""
_EXACT_GAP = 1e-8
"""Without rounding, a search goes on to about the solver's own precision, unless a rough answer is asked for."""
_BULK = slice(110, -110)
"""The knots of a margin that leave out about 1e-4 in each tail."""


class AllLevels:
    """What the searches of all measures of a run have in common. Each part is made when it is first needed."""

    def __init__(self, frechet: FrechetClass, levels: Collection[float]) -> None:
        self.frechet = frechet
        self.refinements = Refinements(frechet, levels)

    @cached_property
    def slopes(self) -> FloatArray:
        risks = self.frechet.risks
        return np.array([_capped_gap(kind) for kind in risks.kinds])[risks.kind_of]

    @cached_property
    def balanced(self) -> Law:
        return self.frechet.balanced(self.slopes)


class TailEnds:
    """The searches at one level, on the ``shared`` scheme."""

    def __init__(self, all_levels: AllLevels, measure: TailMeasure, budget: Budget) -> None:
        self._frechet, self._risks = all_levels.frechet, all_levels.frechet.risks
        self._level = measure.level
        self._budget = budget
        self._slopes, self._balanced = all_levels.slopes, all_levels.balanced
        time_for_refining = budget.part(_TIME_FOR_REFINING)
        self.shared = shared_scheme(self._frechet, all_levels.refinements, measure, self._balanced, time_for_refining)
        self._scheme = self.shared.scheme

    def quantile(self, end: End, known: Range) -> Bracket:
        """Every VaR is known to lie within a range. That decides where the scheme's cdf is flat within round-off."""
        frechet = self._frechet
        first_limit = var_by_orders(frechet, end, self._level, self._scheme)
        bracket = frechet.start(end, partial(self._quantile_of, known), self._balanced, first_limit)
        bracket.prove(end.pick(known.lower, known.upper))
        budget = self._budget.part(_TIME_FOR_THE_FIRST_END if end is End.LOWER else 1)
        if frechet.route is Route.SHARED_LATTICE:
            self._brackets.narrow_quantile(bracket, self._wanted_gap(bracket), budget)
        elif search := self._search(bracket, budget):
            search.quantile(self.shared.flat)
        return bracket

    def shortfall(self, end: End) -> Bracket:
        frechet, scheme = self._frechet, self._scheme
        if end is End.LOWER:
            limit = capped_mean(scheme, scheme.masses(frechet.comonotone)) + scheme.excess.sum()
        else:
            limit = self._shortfall_of(frechet.comonotone)
        bracket = frechet.start(end, self._shortfall_of, self._balanced, limit)
        upper_search_follows = end is End.LOWER and not frechet.has_comonotone
        budget = self._budget.part(_TIME_FOR_THE_FIRST_END if upper_search_follows else 1)
        least_quantile = var_by_orders(frechet, End.LOWER, self._level, scheme) - scheme.step
        if frechet.route is Route.SHARED_LATTICE:  # Then there are no constraints, so only the lower end is searched.
            self._brackets.narrow_shortfall(bracket, least_quantile, self._wanted_gap(bracket), budget)
        elif search := self._search(bracket, budget):
            end.pick(lower=search.least_shortfall, upper=search.greatest_shortfall)(least_quantile)
        return bracket

    def _search(self, bracket: Bracket, budget: Budget) -> ProgramSearch | None:
        """None where the end is already close enough, or time is up: an oracle is costly to set up."""
        gap = self._wanted_gap(bracket)
        if bracket.width > gap and not budget.spent:
            return ProgramSearch(self._scheme, self._oracle, level=self._level, bracket=bracket, gap=gap, budget=budget)
        return None

    @cached_property
    def _oracle(self) -> Oracle:
        assert self._frechet.program
        return program_oracle(self._frechet.program, self._scheme)

    @cached_property
    def _brackets(self) -> LatticeBrackets:
        assert isinstance(self._scheme, Lattice)
        return LatticeBrackets(self._frechet, self._scheme, self._level, self._slopes)

    def _size(self, bracket: Bracket) -> float:
        """What tolerances are relative to. It is positive even for a total that is always 0."""
        return max(abs(bracket.value), self._risks.spread, 1e-100)

    def _wanted_gap(self, bracket: Bracket) -> float:
        """How close a search must bring the limit and the value."""
        if self._frechet.route is Route.SHARED_LATTICE:
            relative = self._frechet.rtol * _BRACKET_GAP_IN_RTOL
        elif self._scheme.step or self._frechet.rough:
            relative = self._frechet.rtol * _LATTICE_GAP_IN_RTOL
        else:
            relative = _EXACT_GAP
        return relative * self._size(bracket)

    def _quantile_of(self, known: Range, law: Law) -> float:
        on_scheme = self._scheme.quantile(self._scheme.masses(law), self._level)
        return min(max(on_scheme, known.lower), known.upper)

    def _shortfall_of(self, law: Law) -> float:
        return self._scheme.shortfall(self._scheme.masses(law), self._level)


def _capped_gap(kind: States) -> float:
    """About ``|E[Z0] - E[Z1]|``: the area between the two sf, without the far tails, whose means may be infinite."""
    knots = kind.margin.profile.knots[_BULK]
    _, (sf_off, sf_on) = kind.cdf_and_sf((knots[1:] + knots[:-1]) / 2)
    return float(abs(np.diff(knots) @ (sf_off - sf_on)))
