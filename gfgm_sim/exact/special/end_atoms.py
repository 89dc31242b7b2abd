"""VaR and ES that need no lattice: within the atom at an end of the total, such as a VaR of 0, or of a lone risk."""

import numpy as np

from gfgm_sim.exact import moments
from gfgm_sim.exact.core.figures import Found
from gfgm_sim.exact.core.request import Request
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.tolerances import QUADRATURE_ERROR, ROUND_OFF, SAME
from gfgm_sim.numerics.types import FloatArray


def answer(request: Request, measure: TailMeasure) -> Found | None:
    risks, level = request.risks, measure.level
    if risks.d == 1 and isinstance(measure, VaR):
        return Found(_quantile_of(risks.margins[0], level))
    ends = moments.mass_at_ends(risks, request.rule)
    if ends.greatest > 1 - level + SAME:
        return Found(_outcome(risks, risks.each(lambda margin: margin.support.high)))
    if ends.least > level - SAME * min(level, 1 - level):  # The quantile is the lower one, so the edge belongs to it.
        least = _outcome(risks, risks.each(lambda margin: margin.support.low))
        return Found(least if isinstance(measure, VaR) else _shortfall_from(least, risks, level))
    return None


def _quantile_of(margin: Margin, level: float) -> MeasureEstimate:
    """Its quantile function is taken to be as good as a quadrature."""
    quantile = float(margin.ppf(level))
    error = 0.0 if quantile in margin.atoms else QUADRATURE_ERROR * abs(quantile)
    return MeasureEstimate(quantile, error, np.array([quantile]), np.array([error]))


def _outcome(risks: Risks, by_kind: FloatArray) -> MeasureEstimate:
    losses = by_kind[risks.kind_of]
    total = float(without_noise(losses.sum(), np.abs(losses).sum()))
    return MeasureEstimate(total, 0.0, losses, np.zeros(risks.d))


def _shortfall_from(least: MeasureEstimate, risks: Risks, level: float) -> MeasureEstimate:
    """All that lies above the least total lies in the tail, so the mean gives the premium."""
    mean, tail = moments.mean(risks), 1 - level
    assert least.shares is not None and mean.shares is not None and mean.share_errors is not None
    value = least.value + (mean.value - least.value) / tail
    shares = least.shares + (mean.shares - least.shares) / tail
    share_errors = (mean.share_errors + ROUND_OFF * np.abs(mean.shares)) / tail
    return MeasureEstimate(value, share_errors.sum(), shares, share_errors)
