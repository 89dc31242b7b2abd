"""A year loss table's outcomes: the pairs of a year and a sample, in each of which the losses are added up."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gfgm_sim.files.kinds.years.samples import Samples
from gfgm_sim.files.kinds.years.weights import Years
from gfgm_sim.files.tables.source import Series, TableRisk
from gfgm_sim.margins.discrete import Discrete, Empirical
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
            return TableRisk(Empirical(totals), name, series=Series(alignment, totals))
        return TableRisk(self._weighted_totals(losses, rows), name)

    def _every_total(self, losses: FloatArray, rows: IntArray) -> FloatArray:
        years, samples = self.years.count or 0, self.samples.count
        # The remainder gives a year the same place whichever other years are listed.
        place = (self.labels % years).astype(int)[self.year[rows]]
        outcome = place * samples + self.samples.index[rows]
        return np.asarray(np.bincount(outcome, weights=losses[rows], minlength=years * samples), float)

    def _weighted_totals(self, losses: FloatArray, rows: IntArray) -> Discrete:
        """The outcomes that have rows, and a loss of 0 for the rest of the probability."""
        samples = self.samples.count
        outcomes, outcome = np.unique(self.year[rows] * samples + self.samples.index[rows], return_inverse=True)
        totals = np.bincount(outcome, weights=losses[rows])
        chances = self._chances_of_years()[outcomes // samples] / samples
        rest = 1 - chances.sum()
        no_loss = rest if rest > inputs.MASS_TOLERANCE else 0
        return Discrete(np.append(totals, 0), np.append(chances, no_loss))

    def _chances_of_years(self) -> FloatArray:
        if self.years.count:
            return np.full(len(self.labels), 1 / self.years.count)
        return np.asarray(self.years.probabilities)
