"""For each measure: what to accumulate from the totals, and the estimate that follows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.drawn_law import DrawnLaw
from gfgm_sim.simulation.order_statistics import NEAR, TIED, Z95, OrderStatistics
from gfgm_sim.simulation.outcomes import Outcomes
from gfgm_sim.simulation.shares import Allocator, Classes, OfMean, OfStd, std_from_moments
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.simulation.streaming import Accumulator, Features, FeatureSums
from gfgm_sim.simulation.tail_shares import AtQuantile, InTail
from gfgm_sim.simulation.tally import Numbers, Tally
from gfgm_sim.simulation.window import Window

LOPSIDED = 3.0
"""An interval with one arm this many times the other reaches across a jump or a bend of the quantile function."""
_OVER_ONE_STEP = 1.5
"""Steps of a lattice. Draws that are closer together are neighbours on it, and nothing could have fallen between."""
_LEAST_BEYOND_GAP = 5
"""Among fewer of the largest draws, a wide gap is only what a long tail looks like."""
_LARGEST_EXPONENT = math.log(1e140)
"""The sum of squares of such terms is still finite."""


class Term(NamedTuple):
    sign: int
    estimator: "Estimator"


class Estimator(ABC):
    accumulator: Accumulator

    @abstractmethod
    def figure(self) -> MeasureEstimate:
        """The estimate from the draws so far, and its standard error."""

    @abstractmethod
    def influence(self, law: DrawnLaw) -> FloatArray:
        """At the law's points, a function whose weighted mean over the draws errs in step with the estimate."""

    @property
    def terms(self) -> list[Term]:
        """The estimates that this one is the signed sum of. Each has its own accumulator, doubts and shares."""
        return [Term(1, self)]

    def reach(self, errors: float, upward: bool) -> float:
        """How far to one side the truth may lie, if the draws are off by so many standard errors."""
        return errors * self.figure().error

    def effect(self, outcomes: Outcomes) -> FloatArray:
        """How far each outcome moves the estimate, for each unit of its chance."""
        return np.zeros_like(outcomes.shifts)

    def dominance(self) -> float:
        """The share of the estimate's variance that its largest draw makes up."""
        return 0.0

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator | None:
        """What shares out the final figure, if the measure has Euler contributions."""
        return None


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

    def cliff(self) -> Interval | None:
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

    def effect(self, outcomes: Outcomes) -> FloatArray:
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


class _Smooth(Estimator):
    """A function of the means of some features of ``S - centre``."""

    accumulator: FeatureSums

    def __init__(self, source: Plain, centre: float, features: Callable[[FloatArray], FloatArray], count: int) -> None:
        self.centre, self._features = centre, features
        new_tally = partial(Tally, source.replicates, count)
        self.accumulator = FeatureSums(partial(_of_centred_total, features, centre), new_tally)

    @abstractmethod
    def value(self, means: Numbers) -> Numbers: ...

    def figure(self) -> MeasureEstimate:
        tally = self.accumulator.tally
        slopes = tally.slopes(self.value)
        largest_term = (np.abs(slopes) * tally.peaks).sum()
        stderr = max(float(tally.stderr(slopes)), float(tally.grain(largest_term)))
        return MeasureEstimate(float(self.value(tally.means)), stderr)

    def influence(self, law: DrawnLaw) -> FloatArray:
        features = self._features(law.points.ravel() - self.centre)
        return np.einsum("a,an->n", self.accumulator.tally.slopes(self.value), features).reshape(law.points.shape)

    def dominance(self) -> float:
        return self.accumulator.tally.dominance


class SampleMean(_Smooth):
    def __init__(self, source: Plain, centre: float) -> None:
        super().__init__(source, centre, np.atleast_2d, count=1)

    def value(self, means: Numbers) -> Numbers:
        (offset,) = means
        return self.centre + offset

    def effect(self, outcomes: Outcomes) -> FloatArray:
        return outcomes.shifts

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator:
        return OfMean(classes, figure.value)


class SampleStd(_Smooth):
    def __init__(self, source: Plain, centre: float) -> None:
        super().__init__(source, centre, _first_two_powers, count=2)

    def value(self, means: Numbers) -> Numbers:
        return std_from_moments(*means)

    def effect(self, outcomes: Outcomes) -> FloatArray:
        std = float(self.value(self.accumulator.tally.means))
        return outcomes.shifts**2 / (2 * std) if std else np.abs(outcomes.shifts)

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator:
        return OfStd(classes, self.centre)


class SampleEntropic(_Smooth):
    def __init__(self, source: Plain, centre: float, gamma: float) -> None:
        super().__init__(source, centre, partial(_exponential, gamma), count=1)
        self._gamma = gamma

    def value(self, means: Numbers) -> Numbers:
        (mgf,) = means
        return self.centre + np.log(mgf) / self._gamma

    def effect(self, outcomes: Outcomes) -> FloatArray:
        exponents = self._gamma * outcomes.shifts
        cumulants = logsumexp(exponents, b=outcomes.chances, axis=1, keepdims=True)
        return np.exp(np.minimum(exponents - cumulants, _LARGEST_EXPONENT)) / self._gamma


def _of_centred_total(features: Callable[[FloatArray], FloatArray], centre: float, block: Block) -> Features:
    return Features(features(block.total - centre))


def _first_two_powers(offset: FloatArray) -> FloatArray:
    return np.array([offset, offset * offset])


def _exponential(gamma: float, offset: FloatArray) -> FloatArray:
    # A draw that reaches the ceiling dominates the estimate, which is then reported as unreliable.
    return np.exp(np.minimum(gamma * offset, _LARGEST_EXPONENT))[None]
