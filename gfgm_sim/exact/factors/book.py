"""A book under a factor copula, within one truncation: its loans as tables, and its other kinds one by one."""

from typing import NamedTuple, cast

import numpy as np

from gfgm_sim.exact.core.discretisation import excess_above
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.schemes.few_valued import few_valued, has_many_few_valued_kinds
from gfgm_sim.margins.factor_risks import FactorRisks
from gfgm_sim.margins.factor_states import FactorSplit, FactorStates
from gfgm_sim.margins.risks import masses_at_ends_of
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.mixing.factors import FactorRule
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import CELLS_AT_ONCE
from gfgm_sim.numerics.types import FloatArray, IntArray

_FEWEST_LOANS, _RISKS_TO_A_KIND = 6, 10


class Loans(NamedTuple):
    """The risks of one sector that have few values, and whose transforms are taken in closed form."""

    sector: int
    risks: IntArray
    nodes: FactorStates
    scores: FloatArray
    """By risk, of the cdf at each value but the last."""
    loading: FloatArray
    """A column."""
    floors: FloatArray
    heights: FloatArray
    """By risk and value, from the floor and up to the cap."""
    raised: FloatArray | None = None
    """Once rounded, each value but the least has two heights. This is the share of its mass on the upper one."""

    def rounded(self, step: float) -> "Loans":
        """To a lattice, with their means kept."""
        below, raised = np.divmod(self.heights[:, 1:] / step, 1)
        return self._replace(heights=step * np.hstack([self.heights[:, :1], below, below + 1]), raised=raised)

    def masses(self, states: IntArray) -> FloatArray:
        """By state, risk and value."""
        masses = np.empty((len(states), len(self.risks), 1 + self.scores.shape[1]))
        for some in chunks(len(states), self.heights.size, cells=2**17):
            cdfs, sfs = self.nodes.among(states[some]).tails(self.scores, self.loading)
            masses[some, :, 0], masses[some, :, 1:] = cdfs[..., 0], sfs
            masses[some, :, 1:-1] -= sfs[..., 1:]
        if self.raised is None:
            return masses
        upper = masses[..., 1:] * self.raised
        return np.concatenate([masses[..., :1], masses[..., 1:] - upper, upper], axis=-1)


class FactorBook(NamedTuple):
    risks: FactorRisks
    rule: FactorRule
    truncation: Truncation
    loans: list[Loans]
    loans_excess: FloatArray
    """By kind, what the cap takes from a loan's mean."""
    others: IntArray
    """The kinds that are rounded to a lattice."""
    sectors: IntArray
    """By kind."""

    @classmethod
    def of(cls, risks: FactorRisks, rule: FactorRule, truncation: Truncation) -> "FactorBook":
        sectors, excess = np.zeros(len(risks.kinds), int), np.zeros(len(risks.kinds))
        sectors[risks.kind_of] = rule.sector_of
        loans = _loans_of(risks, rule, truncation) if _has_loans(risks) else []

        is_other = np.ones(len(risks.kinds), bool)
        for each in loans:
            is_other[risks.kind_of[each.risks]] = False
        for kind in np.flatnonzero(~is_other & (truncation.caps < risks.each(lambda margin: margin.support.high))):
            excess[kind] = excess_above(risks.kind_margins[kind], truncation.caps[kind]).value
        return cls(risks, rule, truncation, loans, excess, np.flatnonzero(is_other), sectors)

    @property
    def sector_count(self) -> int:
        return int(self.sectors.max()) + 1

    @property
    def floor(self) -> float:
        """The least total."""
        return float(self.risks.sizes @ self.truncation.floors)

    @property
    def width(self) -> float:
        """Of all capped totals."""
        return float(self.risks.sizes @ self.truncation.widths)

    @property
    def height(self) -> float:
        """Of the totals up to the top."""
        truncation = self.truncation
        height = min(truncation.top - self.floor, self.width)
        return height if height > 0 else truncation.widest or 1.0

    def states_of(self, kind: int, states: IntArray) -> SplitStates:
        whole = self.risks.kinds[kind]
        return SplitStates(whole.source, whole.split.among(states))


def chances_of_the_ends(risks: FactorRisks, rule: FactorRule) -> FloatArray:
    """Of the least and of the greatest total."""
    lows, highs = np.transpose([margin.support for margin in risks.kind_margins])
    book = FactorBook.of(risks, rule, Truncation(lows, highs, 0.0, np.inf))
    chances = np.zeros(2)
    for batch in rule.batches(np.arange(len(rule.weights)), size=1 + CELLS_AT_ONCE // risks.d):
        products = np.ones((book.sector_count, len(batch.states), 2))
        for kind in book.others:
            products[book.sectors[kind]] *= masses_at_ends_of(book.states_of(kind, batch.states)) ** risks.sizes[kind]
        for loans in book.loans:
            masses, is_greatest = loans.masses(batch.states), loans.heights == loans.heights[:, -1:]
            products[loans.sector, :, 0] *= masses[..., 0].prod(axis=1)
            products[loans.sector, :, 1] *= np.einsum("sjv,jv->sj", masses, is_greatest).prod(axis=1)
        chances += batch.mix(products).real
    return chances


def _has_loans(risks: FactorRisks) -> bool:
    """Whether closed forms, risk by risk, cost less than an FFT for each kind."""
    kinds = len(few_valued(risks.unsplit).kinds)
    is_a_small_book = risks.discrete and kinds >= _FEWEST_LOANS and risks.d <= _RISKS_TO_A_KIND * kinds
    return is_a_small_book or has_many_few_valued_kinds(risks.unsplit)


def _loans_of(risks: FactorRisks, rule: FactorRule, truncation: Truncation) -> list[Loans]:
    """A risk under a condition of its own has another split, and is left out."""
    few = few_valued(risks.unsplit)
    splits = [risks.kinds[kind].split for kind in few.kinds]
    rows = np.flatnonzero([isinstance(split, FactorSplit) for split in splits])
    if not len(rows) or few.values.shape[1] < 2:
        return []
    nodes = cast(FactorSplit, splits[rows[0]]).states
    loading = np.array([[cast(FactorSplit, splits[row]).loading] for row in rows])
    chances, kinds = few.chances[rows], few.kinds[rows]
    cdf, sf = np.cumsum(chances, axis=1)[:, :-1], np.cumsum(chances[:, ::-1], axis=1)[:, -2::-1]
    scores, heights = nodes.scores(cdf, sf), few.capped(truncation.caps[few.kinds]).heights[rows]

    row_of_kind = np.full(len(risks.kinds), -1)
    row_of_kind[kinds] = np.arange(len(kinds))
    row_of = row_of_kind[risks.kind_of]

    def in_sector(sector: int) -> Loans:
        members = np.flatnonzero((row_of >= 0) & (rule.sector_of == sector))
        own = row_of[members]
        return Loans(sector, members, nodes, scores[own], loading[own], few.floors[rows][own], heights[own])

    return [in_sector(sector) for sector in np.unique(rule.sector_of[row_of >= 0]).tolist()]
