"""A measure less the mean. Both come from the same draws, so their errors partly cancel."""

import math

from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.base import Estimator, Term
from gfgm_sim.simulation.estimators.drawn_law import DrawnLaw
from gfgm_sim.simulation.estimators.histogram import Histogram


class LessMean(Estimator):
    """The histogram serves only for the correlation of the two estimates."""

    accumulator: Histogram

    def __init__(self, whole: Estimator, mean: Estimator, histogram: Histogram) -> None:
        self.accumulator, self._whole, self._mean = histogram, whole, mean

    @property
    def terms(self) -> list[Term]:
        return [*self._whole.terms, Term(-1, self._mean)]

    def figure(self) -> MeasureEstimate:
        whole, mean = self._whole.figure(), self._mean.figure()
        return MeasureEstimate(whole.value - mean.value, self._of_difference(whole.error, mean.error))

    def reach(self, errors: float, upward: bool) -> float:
        return self._of_difference(self._whole.reach(errors, upward), self._mean.reach(errors, not upward))

    def influence(self, law: DrawnLaw) -> FloatArray:
        return self._whole.influence(law) - self._mean.influence(law)

    def dominance(self) -> float:
        variance = self.figure().error ** 2
        largest = max(each.dominance() * each.figure().error ** 2 for each in (self._whole, self._mean))
        return min(largest / variance, 1) if variance else 0.0

    def _of_difference(self, of_whole: float, of_mean: float) -> float:
        law = self.accumulator.law
        correlation = law.correlation(self._whole.influence(law), self._mean.influence(law))
        return math.sqrt((of_whole - of_mean) ** 2 + 2 * (1 - correlation) * of_whole * of_mean)
