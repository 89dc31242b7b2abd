"""VaR and ES that need no lattice: within the atom at an end of the total, such as a VaR of 0, or of a lone risk."""

from functools import cached_property

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact import moments
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray

_CLEAR_OF_A_JUMP = 1e-12
"""A level this far inside the probability of an atom is not on its edge."""
_QUANTILE_PRECISION = 1e-9
"""Of a margin's own quantile function."""
_ROUND_OFF = 1e-15
"""Relative, in a mean."""


class Ends:
    """The atoms at the least and at the greatest total of one book."""

    def __init__(self, risks: Risks, law: Law) -> None:
        self._risks, self._law = risks, law

    def hold(self, level: float, clearance: float) -> bool:
        """Whether the level lies this far within either atom."""
        return self._greatest_holds(level, clearance) or self._least_holds(level, clearance)

    def figure(self, measure: TailMeasure) -> MeasureEstimate | None:
        """None if the measure needs a lattice."""
        risks, level = self._risks, measure.level
        if risks.d == 1 and isinstance(measure, VaR):
            return self._quantile_of_lone_risk(level)
        if self._greatest_holds(level, _CLEAR_OF_A_JUMP):
            return self._outcome(risks.each(lambda margin: margin.support.high))
        if self._least_holds(level, clearance=-SAME * min(level, 1 - level)):  # Its edge belongs to it.
            least = self._outcome(risks.each(lambda margin: margin.support.low))
            return least if isinstance(measure, VaR) else self._shortfall_from(least, level)
        return None

    @cached_property
    def _masses(self) -> moments.EndMasses:
        return moments.mass_at_ends(self._risks, self._law)

    def _least_holds(self, level: float, clearance: float) -> bool:
        return self._masses.least > level + clearance

    def _greatest_holds(self, level: float, clearance: float) -> bool:
        return self._masses.greatest > 1 - level + clearance

    def _quantile_of_lone_risk(self, level: float) -> MeasureEstimate:
        (margin,) = self._risks.margins
        quantile = float(margin.ppf(level))
        error = 0.0 if quantile in margin.atoms else _QUANTILE_PRECISION * abs(quantile)
        return MeasureEstimate(quantile, error, np.array([quantile]), np.array([error]))

    def _outcome(self, by_kind: FloatArray) -> MeasureEstimate:
        losses = by_kind[self._risks.kind_of]
        total = float(without_noise(losses.sum(), np.abs(losses).sum()))
        return MeasureEstimate(total, 0.0, losses, np.zeros(self._risks.d))

    def _shortfall_from(self, least: MeasureEstimate, level: float) -> MeasureEstimate:
        """All that lies above the least total lies in the tail, so the mean gives the premium."""
        mean, tail = moments.mean(self._risks), 1 - level
        assert least.shares is not None and mean.shares is not None and mean.share_errors is not None
        value = least.value + (mean.value - least.value) / tail
        shares = least.shares + (mean.shares - least.shares) / tail
        share_errors = (mean.share_errors + _ROUND_OFF * np.abs(mean.shares)) / tail
        return MeasureEstimate(value, share_errors.sum(), shares, share_errors)
