"""Choose the scheme for a question: which route, and how fine a lattice."""

import math
from collections.abc import Iterator

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.schemes import band, outcomes
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.erlang import MixedErlang
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.exact.schemes.frames import Frame, excess, frame_up_to, pieces
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.margins.base import Moments
from gfgm_sim.margins.discretise import Piece
from gfgm_sim.margins.risks import Risks, shared_step

_FIRST_CELLS = (2**10, 2**14)
_MANY_KINDS = 40
"""From this many unlike few-valued risks on, their low frequencies alone are the cheaper route."""
_MODEST_LATTICE = 2**25
"""Of kinds times points. Up to here such a book is still computed at once on its own lattice, if it has one."""


def schemes(risks: Risks, question: Question, lattice_only: bool = False, frugal: bool = False) -> Iterator[Scheme]:
    """One scheme without discretisation if there is one, and otherwise ever finer lattices.

    These start near the spacing that the tolerance calls for or, if ``frugal``, far above it.
    """
    if not lattice_only and (scheme := MixedErlang.of(risks, question.allocate)):
        yield scheme
        return
    if not lattice_only and len(risks.kinds) >= _MANY_KINDS and len(few_valued(risks).kinds) >= _MANY_KINDS:
        yield from band_schemes(risks, question)
        return
    frame = frame_for(risks, question)
    if exact := _exact_scheme(risks, frame, question.allocate, lattice_only):
        yield exact
        return
    step = _first_step(risks, frame, 1.0 if frugal else question.rtol)
    parts = pieces(risks, frame, step, range(len(risks.kinds)))
    cut_off = excess(risks, parts, step, range(len(parts)))
    # An error estimate takes three lattices, and the two coarser ones follow from the finest.
    halved = [part.coarser() for part in parts]
    for own, times in (([part.coarser() for part in halved], 4), (halved, 2), (parts, 1)):
        yield _lattice(risks, frame, own, times * step, cut_off, allocate=question.allocate)
    while True:
        yield on_lattice(risks, frame, step := step / 2, allocate=question.allocate)


def band_schemes(risks: Risks, question: Question) -> Iterator[Scheme]:
    """For a book with many few-valued risks."""
    book = _banded_book(risks, question)
    if risks.step and len(risks.kinds) * book.window.width / risks.step <= _MODEST_LATTICE:
        yield band.BandLimited(book, None, question.allocate)
    else:
        yield from band.bands(book, question.allocate)


def _banded_book(risks: Risks, question: Question) -> band.Book:
    """The caps come down for as long as that narrows the window much, as it does where one risk dwarfs the rest."""
    top = _certain_top(risks, question) if question.top_from else question.top
    book = band.Book(risks, frame_up_to(risks, top, question), question.rtol)
    while question.top_from and (book.frame.caps - book.frame.floors).max() > book.window.width / 8:
        rough = band.BandLimited(book, band.FEWEST_FREQUENCIES, allocate=False)
        found = question.top_from(rough)
        top = min(top, found + 8 * rough.wavelength + 0.1 * abs(found - book.window.low))
        wider, book = book, band.Book(risks, frame_up_to(risks, top, question), question.rtol)
        if book.window.width > wider.window.width / 2:
            break
    return book


def _certain_top(risks: Risks, question: Question) -> float:
    """No quantile of the total passes the sum of these, since the tail is shared out among the risks."""
    top = float(risks.sizes @ risks.each(lambda margin: margin.isf(question.tail / risks.d)))
    if not math.isfinite(top):
        raise LimitError("a quantile of a margin is beyond the range of floating-point numbers")
    return top


def on_lattice(risks: Risks, frame: Frame, step: float, exact: bool = False, allocate: bool = False) -> Lattice:
    parts = pieces(risks, frame, step, range(len(risks.kinds)))
    return _lattice(
        risks, frame, parts, step, excess(risks, parts, step, range(len(parts))), exact=exact, allocate=allocate
    )


def _lattice(
    risks: Risks,
    frame: Frame,
    parts: list[Piece],
    step: float,
    cut_off: Moments,
    *,
    allocate: bool,
    exact: bool = False,
) -> Lattice:
    by_risk, error = cut_off.value[risks.kind_of], float(risks.sizes @ cut_off.error)
    lattice = Lattice(
        parts,
        risks.kind_of,
        step,
        exact=exact,
        allocate=allocate,
        excess=by_risk,
        doubt=frame.doubt,
        excess_error=error,
    )
    lattice.top = frame.top
    return lattice


def frame_for(risks: Risks, question: Question) -> Frame:
    if not question.top_from:
        return frame_up_to(risks, question.top, question)
    low, high = np.transpose([kind.margin.profile.reach for kind in risks.kinds])
    if (high - low).max() < 2 * risks.sizes @ (risks.each(lambda margin: margin.profile.median) - low) and (
        risks.each(lambda margin: margin.left_tail.order).min() > 10
    ):
        return frame_up_to(risks, math.inf, question)  # No risk reaches far beyond the total's bulk.
    top = _certain_top(risks, question)
    frame = frame_up_to(risks, top, question)
    while (width := (frame.caps - frame.floors).max()) > 0:
        step = width / 1024
        rough = question.top_from(on_lattice(risks, frame, step))
        # Rounding to the lattice moves the total by a martingale with steps below one cell.
        slack = step * (2 + min(risks.d, 3 * math.sqrt(risks.d)))
        top = min(top, rough + slack + 0.1 * float(rough - risks.sizes @ frame.floors))
        frame = frame_up_to(risks, top, question)
        if (frame.caps - frame.floors).max() > width / 2:
            break
    return frame


def _exact_scheme(risks: Risks, frame: Frame, allocate: bool, lattice_only: bool) -> Scheme | None:
    if not risks.discrete:
        return None
    ends = zip([kind.margin for kind in risks.kinds], frame.caps, strict=True)
    step = risks.step or shared_step([margin.atoms[margin.atoms <= cap] for margin, cap in ends])
    listed = math.inf if lattice_only else outcomes.cells_to_list(risks)
    widths = (frame.caps - frame.floors) / step if step else np.array([math.inf])
    if step and widths.max() < min(listed if listed < outcomes.MOST_CELLS else math.inf, 2**22):
        try:
            return on_lattice(risks, frame, step, exact=True, allocate=allocate)
        except LimitError:
            pass
    return outcomes.Outcomes(risks) if listed < outcomes.MOST_CELLS else None


def _first_step(risks: Risks, frame: Frame, rtol: float) -> float:
    """A guess at the spacing, which puts the margins' jumps on the lattice if that can be, or will once halved.

    Discretising adds a variance of about ``d step^2 / 6``, and a quantile moves by that over the spread.
    """
    size = abs(risks.sizes @ risks.each(lambda margin: margin.profile.median)) + 3 * risks.spread
    coarsest, finest = (frame.caps - frame.floors).max() / np.array(_FIRST_CELLS)
    step = max(min(max(0.7 * math.sqrt(rtol * size * risks.spread / risks.d), finest), coarsest), 1e-300)
    jumps = shared_step([kind.margin.atoms for kind in risks.kinds if len(kind.margin.atoms)])
    return jumps * 2.0 ** round(math.log2(step / jumps)) if jumps else step
