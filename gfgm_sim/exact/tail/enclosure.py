"""A bound on the integral of ``g(P(S > t))`` beyond a point, under any dependence."""

import math

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.tolerances import HUGE, LARGEST_EXPONENT
from gfgm_sim.numerics.types import FloatArray

_TAILS = np.exp(-np.arange(0.0, 660.0))
"""The tail probabilities at which the bound is known. The last is about 1e-287."""
_DIED_OUT = 1e-3
"""A sum whose last term is this far below its largest has converged."""


def most_beyond(risks: Risks, distortion: Distortion, total: float, sf: float, top: float = math.inf) -> float:
    """From a total with at most this tail probability, up to ``top``.

    No quantile of the total passes the sum of the risks' own, with the tail shared out evenly among them.
    """
    top = min(top, risks.support.high)
    quantiles = risks.cache.recall("highest quantiles", lambda: _sum_of_quantiles(risks)).clip(max=top)
    weights = -np.diff(distortion.g(np.append(_TAILS.clip(max=sf), 0)))
    terms = weights * (np.append(quantiles[1:], quantiles[-1]) - total).clip(min=0)
    has_died_out = terms[-2] <= _DIED_OUT * terms.max() or math.isfinite(top)
    return float(terms.sum()) if has_died_out else math.inf


def _sum_of_quantiles(risks: Risks) -> FloatArray:
    return np.asarray(risks.sizes @ np.array([far_isf(margin, _TAILS / risks.d) for margin in risks.kind_margins]))


def far_isf(margin: Margin, tails: FloatArray) -> FloatArray:
    """Past the depth to which the margin is known, its tail goes on by its order or its rate."""
    tail = margin.right_tail
    if math.isfinite(margin.support.high):
        return np.where(tails > tail.depth, margin.isf(tails), margin.support.high)
    known, further = margin.isf(np.maximum(tails, tail.depth)), np.log(np.maximum(tail.depth / tails, 1))
    if tail.rate > 0:
        return known + further / tail.rate
    return np.minimum(known + np.abs(known) * np.expm1(np.minimum(further / tail.order, LARGEST_EXPONENT / 2)), HUGE)
