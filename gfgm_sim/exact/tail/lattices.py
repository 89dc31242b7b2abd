"""Ever finer tilted schemes for one range of totals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gfgm_sim.exact.core.discretisation import Discretised, discretised, ever_finer
from gfgm_sim.exact.core.lattice_sequence import first_step
from gfgm_sim.exact.core.rounding_error import RoundedScheme
from gfgm_sim.exact.core.tilted import Tilted, tilted_lattice, tilted_risks
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.factors.choice import schemes_within
from gfgm_sim.exact.schemes.band import widening_bands
from gfgm_sim.exact.schemes.banded_book import BandedBook
from gfgm_sim.exact.schemes.choice import MOST_EXACT_CELLS
from gfgm_sim.exact.schemes.few_valued import has_many_few_valued_kinds
from gfgm_sim.exact.tail.ranges import Range
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.margins.factor_risks import FactorRisks
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.factors import FactorRule
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics import tilting
from gfgm_sim.numerics.arrays import safe_log

_MANY_KINDS = 150
"""With fewer loans the far tail is too lumpy for low frequencies, and a plain lattice is affordable."""
_LOOSEST = 1e-2
"""A range that hardly matters to the integral still gives the probability from which the next one starts."""
_MOST_FIRST_CELLS = 2**12
"""Up to the top, for a discrete book. Its lattices keep all their frequencies, and so start coarse."""


def tilted_schemes(
    risks: Risks, rule: MixingRule, totals: Range, rtol: float, allocate: bool
) -> Iterator[RoundedScheme]:
    """One without rounding if that is cheap, and otherwise ever finer ones."""
    truncation, tilt = totals.truncation, totals.tilt
    if isinstance(risks, FactorRisks) and isinstance(rule, FactorRule):  # Each node has a tilt of its own.
        yield from schemes_within(
            risks, rule, truncation, totals.start, min(rtol, _LOOSEST), totals.least_sf, allocate=allocate
        )
    elif len(risks.kinds) >= _MANY_KINDS and has_many_few_valued_kinds(risks):
        book = _TiltedBook(risks, truncation, rtol, tilt)
        for band in widening_bands(book, allocate):
            yield Tilted(band, tilt, book.cumulants.copy(), band.origin, rule)
    elif risks.step and truncation.widths.sum() / risks.step <= MOST_EXACT_CELLS:
        rounded = discretised(risks, truncation, risks.step, with_excess=False).rounded
        yield tilted_lattice(rounded, risks.kind_of, risks.step, tilt, rule, exact=True)
    else:
        for each in ever_finer(risks, truncation, _first_step(risks, truncation, rtol), with_excess=False):
            yield tilted_lattice(each.rounded, risks.kind_of, each.step, tilt, rule, exact=False)


def _first_step(risks: Risks, truncation: Truncation, rtol: float) -> float:
    step, height = first_step(risks, truncation, rtol), truncation.top - risks.sizes @ truncation.floors
    while risks.discrete and height / step > _MOST_FIRST_CELLS:
        step *= 2
    return step


class _TiltedBook(BandedBook):
    """``cumulants`` is that of the spacing that was last asked for."""

    def __init__(self, risks: Risks, truncation: Truncation, rtol: float, tilt: float) -> None:
        super().__init__(risks, truncation, rtol)
        self._tilt, self.cumulants = tilt, np.empty((len(risks.kinds), risks.state_count))
        few = self.few
        masses, self.cumulants[few.kinds] = tilting.tilted(few.heights[:, None], safe_log(few.masses), tilt)
        self.few = replace(few, masses=masses)

    def roughly_rounded(self, kind: int, step: float) -> RoundedRisk:
        (rounded,), _ = tilted_risks([super().roughly_rounded(kind, step)], step, self._tilt)
        return rounded

    def others_at(self, step: float) -> Discretised:
        plain = super().others_at(step)
        if not plain.rounded:
            return plain
        rounded, self.cumulants[self.others] = tilted_risks(plain.rounded, step, self._tilt)
        return plain._replace(rounded=rounded)
