"""Choose the scheme for a question: which route, and how fine a lattice."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.discretisation import discretised, lattice_of
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.question import Question
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.schemes.band import BandLimited, widening_bands
from gfgm_sim.exact.schemes.erlang import MixedErlang
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.exact.schemes.tops import banded_book_for, truncation_for
from gfgm_sim.margins.discretise import rounds_above_the_cap
from gfgm_sim.margins.risks import Risks, shared_step
from gfgm_sim.numerics.tolerances import TINY

_MANY_KINDS = 40
"""From this many unlike few-valued risks on, their low frequencies alone are the cheaper route."""
_MODEST_LATTICE = 2**25
"""Of kinds times points. Up to here such a book is still computed at once on its own lattice, if it has one."""
_SHORT_PMF = 256
"""In cells. Many such risks are summed at a few frequencies for less than their closed forms cost."""
_MOST_EXACT_CELLS = 2**22
"""For one risk on the lattice of its true values. With more, rounding to a coarser one is quicker."""
_FEWEST_FIRST_CELLS = 2**10
"""For the widest risk. Coarser lattices could agree by chance."""
_MOST_FIRST_CELLS = 2**14
"""The first spacing is a guess, and finer ones are paid for only once they prove to be needed."""
_SPREADS_TO_A_QUANTILE = 3
"""A guess at how far above the total's centre the figure of interest lies."""
_CAUTION = 0.7
"""A first lattice that is a little too fine costs less than a second one."""


def schemes(risks: Risks, question: Question, lattice_only: bool = False, frugal: bool = False) -> Iterator[Scheme]:
    """One scheme without discretisation if there is one, and otherwise ever finer lattices or ever wider bands.

    Lattices start near the spacing that the tolerance calls for or, if ``frugal``, far above it.
    """
    if not lattice_only:
        if erlang := MixedErlang.of(risks, question.allocate):
            yield erlang
            return
        if has_many_few_valued_kinds(risks) and not _is_mostly_short_pmfs(risks):
            yield from band_schemes(risks, question)
            return
    truncation = truncation_for(risks, question)
    if unrounded := _unrounded_scheme(risks, truncation, lattice_only=lattice_only):
        yield unrounded
        return
    step = first_step(risks, truncation, rtol=1.0 if frugal else question.rtol)
    yield from finer_lattices(risks, truncation, step)


def band_schemes(risks: Risks, question: Question) -> Iterator[Scheme]:
    """For a book with many few-valued risks."""
    book = banded_book_for(risks, question)
    if risks.step and len(risks.kinds) * book.window.width / risks.step <= _MODEST_LATTICE:
        yield BandLimited(book, count=None, allocate=question.allocate)
    else:
        yield from widening_bands(book, question.allocate)


def has_many_few_valued_kinds(risks: Risks) -> bool:
    return len(risks.kinds) >= _MANY_KINDS and len(few_valued(risks).kinds) >= _MANY_KINDS


def _is_mostly_short_pmfs(risks: Risks) -> bool:
    """Whether most kinds would need an FFT in a band too, while the lattice of their true values is cheap."""
    if not risks.step or 2 * len(few_valued(risks).kinds) >= len(risks.kinds):
        return False
    return bool(risks.each(lambda margin: margin.support.width).max() / risks.step <= _SHORT_PMF)


def finer_lattices(risks: Risks, truncation: Truncation, step: float) -> Iterator[Lattice]:
    """An error estimate takes three lattices, so two coarser ones come first. They follow from that at ``step``."""
    fine = discretised(risks, truncation, step)
    coarse = fine.coarser()
    for book in (coarse.coarser(), coarse, fine):
        yield lattice_of(risks, truncation, book)
    while True:
        step /= 2
        yield lattice_of(risks, truncation, discretised(risks, truncation, step))


def _unrounded_scheme(risks: Risks, truncation: Truncation, *, lattice_only: bool) -> Scheme | None:
    """For a discrete book: the lattice of its true values or the list of its outcomes, whichever is smaller."""
    if not risks.discrete:
        return None
    cells_to_list = math.inf if lattice_only else outcomes.cells_to_list(risks)
    can_be_listed = cells_to_list < outcomes.MOST_CELLS
    most_cells = min(cells_to_list, _MOST_EXACT_CELLS) if can_be_listed else _MOST_EXACT_CELLS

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
    while step and truncation.widest / step < _MOST_EXACT_CELLS:
        ends = zip(margins, truncation.floors, truncation.caps, strict=True)
        if not any(rounds_above_the_cap(margin, floor, cap, step) for margin, floor, cap in ends):
            return step
        step /= 2
    return None


def first_step(risks: Risks, truncation: Truncation, rtol: float) -> float:
    """A guess at the spacing, which puts the margins' jumps on the lattice if that can be, or will once halved.

    Discretising adds a variance of about ``d step^2 / 6``, and a quantile moves by that over the spread.
    """
    quantile = abs(risks.sizes @ risks.medians) + _SPREADS_TO_A_QUANTILE * risks.spread
    called_for = _CAUTION * math.sqrt(rtol * quantile * risks.spread / risks.d)
    finest, coarsest = truncation.widest / _MOST_FIRST_CELLS, truncation.widest / _FEWEST_FIRST_CELLS
    step = max(float(np.clip(called_for, finest, coarsest)), TINY)

    between_jumps = shared_step([margin.atoms for margin in risks.kind_margins if len(margin.atoms)])
    if not between_jumps:
        return step
    doublings = round(math.log2(step / between_jumps))
    return between_jumps * 2.0**doublings
