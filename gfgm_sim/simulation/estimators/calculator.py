"""Makes each measure's estimator."""

from functools import cached_property

import numpy as np

from gfgm_sim.model.measures import Distortion, Measure
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.estimators.distorted import Distorted
from gfgm_sim.simulation.estimators.histogram import Histogram, edges_for
from gfgm_sim.simulation.estimators.less_mean import LessMean
from gfgm_sim.simulation.estimators.moments import SampleEntropic, SampleMean, SampleStd
from gfgm_sim.simulation.estimators.tails import Quantile, Shortfall
from gfgm_sim.simulation.estimators.window import Window
from gfgm_sim.simulation.sources import Source


class Estimators:
    """The calculator that makes estimators. VaR and ES at one level share a window, and all distortions a histogram."""

    def __init__(self, source: Source, reach: float) -> None:
        self._source, self._reach = source, reach
        self.windows: dict[float, Window] = {}
        first = source.block(0)
        self._usual_total = float(np.average(first.total, weights=first.weight))
        self._large_total = float(first.total.max())

    def _window(self, level: float) -> Window:
        if level not in self.windows:
            self.windows[level] = Window(level, self._source.replicates, self._source.weighted, self._reach)
        return self.windows[level]

    def value_at_risk(self, level: float) -> Estimator:
        return Quantile(self._window(level), self._source.sampler.risks)

    def shortfall(self, level: float) -> Estimator:
        return Shortfall(self._window(level), self._usual_total)

    def entropic(self, gamma: float) -> Estimator:
        return SampleEntropic(self._source, self._large_total, gamma)

    def std(self) -> Estimator:
        return SampleStd(self._source, self._usual_total)

    def mean(self) -> Estimator:
        return SampleMean(self._source, self._usual_total)

    def distorted(self, distortion: Distortion) -> Estimator:
        return Distorted(self._histogram, distortion, self._source.support)

    def less_mean(self, measure: Measure) -> Estimator:
        return LessMean(measure.computed_by(self), self.mean(), self._histogram)

    @cached_property
    def _histogram(self) -> Histogram:
        source, risks = self._source, self._source.sampler.risks
        return Histogram(edges_for(source, risks.spread), source.replicates, risks.step or 0.0)
