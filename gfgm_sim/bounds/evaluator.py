"""Exact figures of the laws that the searches find. Those of the comonotone law are computed only once."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.calculator import Exact
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.evaluate import loosening
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.results import MeasureEstimate

_FINER_THAN_SHARP = 10
"""To make an end sharp, the error of its value must be this many times within ``rtol``."""


class Evaluated(NamedTuple):
    """A law, and its exact figures on the risks in hand."""

    law: Law
    figures: Mapping[Measure, MeasureEstimate]


class Evaluator:
    """``expected`` are measures that will be asked of the comonotone law, and can share its lattice."""

    def __init__(self, frechet: FrechetClass, expected: Sequence[Measure] = (), known: Evaluated | None = None) -> None:
        self._frechet = frechet
        self._expected = expected
        self._of_comonotone: dict[Measure, MeasureEstimate] = {}
        if known is not None and _is_same(known.law, frechet.comonotone):
            self._of_comonotone = {
                measure: figure for measure, figure in known.figures.items() if self._is_fine(figure)
            }

    def figure(self, law: Law, measure: Measure) -> MeasureEstimate:
        (figure,) = self.figures(law, [measure])
        return figure

    def rough_figure(self, law: Law, measure: Measure) -> MeasureEstimate:
        """For an end that will not be sharp, and whose bracket is far wider than ``rtol``."""
        if law is self._frechet.comonotone or self._frechet.is_loan_book:
            return self.figure(law, measure)
        figures, _ = loosening(partial(self._exact, law, [measure]), self._frechet.rtol)
        return figures[measure]

    def figure_on(self, schemes: Sequence[Scheme], law: Law, measure: Measure) -> MeasureEstimate:
        """With whatever error these schemes leave, unless a finer figure is known already."""
        if law is self._frechet.comonotone and measure in self._of_comonotone:
            return self._of_comonotone[measure]
        return Exact(self._frechet.risks, law, [measure], self._tolerance_for(law), at_hand=schemes).figure(measure)

    def read_comonotone(self, schemes: Sequence[Scheme], measure: Measure) -> None:
        """Keep the comonotone law's figure on these schemes, if it is fine enough to make an end sharp."""
        figure = self.figure_on(schemes, self._frechet.comonotone, measure)
        if self._frechet.is_sharp(figure.value, figure.value + 2 * figure.error):
            self._of_comonotone[measure] = figure

    def figures(self, law: Law, measures: Sequence[Measure]) -> list[MeasureEstimate]:
        """At the tolerance that the law deserves, or else at the tightest one within reach."""
        found = self._of_comonotone if law is self._frechet.comonotone else {}
        if law is self._frechet.comonotone:
            self._work_ahead(measures)
        if missing := [measure for measure in measures if measure not in found]:
            figures, _ = loosening(partial(self._exact, law, missing), self._tolerance_for(law))
            found.update(figures)
        return [found[measure] for measure in measures]

    def caveat(self, law: Law, measure: Measure) -> str | None:
        """What ``gs.evaluate`` would warn of."""

        def at(rtol: float) -> str | None:
            exact = Exact(self._frechet.risks, law, [measure], rtol)
            return exact.caveat(measure, exact.figure(measure))

        message, _ = loosening(at, self._frechet.rtol)
        return message

    def _work_ahead(self, measures: Sequence[Measure]) -> None:
        """When the first of the expected measures is due, evaluate them all."""
        waiting = [measure for measure in self._expected if measure not in self._of_comonotone]
        due = [measure for measure in waiting if measure in measures]
        if not due or due == waiting:
            return
        self._expected = ()
        comonotone = self._frechet.comonotone
        with suppress(LimitError):  # One measure that is out of reach must not loosen the others.
            self._of_comonotone.update(self._exact(comonotone, waiting, self._tolerance_for(comonotone)))

    def _exact(self, law: Law, measures: list[Measure], rtol: float) -> dict[Measure, MeasureEstimate]:
        exact = Exact(self._frechet.risks, law, measures, rtol)
        return {measure: exact.figure(measure) for measure in measures}

    def _tolerance_for(self, law: Law) -> float:
        frechet = self._frechet
        if frechet.is_loan_book and law is not frechet.comonotone:
            return frechet.bracket_rtol
        return frechet.rtol / _FINER_THAN_SHARP

    def _is_fine(self, figure: MeasureEstimate) -> bool:
        """Whether a figure from elsewhere is as precise as one that would be computed here."""
        size = max(abs(figure.value), self._frechet.risks.spread)
        return figure.error <= self._tolerance_for(self._frechet.comonotone) * size


def _is_same(law: Law, comonotone: Law) -> bool:
    """The names are compared first, as another law may have too many atoms to list."""
    return law.name == comonotone.name and all(map(np.array_equal, law.atoms(), comonotone.atoms()))
