"""A book's risks between their floors and caps, on lattices of one spacing, with what the caps cut off."""

import copy
import math
from collections.abc import Hashable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.truncation import HEAVY_TAIL_ORDER, Truncation
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discretise import LazyRoundedRisk, RoundedRisk, discretise_states
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support import limits

_MOST_CELLS = 2**27
"""In all states of all kinds together: seconds of work."""
_MOST_CELLS_HELD = 2**24
"""Of those: 128 MiB. In a larger book, long risks are discretised anew at each use."""
_LONG_RISK = 2**12
"""In cells. Discretising a shorter risk is mostly overhead, so repeating it would cost much time for little room."""


class Discretised(NamedTuple):
    """Some kinds of risk at one spacing."""

    step: float
    rounded: list[RoundedRisk]
    excess: FloatArray
    """For each, the expected loss above its last point."""
    excess_errors: FloatArray
    key: Hashable
    """Equal for the same masses of one book."""

    @property
    def nbytes(self) -> int:
        return sum(risk.nbytes for risk in self.rounded)

    def coarser(self) -> "Discretised":
        """At twice the step. Nothing is moved above the last points, so the excess stays."""
        rounded = [risk.coarser() for risk in self.rounded]
        return self._replace(step=2 * self.step, rounded=rounded, key=(self.key, "coarser"))


def ever_finer(risks: Risks, truncation: Truncation, step: float, with_excess: bool = True) -> Iterator[Discretised]:
    """An error estimate takes three lattices, so two coarser ones come first. They follow from that at ``step``."""
    fine = discretised(risks, truncation, step, with_excess=with_excess)
    yield fine.coarser().coarser()
    yield fine.coarser()  # Made again, so that a large book does not hold all three at once.
    yield fine
    del fine
    for halvings in count(1):
        yield discretised(risks, truncation, step / 2**halvings, with_excess=with_excess)


def discretised(
    risks: Risks, truncation: Truncation, step: float, kinds: IntArray | None = None, *, with_excess: bool = True
) -> Discretised:
    """These kinds, by default all. A caller that reads nothing above the caps can do without the excess."""
    chosen = np.arange(len(risks.kinds)) if kinds is None else kinds
    key = (step, with_excess, chosen.tobytes(), truncation.floors[chosen].tobytes(), truncation.caps[chosen].tobytes())

    def make() -> Discretised:
        rounded = rounded_risks_of(risks, truncation, step, chosen, most_held=_MOST_CELLS_HELD)
        excess, errors = np.zeros((2, len(rounded)))
        for row, risk in enumerate(rounded if with_excess else []):
            excess[row], errors[row] = excess_above(risks.kind_margins[chosen[row]], cap=risk.last_point(step))
        return Discretised(step, rounded, excess, errors, key)

    return risks.cache.recall(key, make)


def rounded_risks_of(
    risks: Risks, truncation: Truncation, step: float, kinds: IntArray, most_held: float = math.inf
) -> list[RoundedRisk]:
    """If they have more than ``most_held`` cells in all, the long ones are lazy."""
    cells = truncation.widths[kinds] / step
    all_as_one_lattice = risks.state_count * cells.sum() * limits.LATTICE_POINTS.most / _MOST_CELLS
    limits.LATTICE_POINTS.check(max(cells.max(initial=0), all_as_one_lattice))
    is_lazy = (cells > _LONG_RISK) & (risks.state_count * cells.sum() > most_held)
    return [
        (LazyRoundedRisk if lazy else discretise_states)(risks.kinds[k], truncation.floors[k], truncation.caps[k], step)
        for k, lazy in zip(kinds, is_lazy, strict=True)
    ]


def lattice_of(risks: Risks, truncation: Truncation, book: Discretised, *, exact: bool = False) -> Lattice:
    """The total of all the risks, as they were discretised within these floors and caps."""
    kept = risks.cache.recall(
        (book.key, exact), lambda: Lattice.of(book.rounded, risks.kind_of, book.step, exact=exact)
    )
    lattice = copy.copy(kept)  # Other questions share the transforms, and nothing that a caller adds is kept.
    lattice.excess, lattice.excess_error = book.excess[risks.kind_of], float(risks.sizes @ book.excess_errors)
    lattice.top, lattice.floor_error = truncation.top, truncation.floor_error
    return lattice


def excess_above(margin: Margin, cap: float) -> Estimate:
    """The expected loss above a cap, where that can matter to a premium."""
    if margin.right_tail.order <= 1:
        return Estimate(math.inf, 0.0)
    is_heavy = margin.right_tail.order < HEAVY_TAIL_ORDER
    has_mass_above = cap < margin.support.high and (is_heavy or cap < margin.profile.reach.high)
    return margin.profile.stop_loss(cap) if has_mass_above else Estimate(0.0, 0.0)
