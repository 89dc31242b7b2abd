"""VaR and ES of one book: the special cases in turn, and the core for all the rest."""

import math
from collections.abc import Sequence
from itertools import chain

from gfgm_sim.exact.core.figures import Found, refine_measures, to_figures
from gfgm_sim.exact.core.request import Request
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.special import end_atoms, few_losses, lumpy_shares, quantile_search
from gfgm_sim.exact.special.reader import reader_for, schemes_for
from gfgm_sim.model.measures import TailMeasure

_UNLIKE_SCALES = 16
"""A quantile this many times nearer to the least total than another gets a lattice of its own."""


def var_and_es(request: Request) -> dict[TailMeasure, Found]:
    found: dict[TailMeasure, Found] = {}
    for measure in request.measures:
        if answer := end_atoms.answer(request, measure) or quantile_search.answer(request, measure):
            found[measure] = answer
    rest = [measure for measure in request.measures if measure not in found]
    return found | _on_shared_schemes(request.of(rest)) if rest else found


def on_given_schemes(request: Request, schemes: Sequence[Scheme]) -> dict[TailMeasure, Found]:
    """For a caller that has ever finer schemes at hand. No others are built, and the errors are what those allow."""
    found = {measure: answer for measure in request.measures if (answer := end_atoms.answer(request, measure))}
    request = request.of(measure for measure in request.measures if measure not in found)
    if request.measures:
        found |= to_figures(request, refine_measures(request, schemes, reader_for(request), settle_for=math.inf))
    return found


def _on_shared_schemes(request: Request) -> dict[TailMeasure, Found]:
    has_lumpy_shares = lumpy_shares.applies(request)
    finer = schemes_for(request, coarse=has_lumpy_shares)
    first = next(finer)

    if near := _much_nearer(request, first):
        far = [measure for measure in request.measures if measure not in near]
        return _on_shared_schemes(request.of(near)) | _on_shared_schemes(request.of(far))
    enclosed = few_losses.values(request, first)
    schemes = chain(iter([first]), finer)  # Unlike the list, its iterator lets go of the scheme once it is read.
    del first
    if has_lumpy_shares:
        return to_figures(request, lumpy_shares.answer(request, schemes, enclosed))
    if enclosed and not request.allocate:
        return to_figures(request, enclosed)

    # The ordinary book.
    return to_figures(request, refine_measures(request, schemes, reader_for(request)))


def _much_nearer(request: Request, rough: Scheme) -> list[TailMeasure]:
    """The measures for which a lattice that reaches the highest one would have to be needlessly fine."""
    if not rough.step or not request.levels.width:
        return []
    masses = rough.masses(request.rule)
    heights = {measure: rough.quantile(masses, measure.level) - rough.lowest for measure in request.measures}
    return [measure for measure, height in heights.items() if _UNLIKE_SCALES * abs(height) < max(heights.values())]
