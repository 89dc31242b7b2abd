"""Exact values of risk measures, and their Euler contributions."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError, warn
from gfgm_sim.exact import moments
from gfgm_sim.exact.distorted.figures import DistortedFigures
from gfgm_sim.exact.quantiles.figures import TailFigures
from gfgm_sim.exact.schemes.base import TINY, Scheme
from gfgm_sim.exact.standalone import diversification, standalone_figures
from gfgm_sim.exact.tabulated.margin import TabulatedTotal
from gfgm_sim.margins.base import Moments
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import (
    ES,
    Distortion,
    Entropic,
    Mean,
    Measure,
    MeasuresLike,
    Std,
    TailMeasure,
    VaR,
    as_measures,
)
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import Figure, tabulate
from gfgm_sim.support import inputs
from gfgm_sim.support.blas import one_blas_thread

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")

_LOOSEST_RTOL = 0.01
"""A result that is rougher still is not worth having."""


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


class Calculators:
    """Those of one list of measures, by book and tolerance. Tables that are made through them share their work."""

    def __init__(self, measures: list[Measure], allocate: bool) -> None:
        self.measures, self.allocate = measures, allocate
        self._made: dict[tuple[Risks, Law, float], Exact] = {}

    def of(self, book: Portfolio, rtol: float) -> "Exact":
        key = (book.risks, book.law, rtol)
        if key not in self._made:
            self._made[key] = Exact(book.risks, book.law, self.measures, rtol, self.allocate)
        return self._made[key]


def evaluate_by(calculators: Calculators, book: Portfolio, rtol: float, *, standalone: bool = False) -> "xr.Dataset":
    """``evaluate``, for arguments that have been checked."""
    measures, allocate, summed = calculators.measures, calculators.allocate, _summed(book)
    exact = calculators.of(book, rtol) if summed is book else Exact(summed.risks, summed.law, measures, rtol)
    figures = [exact.figure(measure) for measure in measures]
    if summed is not book:
        figures = list(map(_as_one_share, measures, figures))
    with one_blas_thread():
        caveats = [exact.caveat(measure) for measure in measures]
    for caveat in filter(None, caveats):
        warn(caveat)
    warn_of_assumed_tails(summed.risks, measures, [figure.value for figure in figures])
    result = tabulate(book, measures, figures, "error", allocate, method=exact.method, rtol=rtol)
    if not standalone:
        return result
    alone = standalone_figures(book.risks, measures) if summed is book else _as_one_risk(figures)
    saved = diversification(alone, figures)
    return result.assign_coords(risk=list(book.names)).assign(
        standalone=(("measure", "risk"), alone.value),
        standalone_error=(("measure", "risk"), alone.error),
        diversification=("measure", saved.value),
        diversification_error=("measure", saved.error),
    )


def _summed(book: Portfolio) -> Portfolio:
    """A book whose only risk is a total has the figures of that total's own book, which need no table."""
    first = book.risks.kind_margins[0]
    return _summed(first.book) if book.d == 1 and isinstance(first, TabulatedTotal) else book


def _as_one_share(measure: Measure, figure: Figure) -> Figure:
    if isinstance(measure, Entropic) or math.isinf(figure.value):
        return Figure(figure.value, figure.error)
    return Figure(figure.value, figure.error, np.array([figure.value]), np.array([figure.error]))


def _as_one_risk(figures: list[Figure]) -> Moments:
    return Moments(np.array([[each.value] for each in figures]), np.array([[each.error] for each in figures]))


def loosening(compute: Callable[[float], T], rtol: float) -> tuple[T, float]:
    """A result at the tightest tolerance that is within reach, from ``rtol`` up to 0.01, and that tolerance."""
    while True:
        try:
            return compute(rtol), rtol
        except LimitError:
            rtol = float(f"{10 * rtol:g}")  # Kept a short decimal, since users are shown it.
            if rtol > _LOOSEST_RTOL:
                raise


class Exact:
    """The calculator of exact figures. VaR and ES are read off the schemes ``at_hand``, if there are any."""

    def __init__(
        self,
        risks: Risks,
        law: Law,
        measures: list[Measure],
        rtol: float,
        allocate: bool = False,
        at_hand: Sequence[Scheme] = (),
    ) -> None:
        self._risks, self._law, self._rtol = risks, law, rtol
        parts = dict.fromkeys(part for measure in measures for part in measure.parts)
        tails = [each for each in parts if isinstance(each, TailMeasure) and each.is_finite(risks)]
        distortions = [each for each in parts if isinstance(each, Distortion) and each.is_finite(risks)]
        self._distorted = DistortedFigures(risks, law, distortions, rtol, allocate)
        self._tails = TailFigures(risks, law, tails, rtol=rtol, allocate=allocate, at_hand=at_hand)

    @property
    def method(self) -> str:
        return self._tails.method or self._distorted.method or "moments"

    def figure(self, measure: Measure) -> Figure:
        if not measure.is_finite(self._risks):
            return Figure(measure.infinite_value(self._risks), 0.0)
        with one_blas_thread():
            figure = measure.computed_by(self)
        blur = self._risks.blur(figure.value)
        share_errors = None if figure.share_errors is None else figure.share_errors + blur
        return Figure(figure.value, figure.error + blur, figure.shares, share_errors)

    def caveat(self, measure: Measure) -> str | None:
        """What a user should know about a figure, beyond its error."""
        quantiles = [part for part in measure.parts if isinstance(part, VaR)]
        return next(filter(None, map(self._tails.caveat, quantiles)), None)

    def value_at_risk(self, level: float) -> Figure:
        return self._tails[VaR(level)]

    def shortfall(self, level: float) -> Figure:
        return self._tails[ES(level)]

    def entropic(self, gamma: float) -> Figure:
        return self._within_rtol(Entropic(gamma), moments.entropic(self._risks, self._law, gamma))

    def std(self) -> Figure:
        return self._within_rtol(Std(), moments.std(self._risks, self._law))

    def mean(self) -> Figure:
        return self._within_rtol(Mean(), moments.mean(self._risks))

    def distorted(self, distortion: Distortion) -> Figure:
        return self._distorted[distortion]

    def less_mean(self, measure: Measure) -> Figure:
        """The error is held to ``rtol`` times the measure itself, not times the difference."""
        whole, mean = measure.computed_by(self), self.mean()
        blur = self._risks.blur(whole.value)
        difference = Figure(whole.value - mean.value, whole.error + mean.error + blur)
        if whole.shares is None or whole.share_errors is None or mean.shares is None or mean.share_errors is None:
            return difference
        share_errors = whole.share_errors + mean.share_errors + blur
        return difference._replace(shares=whole.shares - mean.shares, share_errors=share_errors)

    def _within_rtol(self, measure: Measure, figure: Figure) -> Figure:
        if not figure.error <= self._rtol * max(abs(figure.value), self._risks.spread) + TINY:
            raise LimitError(
                f"{measure} is out of reach at rtol = {self._rtol:g}: it comes to {figure.value:.6g} with "
                f"an error of {figure.error:.1e}"
            )
        return figure
