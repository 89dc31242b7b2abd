"""A book's risks within a frame, on lattices of one spacing, with what the caps cut off."""

import copy
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.schemes.frames import HEAVY_TAIL_ORDER, Frame
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.memory import Memory
from gfgm_sim.margins.base import Estimate, Margin
from gfgm_sim.margins.discretise import Piece, discretise_states
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support import limits
from gfgm_sim.support.types import FloatArray, IntArray

_MOST_CELLS = 2**26
"""In all pieces together: a gigabyte."""


class Discretised(NamedTuple):
    """Some kinds of risk at one spacing."""

    step: float
    pieces: list[Piece]
    excess: FloatArray
    """For each, the expected loss above the last point of its piece."""
    excess_errors: FloatArray
    nbytes: int
    key: Hashable
    """Equal for the same pieces of one book."""

    def coarser(self) -> "Discretised":
        """At twice the step. Nothing is moved above the last points, so the excess stays."""
        pieces = [piece.coarser() for piece in self.pieces]
        return self._replace(step=2 * self.step, pieces=pieces, nbytes=self.nbytes // 2, key=(self.key, "coarser"))


_memory: Memory[Discretised] = Memory(lambda kept: kept.nbytes)
_lattices: Memory[Lattice] = Memory(lambda kept: kept.nbytes)


def discretised(
    risks: Risks, frame: Frame, step: float, kinds: IntArray | None = None, *, with_excess: bool = True
) -> Discretised:
    """These kinds, by default all. A caller that reads nothing above the caps can do without the excess."""
    chosen = np.arange(len(risks.kinds)) if kinds is None else kinds
    key = (step, with_excess, chosen.tobytes(), frame.floors[chosen].tobytes(), frame.caps[chosen].tobytes())

    def make() -> Discretised:
        pieces = pieces_of(risks, frame, step, chosen)
        excess, errors = np.zeros((2, len(pieces)))
        for row, piece in enumerate(pieces if with_excess else []):
            excess[row], errors[row] = _excess(risks.kind_margins[chosen[row]], cap=piece.last_point(step))
        return Discretised(step, pieces, excess, errors, nbytes=sum(piece.pmfs.nbytes for piece in pieces), key=key)

    return _memory.recall(risks, key, make)


def pieces_of(risks: Risks, frame: Frame, step: float, kinds: IntArray) -> list[Piece]:
    cells = frame.widths[kinds] / step
    all_as_one_lattice = cells.sum() * limits.LATTICE_POINTS.most / _MOST_CELLS
    limits.LATTICE_POINTS.check(max(cells.max(initial=0), all_as_one_lattice))
    return [discretise_states(risks.kinds[kind], frame.floors[kind], frame.caps[kind], step) for kind in kinds]


def lattice_of(risks: Risks, frame: Frame, book: Discretised, *, exact: bool = False) -> Lattice:
    """The total of all the risks, as they were discretised within this frame."""

    def make() -> Lattice:
        excess, error = book.excess[risks.kind_of], float(risks.sizes @ book.excess_errors)
        return Lattice(book.pieces, risks.kind_of, book.step, exact=exact, excess=excess, excess_error=error)

    # Frames with the same floors and caps share the transforms, and nothing that a caller adds is kept.
    lattice = copy.copy(_lattices.recall(risks, (book.key, exact), make))
    lattice.top, lattice.doubt = frame.top, frame.doubt
    return lattice


def _excess(margin: Margin, cap: float) -> Estimate:
    """The expected loss above a cap, where that can matter to a premium."""
    if margin.right_tail.order <= 1:
        return Estimate(math.inf, 0.0)
    is_heavy = margin.right_tail.order < HEAVY_TAIL_ORDER
    has_mass_above = cap < margin.support.high and (is_heavy or cap < margin.profile.reach.high)
    return margin.profile.stop_loss(cap) if has_mass_above else Estimate(0.0, 0.0)
