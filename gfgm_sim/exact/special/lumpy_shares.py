"""The shares of a total with atoms, such as a book of layers or of observed losses.

Its VaR converges only as fast as the step, and needs a far finer lattice than its shares, which cost more. So the
shares are refined to a rougher tolerance, and the values apart from them.
"""

from collections.abc import Iterator
from itertools import chain, islice

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.figures import ReadOff, refine_measures, with_values_of
from gfgm_sim.exact.core.refinement import AMPLE_HEADROOM, Refined
from gfgm_sim.exact.core.request import Request
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.special.atom_rows import AtomRows
from gfgm_sim.exact.special.reader import reader_for, schemes_for

RTOL = 3e-4
_RTOL_WITH_A_DENSITY = 5e-5
"""Clear of its atoms, a total with a density gets this far within a few more lattices."""
_FURTHER_LATTICES = 2


def applies(request: Request) -> bool:
    return request.allocate and not request.risks.smooth and request.rtol < RTOL


def answer(request: Request, schemes: Iterator[Scheme], values: Refined | None) -> Refined:
    """``schemes`` start coarse. ``values`` are given where they are known already."""
    rough, atoms = request._replace(rtol=RTOL), AtomRows(request.risks, request.rule)
    read, last_two = reader_for(rough, atoms), list[Scheme]()

    def recorded() -> Iterator[Scheme]:
        for scheme in schemes:
            last_two[:] = [*last_two[-1:], scheme]
            yield scheme

    shares = refine_measures(rough, recorded(), read)
    if shares.reached > request.rtol and atoms.is_next_to_an_atom:  # Only a finer lattice can part the two.
        return refine_measures(request, schemes_for(request), reader_for(request))
    if request.risks.mixed and shares.reached > _RTOL_WITH_A_DENSITY and shares.scheme.headroom >= AMPLE_HEADROOM:
        shares = _closer(request, chain(last_two, islice(schemes, _FURTHER_LATTICES)), read, shares)
    if shares.reached <= request.rtol:
        return shares
    plain = request._replace(allocate=False)
    return with_values_of(values or refine_measures(plain, schemes_for(plain), reader_for(plain)), allocated=shares)


def _closer(request: Request, schemes: Iterator[Scheme], read: ReadOff, so_far: Refined) -> Refined:
    try:
        return refine_measures(request._replace(rtol=_RTOL_WITH_A_DENSITY), schemes, read, settle_for=so_far.reached)
    except LimitError:
        return so_far
