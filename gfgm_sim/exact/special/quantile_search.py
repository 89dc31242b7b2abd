"""VaR as the root of ``P(S > t) = 1 - level``, for a book that can be taken apart by the outcomes of some risks.

On the edge of an atom, or just past a vast scenario, the error of a quantile on one lattice falls only as fast as the
step. But the probability beyond a point is a sum over branches, each of which has a lattice of its own scale.
"""

from functools import cache

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.figures import Found, refine_measures, to_figures, with_values_of
from gfgm_sim.exact.core.refinement import AMPLE_HEADROOM, Refined
from gfgm_sim.exact.core.request import Request
from gfgm_sim.exact.pointwise import Pointwise
from gfgm_sim.exact.special import lumpy_shares
from gfgm_sim.exact.special.atoms import Atoms
from gfgm_sim.exact.special.reader import reader_for, schemes_for
from gfgm_sim.exact.special.vast_scenarios import branches_of
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.roots import bisect_to
from gfgm_sim.numerics.tolerances import SAME

_RTOL_OF_A_BRACKET = 1e-3
"""To which one lattice encloses the quantile before the search."""
_FINER_PROBABILITIES = 10
"""They must tell apart two points that lie ``rtol`` from each other, so they are held to this much less."""


def answer(request: Request, measure: TailMeasure) -> Found | None:
    """None unless the book can be taken apart, and plain lattices would get large."""
    risks, rule, request = request.risks, request.rule, request.of([measure])
    if not isinstance(measure, VaR) or request.rtol >= lumpy_shares.RTOL:
        return None
    has_vast_scenario, atoms = bool(branches_of(risks, rule, only_vast=True)), Atoms.of(risks, rule)
    if not (has_vast_scenario or (atoms and branches_of(risks, rule, only_vast=False))):
        return None
    try:
        bracket = _roughly(request._replace(allocate=False), _RTOL_OF_A_BRACKET)
        value, error = bracket.values.item(), bracket.errors.item()
        nearby = atoms.listed.points[atoms.near(value, error)] if atoms else np.empty(0)
        atom = float(nearby[0]) if len(nearby) == 1 else None
        lattices_get_large = bracket.scheme.headroom * request.rtol < AMPLE_HEADROOM * bracket.reached
        if bracket.reached <= request.rtol or not (lattices_get_large and (has_vast_scenario or atom is not None)):
            return None
        quantile = _root(request, measure.level, Estimate(value, error), atom)
    except LimitError:
        return None
    if quantile is None:
        return None
    result = Refined(np.array([[quantile.value]]), np.array([[quantile.error]]), bracket.scheme, request.rtol)
    if request.allocate:
        result = with_values_of(result, allocated=_roughly(request, lumpy_shares.RTOL))
    return to_figures(request, result)[measure]


def _roughly(request: Request, rtol: float) -> Refined:
    return refine_measures(request._replace(rtol=rtol), schemes_for(request, coarse=True), reader_for(request))


def _root(request: Request, level: float, rough: Estimate, atom: float | None) -> Estimate | None:
    """None where the probabilities are too rough to show it. An ``atom`` nearby is tried first."""
    pointwise, tail = Pointwise(request.risks, request.rule, request.rtol / _FINER_PROBABILITIES), 1 - level
    sf = cache(lambda t: pointwise.sf_with_error(t, scale=min(level, tail)))
    tolerance = request.rtol * max(abs(rough.value) - rough.error, request.risks.spread)

    def surely_lies_above(t: float) -> bool:
        return bool(sf(t).value - sf(t).error > tail * (1 + SAME))

    def may_lie_above(t: float) -> bool:
        return bool(sf(t).value + sf(t).error > tail * (1 - SAME))

    if atom is not None and surely_lies_above(atom - tolerance / 2) and not may_lie_above(atom + tolerance / 2):
        return Estimate(atom, tolerance / 2)
    known = Interval(rough.value - rough.error, rough.value + rough.error)
    low = bisect_to(surely_lies_above, known, tolerance / 2).low
    high = bisect_to(may_lie_above, known, tolerance / 2).high
    return Estimate((low + high) / 2, (high - low) / 2) if high - low <= 2 * tolerance else None
