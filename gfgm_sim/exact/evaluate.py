"""Exact values of risk measures, and their Euler contributions."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gfgm_sim import inputs
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.exact import moments
from gfgm_sim.exact.planning import Question, schemes
from gfgm_sim.exact.refinement import Refined, refine
from gfgm_sim.exact.scheme import Scheme
from gfgm_sim.exact.tails import BAND, read_tails
from gfgm_sim.measures import ES, Measure, TailMeasure, VaR, as_measures
from gfgm_sim.numerics import tidy
from gfgm_sim.portfolio import Portfolio, require_portfolio
from gfgm_sim.results import Figure, tabulate
from gfgm_sim.risks import Risks

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")

_ROUGH = 3e-4


def evaluate(book: Portfolio, measures: Any, allocate: bool = False, rtol: float = 1e-5) -> "xr.Dataset":
    """Compute measures of the total without simulation.

    Returns ``value(measure)`` and ``error(measure)``, an estimate of the absolute numerical error that is at
    most ``rtol`` times the value, or times the total's spread where the value is smaller than that. With
    ``allocate`` come the Euler contributions ``allocation(measure, risk)`` and their ``allocation_error``.
    They add up to the value; the entropic measure has none, and gets NaN.

    >>> import gfgm_sim as gs
    >>> die = gs.Discrete(range(1, 7), ["1/6"] * 6)
    >>> book = gs.Portfolio([die, die], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> evaluate(book, ["VaR 0.95", "ES 0.95"])["value"].values.round(4)
    array([11.    , 11.5556])
    """
    book, measures, rtol = require_portfolio(book), as_measures(measures), inputs.tolerance(rtol)
    exact = Exact(book._risks, book.copula.law, measures, rtol, allocate)
    figures = [exact.figure(measure) for measure in measures]
    return tabulate(book, measures, figures, "error", allocate, method=exact.method, rtol=rtol)


def loosening(compute: Callable[[float], T], rtol: float) -> tuple[T, float]:
    """A result at the tightest tolerance that is within reach, from ``rtol`` up to 0.01, and that tolerance."""
    while True:
        try:
            return compute(rtol), rtol
        except LimitError:
            if (rtol := float(f"{10 * rtol:g}")) > 0.01:
                raise


class Exact:
    """The calculator of exact figures. All VaR and ES among the measures share one lattice."""

    def __init__(self, risks: Risks, law: Law, measures: list[Measure], rtol: float, allocate: bool = False) -> None:
        self._risks, self._law, self._rtol, self._allocate = risks, law, rtol, allocate
        tails = [each for each in measures if isinstance(each, TailMeasure) and each._finite(risks)]
        self._at_ends = self._on_end_atoms(tails) if tails else {}
        self._tails = [each for each in tails if each not in self._at_ends]
        self.method = "moments"

    def figure(self, measure: Measure) -> Figure:
        if not measure._finite(self._risks):
            return Figure(measure._infinity(self._risks), 0.0)
        figure = measure._on(self)
        if not figure.error <= self._rtol * max(abs(figure.value), self._risks.spread) + 1e-300:
            raise LimitError(
                f"{measure} is out of reach at rtol = {self._rtol:g}: it comes to {figure.value:.6g} with "
                f"an error of {figure.error:.1e}"
            )
        blur = self._risks.blur(figure.value)
        share_errors = None if figure.share_errors is None else figure.share_errors + blur
        return Figure(figure.value, figure.error + blur, figure.shares, share_errors)

    def value_at_risk(self, level: float) -> Figure:
        return self._at_ends.get(VaR(level)) or self._tail_figures[VaR(level)]

    def shortfall(self, level: float) -> Figure:
        return self._at_ends.get(ES(level)) or self._tail_figures[ES(level)]

    def entropic(self, gamma: float) -> Figure:
        return moments.entropic(self._risks, self._law, gamma)

    def std(self) -> Figure:
        return moments.std(self._risks, self._law)

    def mean(self) -> Figure:
        return moments.mean(self._risks)

    def _on_end_atoms(self, tails: list[TailMeasure]) -> dict[Measure, Figure]:
        """The measures that an atom at an end of the total settles, such as a VaR of 0, with no lattice."""
        risks, (bottom, top) = self._risks, moments.mass_at_ends(self._risks, self._law)
        sides = {m: 1 for m in tails if top > 1 - m.level + 1e-12}
        sides |= {m: 0 for m in tails if isinstance(m, VaR) and bottom > m.level + 1e-12}
        ends = np.array([margin._support for margin, _ in risks.kinds])[risks.kind_of].T
        totals = {side: float(tidy(ends[side].sum(), np.abs(ends[side]).sum())) for side in sides.values()}
        return {m: Figure(totals[side], 0.0, ends[side], np.zeros(risks.d)) for m, side in sides.items()}

    @cached_property
    def _tail_figures(self) -> dict[Measure, Figure]:
        # A lumpy VaR needs a far finer lattice than the allocations do, which are then made on their own.
        apart = self._allocate and not self._risks.smooth and self._rtol < _ROUGH
        found = self._refined(_ROUGH if apart else self._rtol, self._allocate)
        values, errors = found.values, found.errors
        if apart and found.scheme.step:
            fine = self._refined(self._rtol, allocate=False)
            sliver = (fine.values - values[:, :1]) / self._risks.d
            values = np.hstack([fine.values, values[:, 1:] + sliver])
            errors = np.hstack([fine.errors, errors[:, 1:] + abs(sliver)])
        self.method = found.scheme.name
        rows = zip(self._tails, values, errors, strict=True)
        return {m: Figure(v[0], e[0], *((v[1:], e[1:]) if self._allocate else ())) for m, v, e in rows}

    def _refined(self, rtol: float, allocate: bool) -> Refined:
        levels = [measure.level for measure in self._tails]

        def top(rough: Scheme) -> float:
            return rough.quantile(rough.masses(self._law), max(levels) + BAND * (1 - max(levels)))

        question = Question(top, (min(levels), max(levels)), rtol, allocate)
        read = partial(read_tails, self._risks, self._law, self._tails, allocate)
        return refine(schemes(self._risks, question), read, rtol, self._risks.smooth)
