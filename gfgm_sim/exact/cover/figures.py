"""Every measure of what a cover pays and of what it leaves.

Both rise with the total, so their quantiles, and with them ES and all distortions, add up to the total's.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gfgm_sim.errors import warn
from gfgm_sim.exact.calculator import BookCalculator
from gfgm_sim.exact.calculators import Calculators, calculator_for
from gfgm_sim.exact.cover.terms import CoverPayout, Terms
from gfgm_sim.exact.large_errors import caveat_of_error
from gfgm_sim.exact.pointwise import Pointwise
from gfgm_sim.exact.standalone import measures_of
from gfgm_sim.exact.tabulated.margin import TabulatedTotal
from gfgm_sim.exact.tail.integrals import distortion_integrals
from gfgm_sim.model.measures import (
    ES,
    Distortion,
    Entropic,
    Mean,
    Measure,
    MeasuresLike,
    ProportionalHazard,
    RVaR,
    Std,
    VaR,
    as_measures,
)
from gfgm_sim.model.one_risk import BookLike, as_book
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate, tabulate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.support import inputs

if TYPE_CHECKING:
    import xarray as xr

_RTOL_OF_A_CHANCE = 0.1
"""For that of reaching a layer, which only weighs an error."""


def evaluate_cover(
    book: BookLike,
    measures: MeasuresLike,
    attachment: float,
    limit: float | None = None,
    allocate: bool = False,
    rtol: float = 1e-5,
    *,
    share: float = 1.0,
) -> "xr.Dataset":
    """As ``evaluate``, with a first dimension ``basis`` of ``"gross"``, ``"ceded"`` and ``"net"``.

    The cover pays ``share * min(max(S - attachment, 0), limit)``. In each outcome that is shared among the risks in
    proportion to their losses. Std and the entropic measure have no ceded or net shares.

    >>> import gfgm_sim as gs
    >>> evaluate_cover(gs.Discrete([0, 8], [0.5, 0.5]), "mean", attachment=2, limit=4)["value"].values.ravel()
    array([4., 2., 2.])
    """
    book, measures, rtol = as_book(book), as_measures(measures), inputs.tolerance(rtol)
    terms = Terms.checked(attachment, limit, share)
    return evaluate_cover_by(Calculators(measures, allocate), book, measures, terms, rtol)


def evaluate_cover_by(
    calculators: Calculators, book: Portfolio, measures: list[Measure], terms: Terms, rtol: float
) -> "xr.Dataset":
    """``evaluate_cover``, for arguments that have been checked. The measures are the calculators', and any moments."""
    import xarray as xr

    allocate = calculators.allocate
    covered = _Covered(
        TabulatedTotal(book, rtol), calculators.of(book, rtol), measures, terms, rtol=rtol, allocate=allocate
    )
    gross = covered.gross.reported(measures)
    ceded, net = (_reported(covered, measures, is_net) for is_net in (False, True))
    tables = [tabulate(book, measures, each, "error", allocate, rtol=rtol) for each in (gross, ceded, net)]
    return xr.concat(tables, "basis").assign_coords(basis=["gross", "ceded", "net"]).assign_attrs(terms._asdict())


def ceded_figures(total: TabulatedTotal, measures: list[Measure], terms: Terms, rtol: float) -> list[MeasureEstimate]:
    """Of the cover alone, without shares."""
    gross = calculator_for(total.book, measures, rtol)
    return _reported(_Covered(total, gross, measures, terms, rtol=rtol, allocate=False), measures, is_net=False)


def _reported(covered: "_Covered", measures: list[Measure], is_net: bool) -> list[MeasureEstimate]:
    figures = [measure.computed_by(_Side(covered, is_net)) for measure in measures]
    for measure, figure in zip(measures, figures, strict=True):
        label = f"the {'net' if is_net else 'ceded'} {measure}"
        if caveat := caveat_of_error(label, figure, covered.book.risks, covered.rtol):
            warn(caveat)
    return figures


def _as_distortion(measure: Measure) -> Distortion | None:
    if isinstance(measure, ES):
        return RVaR(measure.level, 1)
    if isinstance(measure, Mean):
        return ProportionalHazard(1)
    return measure if isinstance(measure, Distortion) else None


def _combined(*terms: tuple[float, MeasureEstimate]) -> MeasureEstimate:
    """A sum of multiples of figures. One that counts 0 times may be infinite."""
    counted = [(factor, figure) for factor, figure in terms if factor] or [(0.0, terms[-1][1])]
    value = sum(factor * figure.value for factor, figure in counted)
    error = sum(abs(factor) * figure.error for factor, figure in counted)
    shares = [factor * figure.shares for factor, figure in counted if figure.shares is not None]
    errors = [abs(factor) * figure.share_errors for factor, figure in counted if figure.share_errors is not None]
    if len(shares) < len(counted):
        return MeasureEstimate(value, error if math.isfinite(value) else 0.0)
    return MeasureEstimate(value, error, np.sum(shares, axis=0), np.sum(errors, axis=0))


class _Covered:
    """The work that the ceded and the net side share."""

    def __init__(
        self,
        total: TabulatedTotal,
        gross: BookCalculator,
        measures: list[Measure],
        terms: Terms,
        *,
        rtol: float,
        allocate: bool,
    ) -> None:
        self.book, self.terms, self.rtol, self._allocate = total.with_states, terms, rtol, allocate
        self._parts = list(dict.fromkeys(part for measure in measures for part in measure.parts))
        self.gross, self.total = gross, total

    @cached_property
    def bounded_parts(self) -> dict[Measure, MeasureEstimate]:
        """The layer or, if it has no limit, what lies below it."""
        terms, book = self.terms, self.book
        is_limited = math.isfinite(terms.limit)
        span = Interval(terms.attachment, terms.exhaustion) if is_limited else Interval(-math.inf, terms.attachment)
        distortions = {part: distortion for part in self._parts if (distortion := _as_distortion(part))}
        found = distortion_integrals(book.risks, book.rule, list(distortions.values()), self.rtol, self._allocate, span)
        figures = zip(distortions.items(), found.figures, strict=True)
        return {part: figure.widened(self._margin_error(each, span)) for (part, each), figure in figures}

    def _margin_error(self, distortion: Distortion, span: Interval) -> float:
        """The errors of computed margins count only in the outcomes that reach the span."""
        risks = self.book.risks
        if not risks.computed:
            return 0.0
        rough = Pointwise(risks, self.book.rule, _RTOL_OF_A_CHANCE)
        chance = sum(rough.sf_with_error(span.low, scale=self.rtol)) if math.isfinite(span.low) else 1.0
        return risks.margin_error(
            lambda errors: errors.distorted(lambda s: distortion.g(s.clip(max=chance)), span.high)
        )

    def has_infinite_gains(self, measure: Measure) -> bool:
        distortion = _as_distortion(measure)
        assert distortion is not None
        return not distortion.is_finite(self.book.risks) and distortion.infinite_value(self.book.risks) < 0


class _Side:
    """The calculator of ceded or of net figures."""

    def __init__(self, covered: _Covered, is_net: bool) -> None:
        self._covered, self._terms, self._is_net = covered, covered.terms, is_net

    def value_at_risk(self, level: float) -> MeasureEstimate:
        gross, terms = self._covered.gross.figure(VaR(level)), self._terms
        totals = gross.value + gross.error * np.array([0, -1, 1])
        ceded = terms.share * terms.layer(totals)
        values = totals - ceded if self._is_net else ceded
        whole = MeasureEstimate(float(values[0]), float(np.abs(values - values[0]).max()))
        if gross.shares is None or gross.share_errors is None:
            return whole
        proportions = np.divide(values, totals, out=np.full(3, float(self._is_net)), where=totals > 0)
        errors = proportions.max() * gross.share_errors + np.ptp(proportions) * np.abs(gross.shares)
        return whole._replace(shares=proportions[0] * gross.shares, share_errors=errors)

    def shortfall(self, level: float) -> MeasureEstimate:
        return self._additive(ES(level))

    def mean(self) -> MeasureEstimate:
        return self._additive(Mean())

    def distorted(self, distortion: Distortion) -> MeasureEstimate:
        return self._additive(distortion)

    def std(self) -> MeasureEstimate:
        return self._from_its_law(Std())

    def entropic(self, gamma: float) -> MeasureEstimate:
        return self._from_its_law(Entropic(gamma))

    def less_mean(self, measure: Measure) -> MeasureEstimate:
        return _combined((1, measure.computed_by(self)), (-1, self.mean()))

    def _additive(self, measure: Measure) -> MeasureEstimate:
        covered, share = self._covered, self._terms.share
        if covered.has_infinite_gains(measure):
            return self._from_its_law(measure)
        part = covered.bounded_parts[measure]
        of_gross, of_part = (0.0, share) if math.isfinite(self._terms.limit) else (share, -share)
        if self._is_net:
            of_gross, of_part = 1 - of_gross, -of_part
        return _combined((of_gross, covered.gross.figure(measure) if of_gross else part), (of_part, part))

    def _from_its_law(self, measure: Measure) -> MeasureEstimate:
        (found,) = measures_of(CoverPayout(self._covered.total, self._terms, self._is_net), [measure])
        return MeasureEstimate(found.value, found.error)
