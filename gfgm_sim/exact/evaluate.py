"""Exact values of risk measures, and their Euler contributions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from gfgm_sim.errors import LimitError, warn
from gfgm_sim.exact.calculator import LOOSEST_RTOL
from gfgm_sim.exact.calculators import Calculators
from gfgm_sim.exact.large_errors import caveat_of_standalone
from gfgm_sim.exact.nested.lines import line_shares
from gfgm_sim.exact.special import lone_total
from gfgm_sim.exact.standalone import diversification, standalone_figures
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import (
    Measure,
    MeasuresLike,
    as_measures,
)
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import tabulate
from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.support import inputs

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")


def evaluate(
    book: BookLike,
    measures: MeasuresLike,
    allocate: bool = False,
    rtol: float = 1e-5,
    *,
    standalone: bool = False,
    nested: bool = False,
) -> xr.Dataset:
    """Compute measures of the total without simulation. A single margin stands for a book of one risk.

    Returns ``value(measure)`` and ``error(measure)``, an estimate of the absolute numerical error that is at
    most ``rtol`` times the value, or times the total's spread where the value is smaller than that. With
    ``allocate`` come the Euler contributions ``allocation(measure, risk)`` and their ``allocation_error``.
    They add up to the value, and are not held to ``rtol``; the entropic measure gets NaN. A VaR that a slightly
    different level would change greatly comes with a warning; where the cdf is flat its error may exceed ``rtol``.

    With ``standalone`` come each risk's own ``standalone(measure, risk)``, and ``diversification(measure)``: their sum
    less the value. They have a ``standalone_error`` and a ``diversification_error``.

    With ``nested`` come the allocations, and each nested total's is passed down to its own risks, to any depth:
    ``nested_allocation(measure, nested_line)``, its ``nested_allocation_error``, and ``nested_module(nested_line)``.

    >>> import gfgm_sim as gs
    >>> die = gs.Discrete(range(1, 7), ["1/6"] * 6)
    >>> book = gs.Portfolio([die, die], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> evaluate(book, ["VaR 0.95", "ES 0.95"])["value"].values.round(4)
    array([11.    , 11.5556])
    """
    book, measures, rtol = as_book(book), as_measures(measures), inputs.tolerance(rtol)
    standalone = inputs.flag(standalone, "standalone")
    nested = inputs.flag(nested, "nested")
    result = evaluate_by(Calculators(measures, allocate or nested), book, rtol, standalone=standalone)
    return result.assign(line_shares(book, measures, result)) if nested else result


def evaluate_by(calculators: Calculators, book: Portfolio, rtol: float, *, standalone: bool = False) -> xr.Dataset:
    """``evaluate``, for arguments that have been checked."""
    measures, allocate = calculators.measures, calculators.allocate
    if lone := lone_total.answer(book, measures, rtol):
        figures, method = lone
    else:
        exact = calculators.of(book, rtol)
        figures, method = exact.reported(measures), exact.method
    result = tabulate(book, measures, figures, "error", allocate, method=method, rtol=rtol)
    if not standalone:
        return result
    alone = (
        lone.standalone
        if lone
        else _standalone(book.with_states().risks if book.conditions else book.risks, measures, rtol)
    )
    saved = diversification(alone, figures)
    return result.assign_coords(risk=list(book.names)).assign(
        standalone=(("measure", "risk"), alone.value),
        standalone_error=(("measure", "risk"), alone.error),
        diversification=("measure", saved.value),
        diversification_error=("measure", saved.error),
    )


def _standalone(risks: Risks, measures: list[Measure], rtol: float) -> Estimates:
    alone = standalone_figures(risks, measures)
    for measure, values, errors in zip(measures, *alone, strict=True):
        if caveat := caveat_of_standalone(str(measure), Estimates(values, errors), risks, rtol):
            warn(caveat)
    return alone


def loosening(compute: Callable[[float], T], rtol: float) -> tuple[T, float]:
    """A result at the tightest tolerance that is within reach, from ``rtol`` up to 0.01, and that tolerance."""
    while True:
        try:
            return compute(rtol), rtol
        except LimitError:
            rtol = float(f"{10 * rtol:g}")  # Kept a short decimal, since users are shown it.
            if rtol > LOOSEST_RTOL:
                raise
