"""For each measure: what to accumulate from the totals, and the estimate that follows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from gfgm_sim.inputs import Array
from gfgm_sim.results import Figure
from gfgm_sim.simulation import shares
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.simulation.streaming import Accumulator, Features
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.simulation.window import Window

_Z95 = 1.959964


class Estimator(ABC):
    accumulator: Accumulator

    @abstractmethod
    def figure(self) -> Figure: ...

    def leverage(self) -> float:
        """How far the estimate moves, at least, for each unit of expected loss that the draws have missed."""
        return 1.0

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
        low, high = np.clip(window.span(_Z95), *window.kept[0, [0, -1]])
        # Among ties the interval is lopsided, and only its longer arm covers.
        arm = max(value - low, high - value) if window.ties(value) > 1.5 else (high - low) / 2
        return Figure(value, arm / _Z95)

    def leverage(self) -> float:
        return 0.0

    def allocator(self, classes: shares.Classes) -> shares.Allocator:
        return shares.AtQuantile(self.accumulator, classes, self.figure().error)


class Shortfall(Estimator):
    accumulator: Window

    def __init__(self, window: Window) -> None:
        self.accumulator = window

    def figure(self) -> Figure:
        window = self.accumulator
        at = window.quantile()
        value, stderr = window.beyond(at).estimate(
            lambda mean: at + (mean[1] - (at - window.centre) * mean[0]) / (1 - window.level)
        )
        return Figure(float(value), float(stderr))

    def leverage(self) -> float:
        return 1 / (1 - self.accumulator.level)

    def dominance(self) -> float:
        return self.accumulator.beyond(self.accumulator.quantile()).dominance

    def allocator(self, classes: shares.Classes) -> shares.Allocator:
        return shares.InTail(self.accumulator, classes)


class Smooth(Estimator):
    """A function of the means of some features of the total."""

    accumulator: Features

    def __init__(
        self,
        accumulator: Features,
        function: Callable[[Array], Array],
        allocator: Callable[[shares.Classes], shares.Allocator] | None = None,
    ) -> None:
        self.accumulator, self._function, self._allocator = accumulator, function, allocator

    def figure(self) -> Figure:
        value, stderr = self.accumulator.tally.estimate(self._function)
        return Figure(float(value), float(stderr))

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
        return Shortfall(self._window(level))

    def entropic(self, gamma: float) -> Estimator:
        features = self._features(partial(_exponential, gamma, self._largest), 1)
        return Smooth(features, lambda mean: self._largest + np.log(mean[0]) / gamma)

    def std(self) -> Estimator:
        features = self._features(partial(_powers, self._centre, 2), 2)
        return Smooth(features, lambda mean: shares.std(*mean), partial(shares.OfStd, self._centre))

    def mean(self) -> Estimator:
        features = self._features(partial(_powers, self._centre, 1), 1)
        return Smooth(features, lambda mean: self._centre + mean[0], shares.OfMean)


def _powers(centre: float, highest: int, block: Block) -> tuple[Array, slice]:
    offset = block.total - centre
    return np.stack([offset, offset * offset][:highest]), slice(None)


def _exponential(gamma: float, centre: float, block: Block) -> tuple[Array, slice]:
    # A draw that reaches the ceiling dominates the estimate, which is then reported as unreliable.
    return np.exp(np.minimum(gamma * (block.total - centre), math.log(1e140)))[None], slice(None)
