"""The margin errors of a simulation's figures.

Draws of a computed margin, such as a compound, follow its table, and no number of them removes the table's error.
"""

from collections.abc import Callable

import numpy as np

from gfgm_sim.margins.quantile_errors import Curve, QuantileErrors
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.model.measures import Distortion, Measure
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.covers import CoverPart
from gfgm_sim.simulation.sources import Source

_UNSEEN_DRAWS = 5
"""An event's chance is hardly ever above twice its count plus this many, over the number of draws."""


def margin_error(measure: Measure, source: Source) -> float:
    """Of a measure of what the source draws."""
    risks, cover = source.sampler.risks, source.cover
    if not risks.computed:
        return 0.0
    return measure.computed_by(
        _OfCover(risks, cover, _chance_of_moving(cover, source)) if cover else MarginErrors(risks)
    )


def margin_errors_of_shares(measure: Measure, risks: Risks, stderrs: FloatArray) -> FloatArray:
    """A share is ``E[X_j phi(S)]``, so it takes the error of its own margin, and a part of that of the total.

    An error in the total moves the weights ``phi`` as noise does, so it falls to the risks as their standard errors do.
    """
    if not risks.computed:
        return np.zeros(risks.d)
    of_total, own = measure.computed_by(MarginErrors(risks)), np.zeros(len(risks.kinds))
    for kind in risks.computed:
        alone = risks.regrouped([risks.kinds[kind]], np.zeros(1, int))
        own[kind] = measure.computed_by(MarginErrors(alone))
    parts = stderrs / (stderrs.sum() or 1)
    return np.minimum(own[risks.kind_of] + parts * of_total, of_total)


def _chance_of_moving(cover: CoverPart, source: Source) -> float:
    """At most how likely a total is at which the cover's part has begun to rise, judged by the first block."""
    if cover.outside:
        return 1.0
    block = source.block(0)
    count = np.sum((block.total > 0) * (1 if block.weight is None else block.weight))
    return min(float(2 * count + _UNSEEN_DRAWS) / len(block.total), 1.0)


class _OfCover(MarginErrors):
    """An error passes through the cover at no more than its greatest slope, and only where the cover has a slope."""

    def __init__(self, risks: Risks, cover: CoverPart, chance: float) -> None:
        super().__init__(risks)
        self._slope, self._top, self._chance = max(cover.inside, cover.outside), cover.flat_from, chance

    def value_at_risk(self, level: float) -> float:
        return self._slope * super().value_at_risk(level) if self._chance >= 1 - level else 0.0

    def shortfall(self, level: float) -> float:
        return self._under(lambda sf: np.minimum(sf / (1 - level), 1))

    def mean(self) -> float:
        return self._under(lambda sf: sf)

    def distorted(self, distortion: Distortion) -> float:
        return self._under(distortion.g)

    def std(self) -> float:
        return self._below_top(QuantileErrors.std)

    def entropic(self, gamma: float) -> float:
        return self._below_top(lambda errors: errors.entropic(gamma))

    def _under(self, g: Curve) -> float:
        return self._below_top(lambda errors: errors.distorted(lambda sf: g(np.minimum(sf, self._chance))))

    def _below_top(self, of: Callable[[QuantileErrors], float]) -> float:
        """A loss that exhausts the cover by itself does so whatever its error."""

        def of_capped(errors: QuantileErrors) -> float:
            counts = errors.values - errors.errors <= self._top
            return of(errors._replace(errors=errors.errors * counts, values=errors.values.clip(max=self._top)))

        return self._slope * self._risks.margin_error(of_capped)
