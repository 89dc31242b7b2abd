"""A book's risks within a truncation, on lattices of one spacing, with what the caps cut off."""

import copy
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.truncation import HEAVY_TAIL_ORDER, Truncation
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discretise import RoundedRisk, discretise_states
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support import limits

_MOST_CELLS = 2**26
"""In all pieces together: a gigabyte."""


class Discretised(NamedTuple):
    """Some kinds of risk at one spacing."""

    step: float
    pieces: list[RoundedRisk]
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


def discretised(
    risks: Risks, truncation: Truncation, step: float, kinds: IntArray | None = None, *, with_excess: bool = True
) -> Discretised:
    """These kinds, by default all. A caller that reads nothing above the caps can do without the excess."""
    chosen = np.arange(len(risks.kinds)) if kinds is None else kinds
    key = (step, with_excess, chosen.tobytes(), truncation.floors[chosen].tobytes(), truncation.caps[chosen].tobytes())

    def make() -> Discretised:
        pieces = rounded_risks_of(risks, truncation, step, chosen)
        excess, errors = np.zeros((2, len(pieces)))
        for row, piece in enumerate(pieces if with_excess else []):
            excess[row], errors[row] = _excess(risks.kind_margins[chosen[row]], cap=piece.last_point(step))
        return Discretised(step, pieces, excess, errors, nbytes=sum(piece.pmfs.nbytes for piece in pieces), key=key)

    return risks.cache.recall(key, make)


def rounded_risks_of(risks: Risks, truncation: Truncation, step: float, kinds: IntArray) -> list[RoundedRisk]:
    cells = truncation.widths[kinds] / step
    all_as_one_lattice = cells.sum() * limits.LATTICE_POINTS.most / _MOST_CELLS
    limits.LATTICE_POINTS.check(max(cells.max(initial=0), all_as_one_lattice))
    return [
        discretise_states(risks.kinds[kind], truncation.floors[kind], truncation.caps[kind], step) for kind in kinds
    ]


def lattice_of(risks: Risks, truncation: Truncation, book: Discretised, *, exact: bool = False) -> Lattice:
    """The total of all the risks, as they were discretised within this truncation."""

    def make() -> Lattice:
        excess, error = book.excess[risks.kind_of], float(risks.sizes @ book.excess_errors)
        return Lattice(book.pieces, risks.kind_of, book.step, exact=exact, excess=excess, excess_error=error)

    # Truncations with the same floors and caps share the transforms, and nothing that a caller adds is kept.
    lattice = copy.copy(risks.cache.recall((book.key, exact), make))
    lattice.top, lattice.doubt = truncation.top, truncation.doubt
    return lattice


def _excess(margin: Margin, cap: float) -> Estimate:
    """The expected loss above a cap, where that can matter to a premium."""
    if margin.right_tail.order <= 1:
        return Estimate(math.inf, 0.0)
    is_heavy = margin.right_tail.order < HEAVY_TAIL_ORDER
    has_mass_above = cap < margin.support.high and (is_heavy or cap < margin.profile.reach.high)
    return margin.profile.stop_loss(cap) if has_mass_above else Estimate(0.0, 0.0)
