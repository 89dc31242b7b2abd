"""The calculator that a book's copula calls for."""

from gfgm_sim.exact.calculator import BookCalculator, Exact
from gfgm_sim.exact.factors.calculator import FactorExact
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio


def calculator_for(book: Portfolio, measures: list[Measure], rtol: float, allocate: bool = False) -> BookCalculator:
    if book.has_states:
        return Exact(book.risks, book.rule, measures, rtol, allocate)
    book.require_exact_results("an exact result")
    return FactorExact(book, measures, rtol, allocate)


class Calculators:
    """Keeps one for each book and tolerance, so that the tables of one analysis share their work."""

    def __init__(self, measures: list[Measure], allocate: bool) -> None:
        self.measures, self.allocate = measures, allocate
        self._made: dict[tuple[Portfolio, float], BookCalculator] = {}

    def of(self, book: Portfolio, rtol: float) -> BookCalculator:
        if (book, rtol) not in self._made:
            self._made[book, rtol] = calculator_for(book, self.measures, rtol, self.allocate)
        return self._made[book, rtol]
