"""Every outcome of the indicators, as far as the total can tell them apart.

A cell says how many risks of each group are on. Cells are sums of a left and a right half, so a cost for all
of them is one matrix product of two small tables.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.atomic import with_p
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.polytopes import mean_count, two_counts
from gfgm_sim.bounds.linear.program import Program, Solution
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import chunks, real_matmul

MOST_CELLS = 2**22
_TABLE_CELLS = 2**24


class Half(NamedTuple):
    sizes: Array
    """How many risks of each group it holds."""
    counts: Array
    """One row for each way that they can be on."""


class PairRows(NamedTuple):
    """Ranges for ``P(I_first = I_second = 1)``."""

    first: Array
    second: Array
    lower: Array
    upper: Array


NO_PAIRS = PairRows(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))


def few_enough(sizes: Array) -> bool:
    return bool(np.log2(sizes + 1).sum() <= math.log2(MOST_CELLS) + 1e-9)


class Cells(Program):
    """The class of laws as a linear program. With rows for pairs, each group must be a single risk."""

    def __init__(self, group_of: Array, p: Array, pairs: PairRows = NO_PAIRS) -> None:
        self._group_of, self._p, self.pairs = group_of, p, pairs
        _, self.members, self.sizes = np.unique(group_of, return_index=True, return_counts=True)
        self.left, self.right = _halves(self.sizes)
        shares = p[self.members]
        self.lower, self.upper = np.append(shares, pairs.lower), np.append(shares, pairs.upper)
        comonotone = (np.append(0, np.unique(shares))[:, None] < shares) * self.sizes
        self.feasible = np.array([self._column(counts) for counts in comonotone])

    def counts(self, columns: Array) -> Array:
        left, right = np.divmod(columns, len(self.right.counts))
        return self.left.counts[left] + self.right.counts[right]

    def features(self, columns: Array) -> Array:
        on = self.counts(columns) / self.sizes
        return np.hstack([on, on[:, self.pairs.first] * on[:, self.pairs.second]])

    def scores(self, slopes: Array) -> Array:
        """``counts @ slopes`` for every cell."""
        return np.add.outer(self.left.counts @ slopes, self.right.counts @ slopes)

    def priced(self, duals: Array) -> Array:
        groups = len(self.sizes)
        result = self.scores(duals[:groups] / self.sizes)
        if len(duals) > groups:
            form = np.zeros((groups, groups))
            np.add.at(form, (self.pairs.first, self.pairs.second), duals[groups:])
            left, right = self.left.counts, self.right.counts
            result += np.add.outer(((left @ form) * left).sum(axis=1), ((right @ form) * right).sum(axis=1))
            result += left @ (form + form.T) @ right.T
        return result

    def law(self, solution: Solution) -> Law:
        counts, d = self.counts(solution.columns).astype(int), len(self._p)
        if len(self.sizes) == 1:
            # Within the solver's tolerance, all its counts may lie on one side of the mean.
            mean = mean_count(d, self._p[0])
            return two_counts(d, mean, min(counts.min(), math.floor(mean)), max(counts.max(), math.ceil(mean)))
        # Within each group, a run of ones slides around a circle, so that each risk has its turn.
        rank = np.empty(d, int)
        rank[np.argsort(self._group_of, kind="stable")] = np.concatenate([np.arange(n) for n in self.sizes])
        turns = np.unique(np.concatenate([np.arange(n + 1) / n for n in self.sizes]))
        size = self.sizes[self._group_of]
        places = (rank + (np.outer(turns[:-1] + np.diff(turns) / 2, size)).astype(int)) % size
        support = (places < counts[:, None, self._group_of]).reshape(-1, d)
        return with_p(support, np.outer(solution.weights, np.diff(turns)).ravel(), self._p)

    def _column(self, counts: Array) -> int:
        left, right = (
            int((half.counts == np.minimum(counts, half.sizes)).all(axis=1).argmax())
            for half in (self.left, self.right)
        )
        return left * len(self.right.counts) + right


class CellCosts:
    """``E[w(S) | cell]`` for all cells at once."""

    def __init__(self, cells: Cells, scheme: Scheme) -> None:
        self._cells, self._scheme = cells, scheme
        rows = len(cells.left.counts) + len(cells.right.counts)
        self._points = list(chunks(scheme.logs.shape[-1], rows, _TABLE_CELLS))
        self._tables = self._halves(self._points[0])

    def __call__(self, weights: Array) -> Array:
        dual = self._scheme.dual(weights)
        return reduce(np.add, (self._product(k, dual[points]) for k, points in enumerate(self._points)))

    def _product(self, k: int, dual: Array) -> Array:
        left, right = self._halves(self._points[k]) if k else self._tables
        return (left * dual).view(float) @ right.view(float).T

    def _halves(self, points: slice) -> tuple[Array, Array]:
        logs = self._scheme.logs[self._scheme.kinds[self._cells.members], :, points]
        left, right = (
            np.exp(real_matmul(half.sizes - half.counts, logs[:, 0]) + real_matmul(half.counts, logs[:, 1]))
            for half in (self._cells.left, self._cells.right)
        )
        return left, right.conj()


def _halves(sizes: Array) -> tuple[Half, Half]:
    """Deal the groups out evenly. A group that outweighs all the others is split into tens and units."""
    parts = [(group, size, np.arange(size + 1)) for group, size in enumerate(sizes)]
    group, size, _ = parts[sizes.argmax()]
    if size > 16 and (size + 1) ** 2 > np.prod(sizes + 1.0):
        unit = math.isqrt(size)
        coarse = (size - unit + 1) // unit * unit
        parts[group] = (group, coarse, np.arange(0, coarse + 1, unit))
        parts.append((group, size - coarse, np.arange(size - coarse + 1)))
    halves = [Half(np.zeros(len(sizes)), np.zeros((1, len(sizes))))] * 2
    for group, size, options in sorted(parts, key=lambda part: -len(part[2])):
        side = int(len(halves[1].counts) < len(halves[0].counts))
        unit_row = np.eye(len(sizes))[group]
        counts = halves[side].counts[:, None] + options[:, None] * unit_row
        halves[side] = Half(halves[side].sizes + size * unit_row, counts.reshape(-1, len(sizes)))
    return halves[0], halves[1]
