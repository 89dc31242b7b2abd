"""How an analysis gets the figures of a book: exactly, with a cross-check, or else by simulation alone.

Both routes give figures as ``evaluate`` does, with ``value`` and ``error``. In the results their names tell them apart:
``exact`` and ``error`` on one route, and ``simulated`` and ``stderr`` on the other.
"""

from abc import ABC, abstractmethod
from functools import cache, partial

import xarray as xr

from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.validation import Judgement, judge, judge_shares
from gfgm_sim.exact.cover.figures import evaluate_cover_by
from gfgm_sim.exact.cover.terms import Terms
from gfgm_sim.exact.evaluate import evaluate, evaluate_by, loosening
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.simulation.covers import CoverPart, ceded, net

_UNASKED_RTOL = 1e-3
"""Figures that were not asked for must add little to a run's time."""


class Route(ABC):
    value: str
    """The name of a figure of the total in the results."""
    error: str
    """The name of its error, which also ends the name of any other error."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @abstractmethod
    def figures(self, book: Portfolio, measures: list[Measure], allocate: bool = False) -> xr.Dataset: ...

    @abstractmethod
    def unasked_figures(self, book: Portfolio, measures: list[Measure]) -> xr.Dataset:
        """These may be rougher, and get no cross-check."""

    @abstractmethod
    def cover_figures(self, book: Portfolio, measures: list[Measure], terms: Terms) -> xr.Dataset:
        """By ``basis``: gross, ceded and net."""

    @abstractmethod
    def judged(
        self, book: Portfolio, measures: list[Measure], figures: xr.Dataset, of: CoverPart | None = None
    ) -> Judgement:
        """The figures of the total as the results hold them, with whatever checks they get."""

    @abstractmethod
    def judged_with_shares(
        self, book: Portfolio, measures: list[Measure], figures: xr.Dataset
    ) -> tuple[Judgement, Judgement]:
        """The same, and then that of their shares."""

    def totals(self, figures: xr.Dataset) -> xr.Dataset:
        """Under their names in the results."""
        return figures[["value", "error"]].rename(value=self.value, error=self.error).drop_attrs()

    def shares(self, figures: xr.Dataset) -> xr.Dataset:
        """Under their names in the results."""
        shares = figures[["allocation", "allocation_error"]]
        return shares.rename(allocation_error=f"allocation_{self.error}").drop_attrs()


class ExactRoute(Route):
    value, error = "exact", "error"

    def figures(self, book: Portfolio, measures: list[Measure], allocate: bool = False) -> xr.Dataset:
        setup = self._setup
        if allocate and book is setup.book and measures == setup.problem.measures:
            return setup.within_reach(partial(evaluate_by, setup.calculators, book))
        return setup.within_reach(partial(evaluate, book, measures, allocate))

    def unasked_figures(self, book: Portfolio, measures: list[Measure]) -> xr.Dataset:
        figures, _ = loosening(partial(evaluate, book, measures, False), max(self._setup.rtol, _UNASKED_RTOL))
        return figures

    def cover_figures(self, book: Portfolio, measures: list[Measure], terms: Terms) -> xr.Dataset:
        return self._setup.within_reach(partial(evaluate_cover_by, self._setup.calculators, book, measures, terms))

    def judged(
        self, book: Portfolio, measures: list[Measure], figures: xr.Dataset, of: CoverPart | None = None
    ) -> Judgement:
        return judge(self._setup.simulation(book, measures, of), book if of is None else None, figures)

    def judged_with_shares(
        self, book: Portfolio, measures: list[Measure], figures: xr.Dataset
    ) -> tuple[Judgement, Judgement]:
        run = self._setup.simulation(book, measures)
        totals = judge(run, book, figures)
        return totals, judge_shares(run, figures, totals.table)


class SimulatedRoute(Route):
    """All runs have one seed, so a figure that two tables share is the same in both. Nothing checks the figures."""

    value, error = "simulated", "stderr"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._simulated = cache(self._simulate)  # Every cover has the same gross figures.

    def figures(self, book: Portfolio, measures: list[Measure], allocate: bool = False) -> xr.Dataset:
        return self._simulated(book, tuple(measures), allocate)

    def unasked_figures(self, book: Portfolio, measures: list[Measure]) -> xr.Dataset:
        return self.figures(book, measures)

    def cover_figures(self, book: Portfolio, measures: list[Measure], terms: Terms) -> xr.Dataset:
        """Simulation has no shares for what is ceded or left, so those are NaN."""
        by_basis = {"gross": self.figures(book, measures, allocate=True)}
        for basis, part in cover_parts(terms).items():
            by_basis[basis] = self._simulate(book, tuple(measures), True, part)
        return xr.concat(by_basis.values(), "basis").assign_coords(basis=list(by_basis))

    def judged(
        self, book: Portfolio, measures: list[Measure], figures: xr.Dataset, of: CoverPart | None = None
    ) -> Judgement:
        return Judgement(self.totals(figures), checks=[])

    def judged_with_shares(
        self, book: Portfolio, measures: list[Measure], figures: xr.Dataset
    ) -> tuple[Judgement, Judgement]:
        return self.judged(book, measures, figures), Judgement(self.shares(figures), checks=[])

    def _simulate(
        self, book: Portfolio, measures: tuple[Measure, ...], allocate: bool, of: CoverPart | None = None
    ) -> xr.Dataset:
        found = self._setup.simulation(book, list(measures), of).dataset(allocate)
        if of is None:
            warn_of_assumed_tails(book.risks, list(measures), list(found["value"].values))
        return found.rename({name: str(name).replace("stderr", "error") for name in found})


def cover_parts(terms: Terms) -> dict[str, CoverPart]:
    """By basis, what is measured in each draw."""
    layer = terms.attachment, terms.limit, terms.share
    return {"ceded": ceded(*layer), "net": net(*layer)}
