"""The mean, the standard deviation and the entropic measure: smooth functions of means, with the delta method."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.tolerances import LARGEST_EXPONENT
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.estimators.drawn_law import DrawnLaw
from gfgm_sim.simulation.estimators.tally import Numbers, Tally
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.shares.base import Allocator, Classes, OfMean, OfStd, std_from_moments
from gfgm_sim.simulation.sources import Block, Source
from gfgm_sim.simulation.streaming import Features, FeatureSums

_EXPONENT_CEILING = LARGEST_EXPONENT / 2
"""The sum of squares of such terms is still finite."""


class _Smooth(Estimator):
    """A function of the means of some features of ``S - centre``."""

    accumulator: FeatureSums

    def __init__(self, source: Source, centre: float, features: Callable[[FloatArray], FloatArray], count: int) -> None:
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
    def __init__(self, source: Source, centre: float) -> None:
        super().__init__(source, centre, np.atleast_2d, count=1)

    def value(self, means: Numbers) -> Numbers:
        (offset,) = means
        return self.centre + offset

    def effect(self, outcomes: Shifts) -> FloatArray:
        return outcomes.shifts

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator:
        return OfMean(classes, figure.value)


class SampleStd(_Smooth):
    def __init__(self, source: Source, centre: float) -> None:
        super().__init__(source, centre, _first_two_powers, count=2)

    def value(self, means: Numbers) -> Numbers:
        return std_from_moments(*means)

    def effect(self, outcomes: Shifts) -> FloatArray:
        std = float(self.value(self.accumulator.tally.means))
        return outcomes.shifts**2 / (2 * std) if std else np.abs(outcomes.shifts)

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> Allocator:
        return OfStd(classes, self.centre)


class SampleEntropic(_Smooth):
    def __init__(self, source: Source, centre: float, gamma: float) -> None:
        super().__init__(source, centre, partial(_exponential, gamma), count=1)
        self._gamma = gamma

    def value(self, means: Numbers) -> Numbers:
        (mgf,) = means
        return self.centre + np.log(mgf) / self._gamma

    def effect(self, outcomes: Shifts) -> FloatArray:
        exponents = self._gamma * outcomes.shifts
        cumulants = logsumexp(exponents, b=outcomes.chances, axis=1, keepdims=True)
        return np.exp(np.minimum(exponents - cumulants, _EXPONENT_CEILING)) / self._gamma


def _of_centred_total(features: Callable[[FloatArray], FloatArray], centre: float, block: Block) -> Features:
    return Features(features(block.total - centre))


def _first_two_powers(offset: FloatArray) -> FloatArray:
    return np.array([offset, offset * offset])


def _exponential(gamma: float, offset: FloatArray) -> FloatArray:
    # A draw that reaches the ceiling dominates the estimate, which is then reported as unreliable.
    return np.exp(np.minimum(gamma * offset, _EXPONENT_CEILING))[None]
