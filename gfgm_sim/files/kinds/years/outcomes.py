"""A year loss table's outcomes: the pairs of a year and a sample, in each of which the losses are added up."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gfgm_sim.files.kinds.years.samples import Samples
from gfgm_sim.files.kinds.years.weights import Years
from gfgm_sim.files.tables.source import Series, TableRisk
from gfgm_sim.margins.discrete import Discrete, Empirical
from gfgm_sim.margins.listed_years import ListedYears
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support import inputs, limits


@dataclass(frozen=True)
class YearOutcomes:
    labels: FloatArray
    """The years that are listed, in order."""
    year: IntArray
    """For each row of losses, its year's place in ``labels``."""
    years: Years
    samples: Samples
    lines: int
    event: IntArray | None
    """For each row of losses, a label that the rows of one event share. None where the table has annual losses only."""

    @property
    def are_rows(self) -> bool:
        """Whether they are equally likely, and few enough to list with those that have no loss."""
        if self.years.count is None:
            return False
        return self.samples.count == 1 or self.lines * self.years.count * self.samples.count <= limits.TABLE_ROWS.most

    def risk(self, name: str, losses: FloatArray, rows: IntArray, alignment: Hashable) -> TableRisk:
        """The risk whose losses are in these rows."""
        if self.are_rows:
            totals = self._every_total(losses, rows)
            margin: Discrete = Empirical(totals)
        else:
            margin = self._weighted_totals(losses, rows)
        margin.years = self._with_events(losses, rows)
        return TableRisk(margin, name, series=Series(alignment, totals) if self.are_rows else None)

    def _with_events(self, losses: FloatArray, rows: IntArray) -> ListedYears | None:
        """The outcomes that have rows, each with its events in the table's order, and one for all the others."""
        if self.event is None:
            return None
        outcome, chances = self._listed_outcomes(rows)
        labels = outcome * len(self.event) + self.event[rows]
        _, first, event = np.unique(labels, return_index=True, return_inverse=True)
        order = np.lexsort([first, outcome[first]])
        return ListedYears(np.asarray(np.bincount(event, losses[rows]), float)[order], outcome[first][order], chances)

    def _every_total(self, losses: FloatArray, rows: IntArray) -> FloatArray:
        years, samples = self.years.count or 0, self.samples.count
        # The remainder gives a year the same place whichever other years are listed.
        place = (self.labels % years).astype(int)[self.year[rows]]
        outcome = place * samples + self.samples.index[rows]
        return np.asarray(np.bincount(outcome, weights=losses[rows], minlength=years * samples), float)

    def _weighted_totals(self, losses: FloatArray, rows: IntArray) -> Discrete:
        outcome, chances = self._listed_outcomes(rows)
        return Discrete(np.bincount(outcome, losses[rows], len(chances)), chances)

    def _listed_outcomes(self, rows: IntArray) -> tuple[IntArray, FloatArray]:
        """Each row's place among the outcomes that have rows; their chances, and last that of all the others."""
        samples = self.samples.count
        outcomes, outcome = np.unique(self.year[rows] * samples + self.samples.index[rows], return_inverse=True)
        chances = self._chances_of_years()[outcomes // samples] / samples
        rest = 1 - chances.sum()
        return outcome, np.append(chances, rest if rest > inputs.MASS_TOLERANCE else 0)

    def _chances_of_years(self) -> FloatArray:
        if self.years.count:
            return np.full(len(self.labels), 1 / self.years.count)
        return np.asarray(self.years.probabilities)
