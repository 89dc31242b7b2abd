"""What the errors of computed margins, such as compounds and nested totals, add to each measure of the total."""

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion, Measure


class MarginErrors:
    """The calculator of those errors, for finite measures that are computed from the margins' tables."""

    def __init__(self, risks: Risks) -> None:
        self._risks = risks

    def value_at_risk(self, level: float) -> float:
        return float(self._risks.quantile_error(np.array([level]), np.array([1 - level]))[0])

    def shortfall(self, level: float) -> float:
        return self._risks.margin_error(lambda errors: errors.of_worst(1 - level))

    def entropic(self, gamma: float) -> float:
        return self._risks.margin_error(lambda errors: errors.entropic(gamma))

    def std(self) -> float:
        return self._risks.margin_error(lambda errors: errors.std())

    def mean(self) -> float:
        return self._risks.margin_error(lambda errors: errors.mean())

    def distorted(self, distortion: Distortion) -> float:
        return self._risks.margin_error(lambda errors: errors.distorted(distortion.g))

    def less_mean(self, measure: Measure) -> float:
        return measure.computed_by(self) + self.mean()
