"""Choose the scheme for a question: which route, and how fine a lattice."""

import math
from collections.abc import Iterator
from contextlib import suppress

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.discretisation import discretised, lattice_of
from gfgm_sim.exact.core.lattice_sequence import finer_lattices, first_step, truncation_for
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.factors.choice import factor_schemes
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.schemes.band import BandLimited, banded_book_for, widening_bands
from gfgm_sim.exact.schemes.erlang import MixedErlang
from gfgm_sim.exact.schemes.few_valued import few_valued, has_many_few_valued_kinds
from gfgm_sim.margins.discretise import rounds_above_the_cap
from gfgm_sim.margins.factor_risks import FactorRisks
from gfgm_sim.margins.risks import Risks, shared_step
from gfgm_sim.mixing.factors import FactorRule
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import Interval

_MODEST_LATTICE = 2**25
"""Of kinds times points. Up to here such a book is still computed at once on its own lattice, if it has one."""
_SHORT_PMF = 256
"""In cells. Many such risks are summed at a few frequencies for less than their closed forms cost."""
MOST_EXACT_CELLS = 2**22
"""For one risk on the lattice of its true values. With more, rounding to a coarser one is quicker."""
_RTOL_OF_A_ROUGH_SCHEME = 0.1


def schemes(risks: Risks, spec: SchemeSpec, lattice_only: bool = False, coarse: bool = False) -> Iterator[Scheme]:
    """One scheme without discretisation if there is one, and otherwise ever finer lattices or ever wider bands.

    Lattices start near the spacing that the tolerance calls for or, if ``coarse``, far above it.
    """
    if isinstance(risks, FactorRisks) and isinstance(spec.rule, FactorRule):
        can_be_listed = not risks.step and outcomes.can_list_all(risks)
        yield from [outcomes.Outcomes(risks)] if can_be_listed else factor_schemes(risks, spec.rule, spec)
        return
    if not lattice_only:
        if erlang := MixedErlang.of(risks, spec.allocate):
            yield erlang
            return
        if has_many_few_valued_kinds(risks) and not _is_mostly_short_pmfs(risks):
            yield from _band_schemes(risks, spec)
            return
    truncation = truncation_for(risks, spec)
    if unrounded := _unrounded_scheme(risks, truncation, lattice_only=lattice_only):
        yield unrounded
        return
    step = first_step(risks, truncation, rtol=1.0 if coarse else spec.rtol)
    yield from finer_lattices(risks, truncation, step)


def rough_scheme(risks: Risks, rule: MixingRule, levels: Interval) -> Scheme:
    """The cheapest that shows about where the quantiles at these levels lie."""
    return next(schemes(risks, SchemeSpec.up_to(levels, rule, _RTOL_OF_A_ROUGH_SCHEME, allocate=False), coarse=True))


def _band_schemes(risks: Risks, spec: SchemeSpec) -> Iterator[Scheme]:
    """For a book with many few-valued risks."""
    book = banded_book_for(risks, spec)
    if risks.step and len(risks.kinds) * book.window.width / risks.step <= _MODEST_LATTICE:
        yield BandLimited(book, count=None, allocate=spec.allocate)
    else:
        yield from widening_bands(book, spec.allocate)


def _is_mostly_short_pmfs(risks: Risks) -> bool:
    """Whether most kinds would need an FFT in a band too, while the lattice of their true values is cheap."""
    if not risks.step or 2 * len(few_valued(risks).kinds) >= len(risks.kinds):
        return False
    return bool(risks.each(lambda margin: margin.support.width).max() / risks.step <= _SHORT_PMF)


def _unrounded_scheme(risks: Risks, truncation: Truncation, *, lattice_only: bool) -> Scheme | None:
    """For a discrete book: the lattice of its true values or the list of its outcomes, whichever is smaller."""
    if not risks.discrete:
        return None
    cells_to_list = math.inf if lattice_only else outcomes.cells_to_list(risks)
    can_be_listed = cells_to_list < outcomes.MOST_CELLS
    most_cells = min(cells_to_list, MOST_EXACT_CELLS) if can_be_listed else MOST_EXACT_CELLS

    step = risks.step or _step_under_the_caps(risks, truncation)
    if step and truncation.widest / step < most_cells:
        with suppress(LimitError):
            return lattice_of(risks, truncation, discretised(risks, truncation, step), exact=True)
    return outcomes.Outcomes(risks) if can_be_listed else None


def _step_under_the_caps(risks: Risks, truncation: Truncation) -> float | None:
    """The spacing of a lattice that holds all values up to the caps, where the larger ones lie on none.

    A cap moves up to the next point. A value that it passed on the way would be rounded, in part down to a point
    below the cap. So the spacing is halved until there is no such value.
    """
    margins = risks.kind_margins
    step = shared_step(
        [margin.atoms[margin.atoms <= cap] for margin, cap in zip(margins, truncation.caps, strict=True)]
    )
    while step and truncation.widest / step < MOST_EXACT_CELLS:
        ends = zip(margins, truncation.floors, truncation.caps, strict=True)
        if not any(rounds_above_the_cap(margin, floor, cap, step) for margin, floor, cap in ends):
            return step
        step /= 2
    return None
