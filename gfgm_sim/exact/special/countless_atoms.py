"""The shares of VaR where discrete risks had to be rounded, as observed losses or small loan books are.

Their total has countless tiny atoms, and the one at VaR splits by accident. So the outcomes at nearby levels are
allocated instead, and a band half as wide shows how much that matters.
"""

from gfgm_sim.exact.core.read_off import ComputedTotal, Row, value_at_risk
from gfgm_sim.exact.schemes.ringing import Ringing
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.numerics.types import FloatArray

BAND = 0.1
"""The part of the tail probability, on each side of the level, over which the VaR is allocated."""

_SMOOTH = 1e-3
"""Below this roughness so many small atoms lie around a point that the total has a density there, to all purposes."""


def row(total: ComputedTotal, measure: TailMeasure, allocate: bool) -> Row | None:
    level, rounding = measure.level, total.rounding
    if not (allocate and rounding and total.risks.discrete and isinstance(measure, VaR)):
        return None
    if isinstance(rounding, Ringing) and rounding.roughness(total.quantile(level)) < _SMOOTH:
        return None

    def band(half_width: float) -> FloatArray:
        from_its_start = total.scheme.tail(total.masses, level - half_width).weights
        from_its_end = total.scheme.tail(total.masses, level + half_width).weights
        return total.normalised(from_its_start - from_its_end)

    found = value_at_risk(total, level, allocate=False, is_clear_of_atoms=False)
    half_width = BAND * min(level, 1 - level)
    found.weights, found.other_weights = band(half_width), [band(half_width / 2)]
    return found
