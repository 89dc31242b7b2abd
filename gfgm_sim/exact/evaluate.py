"""Exact values of risk measures, and their Euler contributions."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gfgm_sim.errors import LimitError, warn
from gfgm_sim.exact.calculator import LOOSEST_RTOL, Calculators, Exact
from gfgm_sim.exact.cover.figures import ceded_figures
from gfgm_sim.exact.cover.terms import Terms
from gfgm_sim.exact.large_errors import caveat_of_standalone
from gfgm_sim.exact.standalone import diversification, standalone_figures
from gfgm_sim.exact.tabulated.margin import TabulatedTotal
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.terms import Layer
from gfgm_sim.model.measures import (
    Entropic,
    Measure,
    MeasuresLike,
    as_measures,
)
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate, tabulate
from gfgm_sim.numerics.estimates import Moments
from gfgm_sim.support import inputs

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")


def evaluate(
    book: BookLike, measures: MeasuresLike, allocate: bool = False, rtol: float = 1e-5, *, standalone: bool = False
) -> "xr.Dataset":
    """Compute measures of the total without simulation. A single margin stands for a book of one risk.

    Returns ``value(measure)`` and ``error(measure)``, an estimate of the absolute numerical error that is at
    most ``rtol`` times the value, or times the total's spread where the value is smaller than that. With
    ``allocate`` come the Euler contributions ``allocation(measure, risk)`` and their ``allocation_error``.
    They add up to the value; the entropic measure has none, and gets NaN. A VaR that a slightly different
    level would change greatly comes with a warning, and on a flat stretch of the cdf its error may exceed ``rtol``.

    With ``standalone`` come each risk's own ``standalone(measure, risk)``, and ``diversification(measure)``: their sum
    less the value. They have a ``standalone_error`` and a ``diversification_error``.

    >>> import gfgm_sim as gs
    >>> die = gs.Discrete(range(1, 7), ["1/6"] * 6)
    >>> book = gs.Portfolio([die, die], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> evaluate(book, ["VaR 0.95", "ES 0.95"])["value"].values.round(4)
    array([11.    , 11.5556])
    """
    book, measures, rtol = as_book(book), as_measures(measures), inputs.tolerance(rtol)
    standalone = inputs.flag(standalone, "standalone")
    return evaluate_by(Calculators(measures, allocate), book, rtol, standalone=standalone)


def evaluate_by(calculators: Calculators, book: Portfolio, rtol: float, *, standalone: bool = False) -> "xr.Dataset":
    """``evaluate``, for arguments that have been checked."""
    measures, allocate = calculators.measures, calculators.allocate
    if (lone := _of_a_lone_total(book, measures, rtol)) is None:
        exact = calculators.of(book, rtol)
        figures, method = exact.reported(measures), exact.method
    else:
        figures, method = list(map(_as_one_share, measures, lone[0])), lone[1]
    result = tabulate(book, measures, figures, "error", allocate, method=method, rtol=rtol)
    if not standalone:
        return result
    alone = _as_one_risk(figures) if lone else _standalone(book.risks, measures, rtol)
    saved = diversification(alone, figures)
    return result.assign_coords(risk=list(book.names)).assign(
        standalone=(("measure", "risk"), alone.value),
        standalone_error=(("measure", "risk"), alone.error),
        diversification=("measure", saved.value),
        diversification_error=("measure", saved.error),
    )


def _of_a_lone_total(book: Portfolio, measures: list[Measure], rtol: float) -> tuple[list[MeasureEstimate], str] | None:
    """Where the only risk is a total, or a layer on one, the figures of that total's own book. They need no table."""
    if book.d > 1:
        return None
    (margin,) = book.risks.kind_margins
    if isinstance(margin, TabulatedTotal):
        exact = Exact(margin.book.risks, margin.book.rule, measures, rtol)
        return _of_a_lone_total(margin.book, measures, rtol) or (exact.reported(measures), exact.method)
    if isinstance(margin, Layer) and isinstance(margin.margin, TabulatedTotal):
        terms = Terms(margin.attachment, margin.limit, share=1.0)
        return ceded_figures(margin.margin, measures, terms, rtol), "refined lattice"
    return None


def _standalone(risks: Risks, measures: list[Measure], rtol: float) -> Moments:
    alone = standalone_figures(risks, measures)
    for measure, values, errors in zip(measures, *alone, strict=True):
        if caveat := caveat_of_standalone(str(measure), Moments(values, errors), risks, rtol):
            warn(caveat)
    return alone


def _as_one_share(measure: Measure, figure: MeasureEstimate) -> MeasureEstimate:
    if isinstance(measure, Entropic) or math.isinf(figure.value):
        return MeasureEstimate(figure.value, figure.error)
    return MeasureEstimate(figure.value, figure.error, np.array([figure.value]), np.array([figure.error]))


def _as_one_risk(figures: list[MeasureEstimate]) -> Moments:
    return Moments(np.array([[each.value] for each in figures]), np.array([[each.error] for each in figures]))


def loosening(compute: Callable[[float], T], rtol: float) -> tuple[T, float]:
    """A result at the tightest tolerance that is within reach, from ``rtol`` up to 0.01, and that tolerance."""
    while True:
        try:
            return compute(rtol), rtol
        except LimitError:
            rtol = float(f"{10 * rtol:g}")  # Kept a short decimal, since users are shown it.
            if rtol > LOOSEST_RTOL:
                raise
