"""The truncation for a question whose top is a quantile: start from a certain top, and lower it on rough schemes."""

import math

from gfgm_sim.exact.core.discretisation import discretised, lattice_of
from gfgm_sim.exact.core.question import Question
from gfgm_sim.exact.core.truncation import HEAVY_TAIL_ORDER, Truncation, certain_top, truncation_up_to
from gfgm_sim.exact.schemes.band import FEWEST_FREQUENCIES, BandLimited
from gfgm_sim.exact.schemes.banded_book import BandedBook
from gfgm_sim.margins.risks import Risks

_ROUGH_CELLS = 1024
"""For the widest risk: enough to place the top within about a per cent, at a small part of a fine lattice's cost."""
_SAFETY = 0.1
"""The top is put this much of its height above where a rough scheme finds it."""
_DEVIATIONS_OF_ROUNDING = 3
"""Rounding moves the total by a martingale with steps below one cell: hardly ever by this many ``sqrt(d)`` cells."""
_WAVELENGTHS_OF_RINGING = 8
"""How far from its place a rough band may put a quantile."""
_DWARFING_SHARE = 1 / 8
"""Capping narrows a band's window only if one risk spans more than this share of it."""


def truncation_for(risks: Risks, question: Question) -> Truncation:
    """For lattices. The caps come down for as long as that at least halves the widest risk."""
    if question.top_from is None:
        return truncation_up_to(risks, question.top, question)
    if _all_stay_near_the_bulk(risks):
        return truncation_up_to(risks, math.inf, question)

    truncation = truncation_up_to(risks, certain_top(risks, question), question)
    cells_of_doubt = 2 + min(risks.d, _DEVIATIONS_OF_ROUNDING * math.sqrt(risks.d))
    while truncation.widest > 0:
        rough = lattice_of(risks, truncation, discretised(risks, truncation, truncation.widest / _ROUGH_CELLS))
        found = question.top_from(rough)
        height = float(found - risks.sizes @ truncation.floors)
        top = min(truncation.top, found + cells_of_doubt * rough.spacing + _SAFETY * height)
        wider, truncation = truncation, truncation_up_to(risks, top, question)
        if truncation.widest > wider.widest / 2:
            break
    return truncation


def banded_book_for(risks: Risks, question: Question) -> BandedBook:
    """For bands. The caps come down for as long as that at least halves the window."""

    def up_to(top: float) -> BandedBook:
        return BandedBook(risks, truncation_up_to(risks, top, question), question.rtol)

    if question.top_from is None:
        return up_to(question.top)

    book = up_to(certain_top(risks, question))
    while book.truncation.widest > _DWARFING_SHARE * book.window.width:
        rough = BandLimited(book, FEWEST_FREQUENCIES)
        found = question.top_from(rough)
        height = abs(found - book.window.low)
        top = min(book.truncation.top, found + _WAVELENGTHS_OF_RINGING * rough.wavelength + _SAFETY * height)
        wider, book = book, up_to(top)
        if book.window.width > wider.window.width / 2:
            break
    return book


def _all_stay_near_the_bulk(risks: Risks) -> bool:
    """Whether no risk reaches far beyond the total's usual height, so that caps would save nothing."""
    lows = risks.each(lambda margin: margin.profile.reach.low)
    highs = risks.each(lambda margin: margin.profile.reach.high)
    usual_height = risks.sizes @ (risks.medians - lows)
    has_light_gains = risks.each(lambda margin: margin.left_tail.order).min() > HEAVY_TAIL_ORDER
    return bool((highs - lows).max() < 2 * usual_height and has_light_gains)
