"""``P(S > t)`` at a corner: a total at which every risk is on a jump, or where its density begins or ends.

Just below a layer's limit, say, a lattice converges too slowly. The probability is enclosed scenario by scenario.
"""

import math
from functools import reduce

import numpy as np

from gfgm_sim.exact.special.far_tails import sf_by_scenarios
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.types import BoolArray, FloatArray

_FEW_POINTS = 32
"""Up to this many points in a call, each is checked for lying next to a corner."""
_MOST_CORNERS = 2**12
_MOST_EFFORT = 8
"""Limits at a corner are narrowed by up to this factor, which takes about a second."""
_NEXT_TO = 1e-3
"""As a part of the distance from the least total."""


def is_at_a_corner(risks: Risks, at: FloatArray) -> BoolArray:
    if len(at) > _FEW_POINTS or risks.discrete or math.isinf(risks.support.low):
        return np.zeros(len(at), bool)
    by_risk = [_ends_of(margin) for margin in risks.margins]
    if sum(math.log2(len(own)) for own in by_risk) > math.log2(_MOST_CORNERS):
        return np.zeros(len(at), bool)
    corners = reduce(lambda sums, own: np.unique(np.add.outer(sums, own)), by_risk)
    return np.any(np.abs(corners[:, None] - at) <= _NEXT_TO * (at - risks.support.low), axis=0)


def enclosed_sf(risks: Risks, rule: MixingRule, t: float, rtol: float, scale: float) -> Estimate:
    """Within ``rtol`` of itself or of the scale, if a moderate effort can do that."""
    limits = sf_by_scenarios(risks, rule, t)
    times_too_wide = limits.width / 2 / (rtol * max(limits.low, scale))
    if 1 < times_too_wide < _MOST_EFFORT:
        limits = sf_by_scenarios(risks, rule, t, effort=math.ceil(times_too_wide) + 1)
    return Estimate(limits.middle, limits.width / 2)


def _ends_of(margin: Margin) -> FloatArray:
    ends = np.union1d(margin.atoms, margin.support_intervals)
    return ends[np.isfinite(ends)]
