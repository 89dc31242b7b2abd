"""Ever finer schemes for a question about a book under a factor copula."""

import math
from collections.abc import Iterator
from itertools import count

from gfgm_sim.exact.core.lattice_sequence import ROOM_FOR_A_QUANTILE, first_step
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.truncation import Truncation, certain_top, truncation_up_to
from gfgm_sim.exact.factors.book import FactorBook
from gfgm_sim.exact.factors.nodes import NodeBounds, Plan, node_bounds, plan_for
from gfgm_sim.exact.factors.scheme import FactorBand, FactorLattice, FactorScheme
from gfgm_sim.exact.schemes.band import FEWEST_FREQUENCIES
from gfgm_sim.exact.schemes.banded_book import BandedBook
from gfgm_sim.exact.schemes.few_valued import has_many_few_valued_kinds
from gfgm_sim.margins.factor_risks import FactorRisks
from gfgm_sim.mixing.factors import FactorRule
from gfgm_sim.numerics.arrays import Interval

_FIRST_CELLS = 700
"""Up to the top. Each lattice costs as much as there are nodes, so they start coarse."""
_MOST_EXACT_CELLS = 2**23
"""Kinds times points times the square root of the nodes. With more, rounded lattices are likely to be quicker."""
_RTOL_OF_A_ROUGH_SCHEME = 0.1
_LOWER_TAIL = 1.5
"""The law is kept down to this many times the tail probability, as nearby levels are read too."""
_ROOM_BELOW = 0.06
"""Of the height: the bottom keeps clear of what rounding or a band spreads."""
_NARROW = 1.7
"""No rough scheme is needed where Chernoff's bounds put the top within this factor of the bottom."""


def factor_schemes(risks: FactorRisks, rule: FactorRule, spec: SchemeSpec) -> Iterator[FactorScheme]:
    if spec.top_from is None:
        truncation = truncation_up_to(risks, spec.top, spec)
        bottom = spec.bottom if math.isfinite(spec.bottom) else -math.inf
        return schemes_within(risks, rule, truncation, bottom, spec.rtol, spec.tail, allocate=spec.allocate)
    book = _book_up_to(risks, rule, certain_top(risks, spec), spec)
    bounds = node_bounds(book, spec.rtol * spec.tail / risks.d)
    totals = _around_the_quantiles(book, bounds, spec)
    book = _book_up_to(risks, rule, totals.high, spec)
    plan = _plan(book, bounds, totals.low, spec.rtol, spec.tail)
    return _ever_finer(book, plan._replace(allocate=spec.allocate), spec.rtol)


def schemes_within(
    risks: FactorRisks,
    rule: FactorRule,
    truncation: Truncation,
    bottom: float,
    rtol: float,
    least_sf: float,
    *,
    allocate: bool,
) -> Iterator[FactorScheme]:
    """For the totals from ``bottom`` to the top, whose tail probabilities are at least about ``least_sf``."""
    book = FactorBook.of(risks, rule, truncation)
    plan = _plan(book, node_bounds(book, rtol * least_sf), bottom, rtol, least_sf)
    return _ever_finer(book, plan._replace(allocate=allocate), rtol)


def _book_up_to(risks: FactorRisks, rule: FactorRule, top: float, spec: SchemeSpec) -> FactorBook:
    truncation = truncation_up_to(risks, top, spec)
    return FactorBook.of(risks, rule, truncation)


def _plan(book: FactorBook, bounds: NodeBounds, bottom: float, rtol: float, tail: float) -> Plan:
    """A node that is left out may have the greatest totals, and counts in a premium by their size."""
    size = max(abs(book.floor + book.height), book.risks.spread)
    tolerance = rtol * tail * min(size / (book.width or size), 1)
    return plan_for(book, bounds, bottom - _ROOM_BELOW * book.height, rtol, tolerance)


def _around_the_quantiles(book: FactorBook, bounds: NodeBounds, spec: SchemeSpec) -> Interval:
    """Chernoff's bounds first. Then rough schemes, for as long as they halve the height."""
    assert spec.top_from is not None
    floor, tails = book.floor, Interval(1 - spec.levels.high, _LOWER_TAIL * (1 - spec.levels.low))
    bottom, top = bounds.around_quantiles(tails, within=Interval(floor, floor + book.height))
    while top - floor > _NARROW * (bottom - floor):
        book = _book_up_to(book.risks, book.rule, top, spec)
        rough = next(_ever_finer(book, _plan(book, bounds, bottom, _RTOL_OF_A_ROUGH_SCHEME, spec.tail), 1.0))
        masses, found = rough.masses(book.rule), spec.top_from(rough)
        moved = 2 * rough.rounding(book.risks, masses).usual_reach if rough.step else rough.spacing
        if tails.high < 1 - spec.tail:
            bottom = max(bottom, rough.quantile(masses, 1 - tails.high) - moved)
        higher, top = top, min(top, found + moved + ROOM_FOR_A_QUANTILE * (found - floor))
        if top - floor > (higher - floor) / 2:
            break
    return Interval(bottom, top)


def _ever_finer(book: FactorBook, plan: Plan, rtol: float) -> Iterator[FactorScheme]:
    """They end with the lattice of the total's true values, if it has one."""
    risks, height = book.risks, book.height
    true_cells = height / risks.step if risks.step else math.inf
    if book.loans and has_many_few_valued_kinds(risks.unsplit):
        unsplit = BandedBook(risks.unsplit, book.truncation, rtol)
        for frequencies in (FEWEST_FREQUENCIES * 2**doublings for doublings in count()):
            if 4 * frequencies > true_cells:
                break
            yield FactorBand(book, plan, frequencies, unsplit)
    elif true_cells * len(risks.kinds) * math.sqrt(len(book.rule.weights)) > _MOST_EXACT_CELLS * min(1e-3 / rtol, 1):
        aligned = first_step(risks.unsplit, book.truncation, rtol)
        step = aligned * 2.0 ** round(math.log2(height / _FIRST_CELLS / aligned))
        is_the_first = True
        while step > (risks.step or 0):
            yield (lattice := FactorLattice(book, plan, step))
            if is_the_first and plan.bottom > book.floor:
                plan = lattice.narrower_plan()
            step, is_the_first = step / 2, False
    assert risks.step
    yield FactorLattice(book, plan, risks.step, exact=True)
