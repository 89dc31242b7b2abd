"""VaR and ES, from the order statistics around the level."""

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.base import LOPSIDED, Estimator
from gfgm_sim.simulation.estimators.drawn_law import DrawnLaw
from gfgm_sim.simulation.estimators.order_statistics import NEAR, TIED, Z95, OrderStatistics
from gfgm_sim.simulation.estimators.window import Window
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.shares.base import Allocator, Classes
from gfgm_sim.simulation.shares.tails import AtQuantile, InTail

_OVER_ONE_STEP = 1.5
"""Steps of a lattice. Draws that are closer together are neighbours on it, and nothing could have fallen between."""
_LEAST_BEYOND_GAP = 5
"""Among fewer of the largest draws, a wide gap is only what a long tail looks like."""


class _FromWindow(Estimator):
    accumulator: Window

    def __init__(self, window: Window) -> None:
        self.accumulator = window

    @property
    def seen(self) -> OrderStatistics:
        return self.accumulator.statistics


class Quantile(_FromWindow):
    def __init__(self, window: Window, risks: Risks) -> None:
        super().__init__(window)
        self._risks = risks

    def figure(self) -> MeasureEstimate:
        """The standard error is such that 1.96 of them span the 95% interval of order statistics."""
        value, interval = self.seen.quantile, self.seen.span(Z95)
        shorter, longer = sorted([value - interval.low, interval.high - value])
        # Next to an atom or a gap the interval is lopsided, and only its longer arm covers.
        lopsided = self.seen.ties(value) > TIED or longer > LOPSIDED * shorter
        return MeasureEstimate(value, (longer if lopsided else interval.width / 2) / Z95)

    def influence(self, law: DrawnLaw) -> FloatArray:
        return (law.points > self.seen.quantile).astype(float)

    def reach(self, errors: float, upward: bool) -> float:
        value, span = self.seen.quantile, self.seen.span(errors)
        return span.high - value if upward else value - span.low

    def nearby_gap(self) -> Interval | None:
        """A gap wider than the total's spread, on either side of which the quantile may lie."""
        seen = self.seen
        gap = seen.gap(seen.span(NEAR))
        if gap is None or gap.width <= self._risks.spread or self._is_ordinary_step(gap):
            return None
        above = seen.exceedance(gap.low).chance * seen.draws
        return gap if seen.weighted or min(above, seen.draws - above) >= _LEAST_BEYOND_GAP else None

    def _is_ordinary_step(self, gap: Interval) -> bool:
        """Whether it is one step of the total's lattice, other than the first, which parts no loss from some loss."""
        step, least_total = self._risks.step or 0, self._risks.support.low
        return gap.width < _OVER_ONE_STEP * step and gap.high - least_total > _OVER_ONE_STEP * step

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator:
        rival_atom = None if self._risks.discrete else self.seen.rival_atom()
        return AtQuantile(classes, self.seen, var_stderr=figure.error, rival_atom=rival_atom)


class Shortfall(_FromWindow):
    def __init__(self, window: Window, usual_total: float) -> None:
        super().__init__(window)
        self._usual_total = usual_total

    def figure(self) -> MeasureEstimate:
        """The standard error also covers a VaR at the low end of its interval, which may lie across a gap."""
        candidates = self.candidates(Z95)
        value = candidates[self.seen.quantile].value
        lowest = min(each.value - Z95 * each.error for each in candidates.values())
        return MeasureEstimate(value, (value - lowest) / Z95)

    def influence(self, law: DrawnLaw) -> FloatArray:
        return (law.points - self.seen.quantile).clip(min=0)

    def candidates(self, errors: float) -> dict[float, MeasureEstimate]:
        """The estimates by VaR: for the draws' own, and for lower ones up to that many standard errors away."""
        seen = self.seen
        lowest = seen.span(errors).low
        gap = seen.gap(Interval(lowest, seen.quantile))
        between = gap.low if gap else seen.span(errors / 2).low
        return {var: self._given(var) for var in {seen.quantile, between, lowest}}

    def _given(self, var: float) -> MeasureEstimate:
        """``var + E[(S - var)+] / (1 - level)``: the ES if that is the VaR, and otherwise more."""
        seen, tail = self.seen, 1 - self.seen.level
        tally = seen.beyond(var)
        chance, over_centre = tally.means
        value = var + (over_centre - (var - seen.centre) * chance) / tail
        stderr = tally.stderr(self._excess_slopes(var) / tail)
        return MeasureEstimate(float(value), max(float(stderr), float(tally.grain((seen.largest - var) / tail))))

    def _excess_slopes(self, var: float) -> FloatArray:
        """``S - var`` in the window's two features, 1 and ``S - centre``."""
        return np.array([self.seen.centre - var, 1])

    def effect(self, outcomes: Shifts) -> FloatArray:
        seen = self.seen
        # Importance sampling goes to the tail, and can only miss what reaches the tail by itself.
        short_of_tail = max(seen.quantile - self._usual_total, 0) if seen.weighted else 0
        return (outcomes.shifts - short_of_tail).clip(min=0) / (1 - seen.level)

    def dominance(self) -> float:
        seen = self.seen
        tally = seen.beyond(seen.quantile)
        if seen.weighted:
            return tally.dominance
        excess = self._excess_slopes(seen.quantile)
        squares = excess @ tally.products @ excess
        return float((seen.largest - seen.quantile) ** 2 / squares) if squares > 0 else 0.0

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator:
        return InTail(classes, self.seen)
