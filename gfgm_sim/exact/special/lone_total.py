"""A book whose only risk is a total, or a layer on one. Its figures come from that total's own book, with no table."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.calculators import calculator_for
from gfgm_sim.exact.cover.figures import ceded_figures
from gfgm_sim.exact.cover.terms import Terms
from gfgm_sim.exact.tabulated.margin import TabulatedTotal
from gfgm_sim.margins.terms import Layer
from gfgm_sim.model.measures import Entropic, Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.estimates import Estimates


class LoneTotal(NamedTuple):
    figures: list[MeasureEstimate]
    method: str

    @property
    def standalone(self) -> Estimates:
        """The one risk's own figures are the total's."""
        values = [[figure.value] for figure in self.figures]
        errors = [[figure.error] for figure in self.figures]
        return Estimates(np.array(values), np.array(errors))


def answer(book: Portfolio, measures: list[Measure], rtol: float) -> LoneTotal | None:
    """None for any other book."""
    if book.d > 1:
        return None
    (margin,) = book.risks.kind_margins
    if isinstance(margin, TabulatedTotal):
        if nested := answer(margin.book, measures, rtol):
            return nested
        exact = calculator_for(margin.book, measures, rtol)
        figures, method = exact.reported(measures), exact.method
    elif isinstance(margin, Layer) and isinstance(margin.margin, TabulatedTotal):
        terms = Terms(margin.attachment, margin.limit, share=1.0)
        figures, method = ceded_figures(margin.margin, measures, terms, rtol), "refined lattice"
    else:
        return None
    return LoneTotal(list(map(_as_one_share, measures, figures)), method)


def _as_one_share(measure: Measure, figure: MeasureEstimate) -> MeasureEstimate:
    if isinstance(measure, Entropic) or math.isinf(figure.value):
        return MeasureEstimate(figure.value, figure.error)
    return MeasureEstimate(figure.value, figure.error, np.array([figure.value]), np.array([figure.error]))
