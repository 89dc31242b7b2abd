"""Exact figures under a factor copula: each kind of measure gets the quadrature that it needs, and that one's error."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.product import Product
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.calculator import BookCalculator, Exact
from gfgm_sim.exact.tail.enclosure import far_isf
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.split import EVEN
from gfgm_sim.model.measures import Distortion, Entropic, Mean, Measure, Std, VaR
from gfgm_sim.model.measures.quantiles import levels_of
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.quadrature import Resolution
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.tolerances import HUGE
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.factors import NormalFactors

_PART_OF_RTOL = 5e-3
"""For the relative error of the joint density, and for what lies beyond the last nodes."""
_LEVERAGE = 10
"""A relative error in all probabilities moves a measure by less than this many times that share of its size."""
_DEPTHS = np.logspace(-9, -78, 24, dtype=float)
_DEPTHS_FOR_AN_MGF = [1e-15, 1e-30, 1e-60, 1e-120, 1e-240]
_ALL_SCALED_TOGETHER = 24
"""For more risks, the proven step over Student's scale is far finer than their total needs."""
_FIRST_SCALED_TOGETHER, _MORE_SCALED_TOGETHER = 2, 2.25
"""``df`` plus that number grows by this factor from one quadrature to the next, so the step falls by a third."""
_LEVELS_OF_A_LAW = [0.5, 0.99, 0.9999]


class _Settled(NamedTuple):
    resolution: Resolution
    exact: Exact
    coarser: Exact | None = None
    """Where the quadrature's error is not proven, the difference from this stands for it."""


class FactorExact(BookCalculator):
    def __init__(self, book: Portfolio, measures: list[Measure], rtol: float, allocate: bool = False) -> None:
        self._book, self._measures, self._rtol, self._allocate = book, measures, rtol, allocate
        self._settled: dict[Hashable, _Settled] = {}
        self.risks = book.risks

    @property
    def method(self) -> str:
        methods = [each.exact.method for each in self._settled.values()]
        return next((method for method in methods if method != "moments"), "moments")

    def figure(self, measure: Measure) -> MeasureEstimate:
        if (infinite := _if_infinite(measure, self._book)) is not None:
            return MeasureEstimate(infinite, 0.0)
        if measure == Mean() and not self._book.conditions:
            return Exact(self.risks, Product(np.full(self.risks.d, EVEN.p)), [], self._rtol).figure(measure)
        settled = self._settled_for(measure)
        figure = settled.exact.figure(measure)
        error = _LEVERAGE * settled.resolution.error * max(abs(figure.value), self.risks.spread)
        error += abs(figure.value - settled.coarser.figure(measure).value) if settled.coarser else 0.0
        return figure.widened(error) if figure.error or not isinstance(measure, VaR) else figure

    def caveat(self, measure: Measure, figure: MeasureEstimate) -> str | None:
        is_plain = math.isinf(figure.value) or measure == Mean()
        return None if is_plain else self._settled_for(measure).exact.caveat(measure, figure)

    def _settled_for(self, measure: Measure) -> _Settled:
        """VaR and ES share a quadrature, and so do the distortions."""
        key = _family_of(measure)
        if key not in self._settled:
            alike = [each for each in self._measures if _family_of(each) == key]
            finite = [each for each in alike if _if_infinite(each, self._book) is None]
            self._settled[key] = _settle(self._book, finite or [measure], self._rtol, self._allocate)
        return self._settled[key]


def with_states_for_its_law(book: Portfolio, rtol: float) -> Portfolio:
    """The book with states that serve its whole law. A book that has states is left as it is."""
    if book.has_states:
        return book
    book.require_exact_results("an exact result")
    resolution = Resolution(_PART_OF_RTOL * rtol)
    if _needs_comparing(book):
        found = _settle(book, list(map(VaR, _LEVELS_OF_A_LAW)), rtol, allocate=False).resolution
        resolution = resolution._replace(scaled_together=found.scaled_together)
    return book.with_states(resolution)


def _family_of(measure: Measure) -> Hashable:
    part = measure.parts[0]
    return "tails" if levels_of([part]) else "distortions" if isinstance(part, Distortion) else part


def _if_infinite(measure: Measure, book: Portfolio) -> float | None:
    """Tails that come together can leave the total without an mgf, although each risk has one."""
    copula, risks = book.drawn_copula, book.risks
    assert copula is not None
    critical = book.critical_rate
    gamma = measure.gamma if isinstance(measure, Entropic) else 0.0
    if measure.is_finite(risks) and gamma < critical.low:
        return None
    if (gamma > critical.high or not measure.is_finite(risks)) and copula.keeps_infinite(measure, risks):
        return measure.infinite_value(risks)
    raise LimitError(f"it is not known whether {measure} is finite under the {copula.name} copula, with these tails")


def _settle(book: Portfolio, measures: list[Measure], rtol: float, allocate: bool) -> _Settled:
    """The one quadrature whose error is proven, or else the first that agrees with the one before it."""
    coarser, spread = None, book.risks.spread
    for resolution, is_proven in _resolutions(book, measures, rtol):
        states = book.with_states(resolution)
        exact = Exact(states.risks, states.rule, measures, rtol, allocate and (is_proven or coarser is not None))
        if is_proven:
            return _Settled(resolution, exact)
        if coarser:
            values, others = (np.array([each.figure(one).value for one in measures]) for each in (exact, coarser))
            if (np.abs(values - others) <= rtol / 2 * np.maximum(np.abs(values), spread)).all():
                return _Settled(resolution, exact, coarser)
        coarser = exact
    raise LimitError(f"{measures[0]} is out of reach: it rests on too far a tail of the copula's common factor")


def _resolutions(book: Portfolio, measures: list[Measure], rtol: float) -> Iterator[tuple[Resolution, bool]]:
    """Ever finer ones, each with whether its error is proven."""
    error, part = _PART_OF_RTOL * rtol, measures[0].parts[0]
    if isinstance(part, Entropic):
        yield from (
            (Resolution(error * min(part.gamma * book.risks.spread, 1), each), False) for each in _DEPTHS_FOR_AN_MGF
        )
        return
    resolution = Resolution(error, min(_depths(book, measures, rtol)))
    if isinstance(part, Mean | Std):
        yield resolution._replace(together=2 + len(book.conditions)), True
        return
    factors = book.factors
    if _needs_comparing(book) and isinstance(factors, NormalFactors):
        together = float(_FIRST_SCALED_TOGETHER)
        while together < book.d:
            yield resolution._replace(scaled_together=together), False
            together = _MORE_SCALED_TOGETHER * (factors.df + together) - factors.df
    yield resolution, True


def _needs_comparing(book: Portfolio) -> bool:
    factors = book.factors
    return isinstance(factors, NormalFactors) and math.isfinite(factors.df) and book.d > _ALL_SCALED_TOGETHER


def _depths(book: Portfolio, measures: Sequence[Measure], rtol: float) -> Iterator[float]:
    """For each measure, how rare the outcomes beyond the last nodes must be, even if every risk is extreme in them."""
    risks, allowed = book.unstressed.risks, _PART_OF_RTOL * rtol
    for measure in measures:
        if levels := levels_of([measure]):
            yield allowed * min(levels[0], 1 - levels[-1]) / risks.d
            continue
        sizes = risks.sizes @ np.array([_extremes(margin) for margin in risks.kind_margins]) / (risks.spread or 1.0)
        if isinstance(measure, Distortion):  # Its ranges count the outcomes that are left out as error.
            is_harmless = np.append(measure.g(_DEPTHS[:-1]) * sizes[:-1] <= _LEVERAGE * allowed, True)
        else:
            is_harmless = _DEPTHS * sizes ** (2 if measure == Std() else 1) <= allowed
        if not is_harmless.any():
            raise LimitError(f"{measure} is out of reach: it is barely finite, and rests on too far a tail")
        yield float(_DEPTHS[is_harmless.argmax()])


def _extremes(margin: Margin) -> FloatArray:
    """At each depth, the distance between the risk's quantiles in its two tails."""
    if math.isfinite(margin.support.width):
        return np.full(len(_DEPTHS), margin.support.width)
    lows, highs = margin.ppf(_DEPTHS.clip(min=margin.left_tail.depth)), far_isf(margin, _DEPTHS)
    return np.asarray(highs - lows).clip(max=HUGE / 1e10)
