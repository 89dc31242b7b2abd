"""VaR as the root of ``P(S > t) = 1 - level``, for a book that can be taken apart by the outcomes of some risks.

On the edge of an atom, or just past a vast scenario, the error of a quantile on one lattice falls only as fast as the
step. But the probability beyond a point is a sum over branches, each of which has a lattice of its own scale.
"""

from collections.abc import Callable
from functools import cache

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.special.flat_levels import bisect
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import SAME


def quantile_within(
    known: Interval, level: float, sf: Callable[[float], Estimate], *, tolerance: float, atom: float | None
) -> Estimate | None:
    """The quantile to within the tolerance; None where the probabilities are too rough to show that.

    An ``atom`` nearby is tried first.
    """
    sf, tail = cache(sf), 1 - level

    def surely_lies_above(t: float) -> bool:
        return sf(t).value - sf(t).error > tail * (1 + SAME)

    def may_lie_above(t: float) -> bool:
        return sf(t).value + sf(t).error > tail * (1 - SAME)

    try:
        if atom is not None and surely_lies_above(atom - tolerance / 2) and not may_lie_above(atom + tolerance / 2):
            return Estimate(atom, tolerance / 2)
        low = bisect(surely_lies_above, known, tolerance / 2).low
        high = bisect(may_lie_above, known, tolerance / 2).high
    except LimitError:
        return None
    return Estimate((low + high) / 2, (high - low) / 2) if high - low <= 2 * tolerance else None
