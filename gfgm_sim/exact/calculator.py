"""The calculator of exact figures, which hands each measure to its method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

from gfgm_sim.errors import LimitError, warn
from gfgm_sim.exact import moments
from gfgm_sim.exact.core.figures import Found
from gfgm_sim.exact.core.request import Request
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.large_errors import caveat_of_error
from gfgm_sim.exact.special.leaps import caveat_of
from gfgm_sim.exact.tail.integrals import distortion_integrals
from gfgm_sim.exact.var_and_es import on_given_schemes, var_and_es
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.model.measures import (
    ES,
    Distortion,
    Entropic,
    Mean,
    Measure,
    Std,
    TailMeasure,
    VaR,
)
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.support.blas import one_blas_thread

LOOSEST_RTOL = 0.01
"""A result that is rougher still is not worth having."""


class BookCalculator(ABC):
    """Of one book's exact figures."""

    risks: Risks

    @property
    @abstractmethod
    def method(self) -> str:
        """The name of a scheme that was used."""

    @abstractmethod
    def figure(self, measure: Measure) -> MeasureEstimate: ...

    @abstractmethod
    def caveat(self, measure: Measure, figure: MeasureEstimate) -> str | None:
        """Why a figure cannot be taken as it stands, if so."""

    def reported(self, measures: list[Measure]) -> list[MeasureEstimate]:
        """Their figures, with a warning for each that cannot be taken as it stands."""
        figures = [self.figure(measure) for measure in measures]
        for caveat in filter(None, map(self.caveat, measures, figures)):
            warn(caveat)
        warn_of_assumed_tails(self.risks, measures, [figure.value for figure in figures])
        return figures


class Exact(BookCalculator):
    """For risks with states. VaR and ES are read off the schemes ``at_hand``, if there are any."""

    def __init__(
        self,
        risks: Risks,
        rule: MixingRule,
        measures: list[Measure],
        rtol: float,
        allocate: bool = False,
        at_hand: Sequence[Scheme] = (),
    ) -> None:
        self.risks, self._rule, self._rtol = risks, rule, rtol
        self._margin_errors = MarginErrors(risks)
        parts = dict.fromkeys(part for measure in measures for part in measure.parts)
        tails = [each for each in parts if isinstance(each, TailMeasure) and each.is_finite(risks)]
        distortions = [each for each in parts if isinstance(each, Distortion) and each.is_finite(risks)]
        self._request, self._at_hand = Request(risks, rule, tails, rtol, allocate), at_hand
        self._distortions, self._methods = distortions, list[str]()

    @property
    def method(self) -> str:
        return self._methods[0] if self._methods else "moments"

    @cached_property
    def _tails(self) -> dict[TailMeasure, Found]:
        """VaR and ES share their lattices, so the first that is asked for brings all."""
        found = on_given_schemes(self._request, self._at_hand) if self._at_hand else var_and_es(self._request)
        self._methods[:0] = [each.scheme.name for each in reversed(found.values()) if each.scheme]
        return found

    @cached_property
    def _distorted(self) -> dict[Distortion, MeasureEstimate]:
        """All distortions share one set of lattices."""
        found = distortion_integrals(self.risks, self._rule, self._distortions, self._rtol, self._request.allocate)
        self._methods.append(found.method)
        return dict(zip(self._distortions, found.figures, strict=True))

    def figure(self, measure: Measure) -> MeasureEstimate:
        if not measure.is_finite(self.risks):
            return MeasureEstimate(measure.infinite_value(self.risks), 0.0)
        with one_blas_thread():
            return measure.computed_by(self)

    def caveat(self, measure: Measure, figure: MeasureEstimate) -> str | None:
        quantiles = [part for part in measure.parts if isinstance(part, VaR)]
        with one_blas_thread():
            leap = next(filter(None, (caveat_of(self._request, each, self._tails[each]) for each in quantiles)), None)
        return leap or caveat_of_error(str(measure), figure, self.risks, self._rtol)

    def value_at_risk(self, level: float) -> MeasureEstimate:
        return self._tails[VaR(level)].figure.widened(self._margin_errors.value_at_risk(level))

    def shortfall(self, level: float) -> MeasureEstimate:
        return self._tails[ES(level)].figure.widened(self._margin_errors.shortfall(level))

    def entropic(self, gamma: float) -> MeasureEstimate:
        figure = self._within_rtol(Entropic(gamma), moments.entropic(self.risks, self._rule, gamma))
        return figure.widened(self._margin_errors.entropic(gamma))

    def std(self) -> MeasureEstimate:
        return self._within_rtol(Std(), moments.std(self.risks, self._rule))

    def mean(self) -> MeasureEstimate:
        return self._within_rtol(Mean(), moments.mean(self.risks))

    def distorted(self, distortion: Distortion) -> MeasureEstimate:
        return self._distorted[distortion].widened(self._margin_errors.distorted(distortion))

    def less_mean(self, measure: Measure) -> MeasureEstimate:
        """The error is held to ``rtol`` times the measure itself, not times the difference."""
        whole, mean = measure.computed_by(self), self.mean()
        difference = MeasureEstimate(whole.value - mean.value, whole.error + mean.error)
        if whole.shares is None or whole.share_errors is None or mean.shares is None or mean.share_errors is None:
            return difference
        share_errors = whole.share_errors + mean.share_errors
        return difference._replace(shares=whole.shares - mean.shares, share_errors=share_errors)

    def _within_rtol(self, measure: Measure, figure: MeasureEstimate) -> MeasureEstimate:
        """No tolerance brings down the error of a computed margin, so that is refused only where it is of no use."""
        rtol = max(self._rtol, LOOSEST_RTOL) if self.risks.computed else self._rtol
        if not figure.error <= rtol * max(abs(figure.value), self.risks.spread) + TINY:
            raise LimitError(
                f"{measure} is out of reach at rtol = {self._rtol:g}: it comes to {figure.value:.6g} with "
                f"an error of {figure.error:.1e}"
            )
        return figure
