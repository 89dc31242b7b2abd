"""For each measure: what to accumulate from the totals, and the estimate that follows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.model.results import Figure
from gfgm_sim.simulation import shares
from gfgm_sim.simulation.rare import Outcomes
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.simulation.streaming import Accumulator, Features
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.simulation.window import NEAR, Z95, Span, Window
from gfgm_sim.support.inputs import Array

_LOPSIDED = 3.0
"""An interval with one arm this many times the other reaches across a jump or a bend of the quantile function."""
_LEAST_BEYOND_GAP = 5
"""Among fewer of the largest draws, a wide gap is only what a long tail looks like."""
_LARGEST_EXPONENT = math.log(1e140)


class Estimator(ABC):
    accumulator: Accumulator

    @abstractmethod
    def figure(self) -> Figure: ...

    def effect(self, outcomes: Outcomes) -> Array:
        """How far each outcome moves the estimate, for each unit of its chance."""
        return np.zeros_like(outcomes.shifts)

    def dominance(self) -> float:
        """The share of the estimate's variance that its largest draw makes up."""
        return 0.0

    def allocator(self, classes: shares.Classes) -> shares.Allocator | None:
        return None


class Quantile(Estimator):
    accumulator: Window

    def __init__(self, window: Window) -> None:
        self.accumulator = window

    def figure(self) -> Figure:
        """The standard error is such that 1.96 of them span the 95% interval of order statistics."""
        window = self.accumulator
        value = window.quantile()
        interval = window.span(Z95)
        shorter, longer = sorted([value - interval.low, interval.high - value])
        # Next to an atom or a gap the interval is lopsided, and only its longer arm covers.
        lopsided = window.ties(value) > 1.5 or longer > _LOPSIDED * shorter
        return Figure(value, (longer if lopsided else interval.width / 2) / Z95)

    def cliff(self, spread: float) -> Span | None:
        """A gap wider than the total's spread, on either side of which the quantile may lie."""
        window = self.accumulator
        gap = window.gap(window.span(NEAR))
        if gap is None or gap.width <= spread:
            return None
        beyond = window.exceedance(gap.low).chance * window.draws
        return gap if window.weighted or min(beyond, window.draws - beyond) >= _LEAST_BEYOND_GAP else None

    def allocator(self, classes: shares.Classes) -> shares.Allocator:
        return shares.AtQuantile(self.accumulator, classes, self.figure().error)


class Shortfall(Estimator):
    accumulator: Window

    def __init__(self, window: Window, usual_total: float) -> None:
        self.accumulator, self._usual_total = window, usual_total

    def figure(self) -> Figure:
        """The standard error also covers a VaR at the low end of its interval, which may lie across a gap."""
        value = self.given(self.accumulator.quantile()).value
        lowest = min(each.value - Z95 * each.error for each in self.candidates(Z95))
        return Figure(value, (value - lowest) / Z95)

    def given(self, var: float) -> Figure:
        """``var + E[(S - var)+] / (1 - level)``: the ES if that is the VaR, and otherwise more."""
        window, tail = self.accumulator, 1 - self.accumulator.level
        tally = window.beyond(var)
        value, stderr = tally.estimate(lambda mean: var + (mean[1] - (var - window.centre) * mean[0]) / tail)
        return Figure(float(value), float(max(stderr, tally.grain((window.largest - var) / tail))))

    def candidates(self, errors: float) -> list[Figure]:
        """The estimates for the draws' own VaR, and for lower ones up to that many standard errors away."""
        window = self.accumulator
        at, lowest = window.quantile(), window.span(errors).low
        gap = window.gap(Span(lowest, at))
        return [self.given(var) for var in {at, lowest, gap.low if gap else window.span(errors / 2).low}]

    def effect(self, outcomes: Outcomes) -> Array:
        window = self.accumulator
        # Importance sampling goes to the tail, and can only miss what reaches the tail by itself.
        short_of_tail = max(window.quantile() - self._usual_total, 0) if window.weighted else 0
        return (outcomes.shifts - short_of_tail).clip(min=0) / (1 - window.level)

    def dominance(self) -> float:
        window = self.accumulator
        at = window.quantile()
        tally = window.beyond(at)
        if window.weighted:
            return tally.dominance
        excess = np.array([window.centre - at, 1])
        squares = excess @ tally.products @ excess
        return float((window.largest - at) ** 2 / squares) if squares > 0 else 0.0

    def allocator(self, classes: shares.Classes) -> shares.Allocator:
        return shares.InTail(self.accumulator, classes)


class Smooth(Estimator):
    """A function of the means of some features of the total."""

    accumulator: Features

    def __init__(
        self,
        accumulator: Features,
        function: Callable[[Array], Array],
        effect: Callable[[float, Outcomes], Array],
        allocator: Callable[[shares.Classes], shares.Allocator] | None = None,
    ) -> None:
        self.accumulator, self._function, self._allocator = accumulator, function, allocator
        self._effect = effect

    def figure(self) -> Figure:
        tally = self.accumulator.tally
        value, stderr = tally.estimate(self._function)
        return Figure(float(value), float(max(stderr, tally.grain(tally.peak(self._function)))))

    def effect(self, outcomes: Outcomes) -> Array:
        return self._effect(float(self._function(self.accumulator.tally.means)), outcomes)

    def dominance(self) -> float:
        return self.accumulator.tally.dominance

    def allocator(self, classes: shares.Classes) -> shares.Allocator | None:
        return self._allocator(classes) if self._allocator else None


class Estimators:
    """The calculator that makes estimators. VaR and ES at one level share a window."""

    def __init__(self, source: Plain, reach: float) -> None:
        self._source, self._reach = source, reach
        self._windows: dict[float, Window] = {}
        first = source.block(0)
        self._centre = float(np.average(first.total, weights=first.weight))
        self._largest = float(first.total.max())

    def _window(self, level: float) -> Window:
        window = Window(level, self._source.replicates, self._source.weighted, self._reach)
        return self._windows.setdefault(level, window)

    def _features(self, function: Callable[[Block], tuple[Array, slice]], k: int) -> Features:
        return Features(function, partial(Tally, self._source.replicates, k))

    def value_at_risk(self, level: float) -> Estimator:
        return Quantile(self._window(level))

    def shortfall(self, level: float) -> Estimator:
        return Shortfall(self._window(level), self._centre)

    def entropic(self, gamma: float) -> Estimator:
        features = self._features(partial(_exponential, gamma, self._largest), 1)
        return Smooth(features, lambda mean: self._largest + np.log(mean[0]) / gamma, partial(_on_entropic, gamma))

    def std(self) -> Estimator:
        features = self._features(partial(_powers, self._centre, 2), 2)
        return Smooth(features, lambda mean: shares.std(*mean), _on_std, partial(shares.OfStd, self._centre))

    def mean(self) -> Estimator:
        features = self._features(partial(_powers, self._centre, 1), 1)
        return Smooth(features, lambda mean: self._centre + mean[0], _on_mean, shares.OfMean)


def _on_mean(mean: float, outcomes: Outcomes) -> Array:
    return outcomes.shifts


def _on_std(std: float, outcomes: Outcomes) -> Array:
    return outcomes.shifts**2 / (2 * std) if std else np.abs(outcomes.shifts)


def _on_entropic(gamma: float, value: float, outcomes: Outcomes) -> Array:
    exponents = gamma * outcomes.shifts
    cumulants = logsumexp(exponents, b=outcomes.chances, axis=1, keepdims=True)
    return np.exp(np.minimum(exponents - cumulants, _LARGEST_EXPONENT)) / gamma


def _powers(centre: float, highest: int, block: Block) -> tuple[Array, slice]:
    offset = block.total - centre
    return np.stack([offset, offset * offset][:highest]), slice(None)


def _exponential(gamma: float, centre: float, block: Block) -> tuple[Array, slice]:
    # A draw that reaches the ceiling dominates the estimate, which is then reported as unreliable.
    return np.exp(np.minimum(gamma * (block.total - centre), _LARGEST_EXPONENT))[None], slice(None)
