"""The ends of VaR and ES, searched on one scheme that serves every law."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.brackets import heuristics, jensen
from gfgm_sim.bounds.brackets.relaxation import Relaxation
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.ends import searches
from gfgm_sim.bounds.ends.one_risk import QuantileLimits, quantile_limits
from gfgm_sim.bounds.ends.searches import LOWER, UPPER, Answer, End, Oracle
from gfgm_sim.bounds.linear.cells import CellCosts, Cells
from gfgm_sim.bounds.space import Space
from gfgm_sim.exact.accuracy.refinement import Reading, refine
from gfgm_sim.exact.quantiles.reader import NUDGE, TailReader
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.planning import Question, schemes
from gfgm_sim.margins.states import States
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.support.inputs import Array

_MOST_WORK = 2**32
"""Cells times frequencies: what one pricing of all cells may cost."""
_POLISHINGS = 3
_FLAT_STEPS = 8
"""The cdf is flat at the level if round-off leaves the quantile open by more lattice steps than this."""
_BULK = slice(110, -110)
"""The knots of a margin that leave out about 1e-4 in each tail."""


def _exact_oracle(cells: Cells, scheme: Scheme) -> Oracle:
    costs = CellCosts(cells, scheme)

    def oracle(weights: Array, budget: Budget) -> Answer:
        solution = cells.minimise(costs(weights), budget)
        return Answer(solution.bound, cells.law(solution))

    return oracle


def _affordable(space: Space, question: Question) -> Iterator[Scheme]:
    """Ever finer schemes, while pricing on them stays affordable and there is time."""
    cells = len(space.cells.left.counts) * len(space.cells.right.counts) if space.cells else space.risks.d**2
    many = cells > 2**10
    # The relaxation needs a lattice, and a list of joint outcomes is too long to price many cells on.
    lattice_only = not space.cells or (many and space.risks.discrete)
    for k, scheme in enumerate(schemes(space.risks, question, lattice_only, frugal=many)):
        yield scheme
        if k >= 2 and (2 * cells * scheme.logs.shape[-1] > _MOST_WORK or space.budget.spent):
            return


class TailEnds:
    def __init__(self, space: Space, measure: TailMeasure) -> None:
        self._space, self._risks, self._level = space, space.risks, measure.level
        risks = space.risks
        self._low, self._high = (
            Atomic(np.full((1, risks.d), state), np.ones(1))
            for state in (1 - bool(risks.high_state), int(bool(risks.high_state)))
        )
        # Capped means, as the true ones may be infinite.
        self._slopes = np.array([_capped_gap(kind) for kind in risks.kinds])[risks.kind_of]
        self._calm = space.calm(self._slopes)

        question = Question(self._ceiling, (self._level, self._level), space.rtol / 3)
        finer = _affordable(space, question)
        coarsest = next(finer)
        self.flat = isinstance(measure, VaR) and self._is_flat(coarsest)
        """Whether the scheme can prove limits, but cannot tell the value of a law."""
        if self.flat:  # The lattice's error is read just past the flat stretch.
            measure = VaR(self._level + NUDGE * (1 - self._level))
        readers = [TailReader(risks, law, [measure], False, question.rtol) for law in (self._calm, space.worst)]

        def read(scheme: Scheme) -> Reading:
            rows = [reader(scheme) for reader in readers]
            return Reading(
                np.vstack([row.values for row in rows]), np.vstack([row.floor for row in rows]), rows[0].scale
            )

        _, errors, self._scheme, _ = refine(chain([coarsest], finer), read, question.rtol, risks.smooth, np.inf)
        errors = np.maximum(errors, self._scheme.step) if self.flat else errors
        self.errors = {LOWER: errors[0, 0], UPPER: errors[1, 0]}
        """The scheme's own error near each end."""

    def quantile(self, sign: int) -> End:
        space, scheme = self._space, self._scheme
        limit = self._floor(scheme) if sign == LOWER else self._ceiling(scheme)
        end = space.start(sign, self._quantile_of, self._calm, limit)
        end.prove(self._certain.low if sign == LOWER else self._certain.high)
        budget = space.budget.part(0.5 if sign == LOWER else 1)
        if not space.cells:
            heuristics.try_tiers(self._risks, self._slopes, self._level, end, budget.part(0.4))
            for _ in range(_POLISHINGS):
                weights = sign * scheme.beyond(end.value - sign * self._gap(end)) / (1 - self._level)
                if budget.spent or not end.offer(heuristics.polish(scheme, end.law, weights, budget.part(0.3))):
                    break
        if end.gap > self._gap(end) and not budget.spent:
            searches.quantile(scheme, self._oracle, self._level, end, self._gap(end), budget, self.flat)
        return end

    def shortfall(self, sign: int) -> End:
        space, scheme, level = self._space, self._scheme, self._level
        limit = self._mean(scheme) + scheme.excess.sum() if sign == LOWER else self._shortfall_of(space.worst)
        end = space.start(sign, self._shortfall_of, self._calm, limit)
        budget = space.budget.part(0.5 if sign == LOWER and not space.worst_is_allowed else 1)
        if not space.cells:
            weights = scheme.above(scheme.tail(scheme.masses(end.law), level)[0])
            end.offer(heuristics.polish(scheme, end.law, weights / ((1 - level) * self._size(end)), budget.part(0.4)))
        if end.gap > self._gap(end) and not budget.spent:
            search = searches.least_shortfall if sign == LOWER else searches.greatest_shortfall
            search(scheme, self._oracle, level, end, self._floor(scheme) - scheme.step, self._gap(end), budget)
        is_open = sign == LOWER and end.gap > space.rtol * self._size(end)
        if is_open and space.lumpy and (listed := self._risks.listed):
            end.prove(jensen.unrounded_limit(self._risks, listed, level, space.bracket_rtol))
        elif is_open and isinstance(scheme, Lattice):
            end.prove(jensen.least_shortfall_limit(self._risks, scheme, level))
        return end

    @cached_property
    def _certain(self) -> QuantileLimits:
        return quantile_limits(self._risks, self._level)

    @cached_property
    def _oracle(self) -> Oracle:
        if self._space.cells:
            return _exact_oracle(self._space.cells, self._scheme)
        assert isinstance(self._scheme, Lattice)
        return Relaxation(self._scheme, self._risks.p)

    def _is_flat(self, scheme: Scheme) -> bool:
        stretch = scheme.quantile_range(scheme.masses(self._space.worst), self._level, scheme.tie)
        return 0 < _FLAT_STEPS * scheme.step < stretch.width

    def _size(self, end: End) -> float:
        return max(abs(end.value), self._risks.spread, 1e-100)

    def _gap(self, end: End) -> float:
        """How close a search must bring the limit and the value."""
        if not self._space.cells:
            return self._space.rtol * self._size(end) / 2
        return self._size(end) * (self._space.rtol / 10 if self._scheme.step else 1e-8)

    def _quantile_of(self, law: Law) -> float:
        on_scheme = self._scheme.quantile(self._scheme.masses(law), self._level)
        return min(max(on_scheme, self._certain.low), self._certain.high)

    def _shortfall_of(self, law: Law) -> float:
        return self._scheme.shortfall(self._scheme.masses(law), self._level)

    def _mean(self, scheme: Scheme) -> float:
        """The mean of the capped total."""
        return scheme.lowest + float(scheme.masses(self._space.worst) @ scheme.above(scheme.lowest))

    def _ceiling(self, scheme: Scheme) -> float:
        """No VaR passes that of all risks in their high state, nor the comonotone ES."""
        worst = scheme.shortfall(scheme.masses(self._space.worst), self._level)
        return min(scheme.quantile(scheme.masses(self._high), self._level), worst)

    def _floor(self, scheme: Scheme) -> float:
        """Nor does one fall short of that of all in their low state, or of the comonotone mean below VaR."""
        masses, level = scheme.masses(self._space.worst), self._level
        start = scheme.tail(masses, level)[0]
        below = (self._mean(scheme) - (1 - level) * start - masses @ scheme.above(start)) / level
        return max(scheme.quantile(scheme.masses(self._low), level), below - 1e-9 * abs(below))


def _capped_gap(kind: States) -> float:
    """About ``|E[Z0] - E[Z1]|``, with the far tails left out."""
    ends = kind.margin.profile.knots[_BULK]
    sf = kind.cdf_and_sf((ends[1:] + ends[:-1]) / 2)[1]
    return float(abs(np.diff(ends) @ (sf[0] - sf[1])))
