"""Every outcome of the indicators, as far as the total can tell them apart.

A *cell* says how many risks of each group are on. The risks are dealt into a left and a right half, and a cell is a
pair of an outcome of each. So the cells form a matrix, and a cost for all of them comes from two small tables.
"""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.atomic import with_p
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.polytopes import mean_count, two_counts
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.bounds.linear.program import Program, RowMinima, Solution
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import CELLS_IN_CACHE
from gfgm_sim.numerics.types import FloatArray, IntArray

MOST_CELLS = 2**22
"""A matrix of costs then takes 32 MB."""
_LARGEST_UNSPLIT_GROUP = 16
"""Splitting a smaller group between the halves would save nothing."""


class Half(NamedTuple):
    sizes: FloatArray
    """How many risks of each group it holds."""
    counts: FloatArray
    """One row for each way that they can be on."""

    def row_of(self, counts: IntArray) -> int:
        """Its part of a cell in which each group is wholly on or wholly off."""
        own = np.minimum(counts, self.sizes)
        return int((self.counts == own).all(axis=1).argmax())


class PairRows(NamedTuple):
    """Ranges for the chance that two different risks, one of the group ``first`` and one of ``second``, are both on."""

    first: IntArray
    second: IntArray
    lower: FloatArray
    upper: FloatArray


NO_PAIRS = PairRows(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))


def few_enough(sizes: IntArray) -> bool:
    """Whether groups of these sizes have at most ``MOST_CELLS`` cells. Their product itself could overflow."""
    return bool(np.log2(sizes + 1).sum() <= math.log2(MOST_CELLS) + 1e-9)


class Cells(Program):
    """The class of laws as a linear program, with a column for each cell.

    A row for each group fixes the mean share of its risks that are on, which is its ``p``. Then come the rows for
    ``pairs``; with any of those, each group must be a single risk, or else there is only one group.

    Attributes:
        members: One risk of each group.
        sizes: How many risks each group has.
    """

    def __init__(self, group_of: IntArray, p: FloatArray, pairs: PairRows = NO_PAIRS) -> None:
        self._group_of, self._p, self._pairs = group_of, p, pairs
        _, self.members, self.sizes = np.unique(group_of, return_index=True, return_counts=True)
        self.left, self.right = _halves(self.sizes)
        self._within_group = pairs.first == pairs.second
        self._pair_counts = self.sizes[pairs.first] * (self.sizes[pairs.second] - self._within_group)
        group_p = p[self.members]
        self.lower = np.append(group_p, pairs.lower)
        self.upper = np.append(group_p, pairs.upper)
        self.feasible = self._comonotone_columns(group_p)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left.counts), len(self.right.counts)

    def counts(self, columns: IntArray) -> FloatArray:
        """How many risks are on, by cell and group."""
        left, right = np.divmod(columns, len(self.right.counts))
        return self.left.counts[left] + self.right.counts[right]

    def halves_by_risk(self) -> tuple[Half, Half]:
        """With each risk as a group. The left half holds a group's first risks, and a half's first risks are on."""

        def by_risk(half: Half, seats: FloatArray) -> Half:
            is_held = (seats >= 0) & (seats < half.sizes[self._group_of])
            is_on = is_held & (seats < half.counts[:, self._group_of])
            return Half(is_held.astype(float), is_on.astype(float))

        seats = self._seats().astype(float)
        return by_risk(self.left, seats), by_risk(self.right, seats - self.left.sizes[self._group_of])

    def _seats(self) -> IntArray:
        """Each risk's place in its group."""
        seats = np.empty(len(self._p), int)
        seats[np.argsort(self._group_of, kind="stable")] = np.concatenate([np.arange(n) for n in self.sizes])
        return seats

    def features(self, columns: IntArray) -> FloatArray:
        counts = self.counts(columns)
        pairs_on = counts[:, self._pairs.first] * (counts[:, self._pairs.second] - self._within_group)
        return np.hstack([counts / self.sizes, pairs_on / self._pair_counts])

    def scores(self, slopes: FloatArray) -> FloatArray:
        """``counts @ slopes`` for every cell."""
        return np.add.outer(self.left.counts @ slopes, self.right.counts @ slopes)

    def priced(self, duals: FloatArray) -> FloatArray:
        groups = len(self.sizes)
        group_duals, pair_duals = duals[:groups], duals[groups:]
        values = self.scores(group_duals / self.sizes)
        if len(pair_duals):
            # The pairs add a quadratic form in left + right: one term within each half, and one across.
            form = np.zeros((groups, groups))
            np.add.at(form, (self._pairs.first, self._pairs.second), pair_duals / self._pair_counts)
            own = form.diagonal()  # No risk makes a pair with itself.
            left, right = self.left.counts, self.right.counts
            within_left = ((left @ form - own) * left).sum(axis=1)
            within_right = ((right @ form - own) * right).sum(axis=1)
            values += np.add.outer(within_left, within_right)
            values += left @ (form + form.T) @ right.T
        return values

    def least_in_rows(self, costs: FloatArray, duals: FloatArray) -> RowMinima:
        """Without pairs a price is the left half's plus the right's, and the left's is the same all along a row."""
        if len(self._pairs.first):
            return super().least_in_rows(costs, duals)
        of_left, of_right = (half.counts @ (duals / self.sizes) for half in (self.left, self.right))
        blocks = chunks(len(of_left), len(of_right), CELLS_IN_CACHE)
        places = np.concatenate([(costs[rows] - of_right).argmin(axis=1) for rows in blocks])
        return RowMinima(places, costs[np.arange(len(places)), places] - of_right[places] - of_left)

    def law(self, solution: Solution) -> Law:
        """A law of the indicators under which the cells have the solution's weights."""
        counts = self.counts(solution.columns).astype(int)
        if len(self.sizes) == 1:
            return self._exchangeable_law(counts.ravel(), solution.weights)
        return self._law_by_turns(counts, solution.weights)

    def _exchangeable_law(self, counts: IntArray, weights: FloatArray) -> Law:
        """Without pairs a vertex has two counts. By the solver's tolerance, all may be on one side of the mean."""
        d = len(self._p)
        mean = mean_count(d, self._p[0])
        fewest = min(int(counts.min()), math.floor(mean))
        most = max(int(counts.max()), math.ceil(mean))
        if not len(self._pairs.first):
            return two_counts(d, mean, fewest, most)
        pmf = np.bincount(counts, weights / weights.sum(), minlength=d + 1).astype(float)
        reached = float(pmf @ np.arange(d + 1))
        if miss := float(mean) - reached:  # A little mass moves to an outermost count, which makes the mean right.
            outermost = most if miss > 0 else fewest
            share = miss / (outermost - reached)
            pmf = (1 - share) * pmf
            pmf[outermost] += share
        return Symmetric(pmf, p=float(self._p[0]))

    def _law_by_turns(self, counts: IntArray, weights: FloatArray) -> Law:
        """Seat each group on a circle, switch on a run of seats, and turn all circles by one uniform angle.

        Each risk of a group is then on equally often. There is an atom for each cell and each arc of angles over
        which no risk changes its seat.
        """
        d = len(self._p)
        circle_sizes = self.sizes[self._group_of]

        changes = np.unique(np.concatenate([np.arange(n + 1) / n for n in self.sizes]))
        arcs = np.diff(changes)
        angles = changes[:-1] + arcs / 2
        seats = (self._seats() + np.outer(angles, circle_sizes).astype(int)) % circle_sizes

        is_on = seats < counts[:, None, self._group_of]  # By cell, arc and risk.
        return with_p(is_on.reshape(-1, d), np.outer(weights, arcs).ravel(), self._p)

    def _comonotone_columns(self, group_p: FloatArray) -> IntArray:
        """The cells of the comonotone law: a group is wholly on while a common uniform is below its ``p``."""
        uniforms = np.append(0, np.unique(group_p))
        cells = (uniforms[:, None] < group_p) * self.sizes
        width = len(self.right.counts)
        return np.array([self.left.row_of(counts) * width + self.right.row_of(counts) for counts in cells])


class _Subgroup(NamedTuple):
    """Some risks of one group, and the counts of them that can be on."""

    group: int
    size: int
    options: IntArray


def _halves(sizes: IntArray) -> tuple[Half, Half]:
    """Deal the parts out, the largest first, each to the half that has fewer outcomes so far."""
    left = right = Half(sizes=np.zeros(len(sizes)), counts=np.zeros((1, len(sizes))))
    for part in sorted(_parts(sizes), key=lambda part: -len(part.options)):
        if len(right.counts) < len(left.counts):
            right = _joined(right, part)
        else:
            left = _joined(left, part)
    return left, right


def _parts(sizes: IntArray) -> list[_Subgroup]:
    """The groups. One that outweighs all the others together is split as a number is into tens and units."""
    parts = [_Subgroup(group, size, np.arange(size + 1)) for group, size in enumerate(sizes.tolist())]
    group, size, _ = parts[int(sizes.argmax())]
    outweighs_the_others = (size + 1) ** 2 > np.prod(sizes + 1.0)
    if size > _LARGEST_UNSPLIT_GROUP and outweighs_the_others:
        base = math.isqrt(size)
        in_tens = (size - base + 1) // base * base  # Leaves enough units to fill the gaps between the tens.
        in_units = size - in_tens
        parts[group] = _Subgroup(group, in_tens, np.arange(0, in_tens + 1, base))
        parts.append(_Subgroup(group, in_units, np.arange(in_units + 1)))
    return parts


def _joined(half: Half, part: _Subgroup) -> Half:
    """Every outcome of the half with every option of the part."""
    groups = len(half.sizes)
    one_risk = np.eye(groups)[part.group]
    counts = half.counts[:, None] + part.options[:, None] * one_risk
    return Half(half.sizes + part.size * one_risk, counts.reshape(-1, groups))
