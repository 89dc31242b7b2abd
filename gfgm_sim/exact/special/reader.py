"""The special cases that show on the core's own lattices, and are read off them."""

from collections.abc import Iterator

from gfgm_sim.exact.core.figures import ReadOff
from gfgm_sim.exact.core.read_off import ComputedTotal, Row, read_off
from gfgm_sim.exact.core.request import Request, SchemeSpec
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.schemes.choice import schemes
from gfgm_sim.exact.special import countless_atoms
from gfgm_sim.exact.special.atom_rows import AtomRows
from gfgm_sim.exact.special.flat_levels import FlatLevels
from gfgm_sim.model.measures import TailMeasure


def reader_for(request: Request, atoms: AtomRows | None = None) -> ReadOff:
    """Each case gives a row if it applies, and else None. A level within an atom is settled before all others."""
    atoms, flat_levels = atoms or AtomRows(request.risks, request.rule), FlatLevels(request.rtol)

    def read(total: ComputedTotal, measure: TailMeasure, allocate: bool) -> Row:
        return (
            atoms.within_an_atom(total, measure)
            or flat_levels.row(total, measure, allocate)
            or atoms.row(total, measure, allocate)
            or countless_atoms.row(total, measure, allocate)
            or read_off(total, measure, allocate)
        )

    return read


def schemes_for(request: Request, coarse: bool = False) -> Iterator[Scheme]:
    """Those that reach far enough for every case."""
    risks, levels = request.risks, request.levels
    slack = countless_atoms.BAND * (1 - levels.high) if request.allocate and risks.discrete else 0.0
    return schemes(risks, SchemeSpec.up_to(levels, request.rule, request.rtol, request.allocate, slack), coarse=coarse)
