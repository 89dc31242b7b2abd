"""A limit for any distortion: branch and bound on the sf, in a linear program that every law of the class satisfies.

The layers are grouped into a few dozen *blocks*. The unknowns are the means of the sf and of ``g(sf)`` in each, and the
premium at the top. Lines below ``g`` tie the second to the first, and the closer the sf is known the better they fit.

Under every law, the means of the sf fall from block to block, sum to premiums between the least and the greatest, and
obey the bound of each program solved so far. The least integral under these rows is a lower limit, read off the duals;
the upper one is the same for ``-g``. A branch asks whether the sf at a block's edge is below a level.
"""

import heapq
import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.frank_wolfe import BestMixture
from gfgm_sim.bounds.distorted.layers import Layers
from gfgm_sim.bounds.distorted.sf_limits import SfLimits
from gfgm_sim.bounds.end import End
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray, IntArray

_BLOCKS = 48
_SAMPLES = np.linspace(0, 1, 2049)
"""Of ``g``, across a block's range."""
_LINES = np.linspace(0, len(_SAMPLES) - 2, 7).astype(int)
"""The samples at which a line touches the hull."""
_MOST_SOLVES = 60
_CUTS_IN_A_ROW = 3
_WORTH_CUTTING = 0.03
"""A cut that closes less than this share of a branch's gap is followed by branching."""
_LEAST_MISS = 1e-3
_LEAST_SPLIT = 2e-3
"""Shares of all misses, and of a block's range, below which a split would change nothing."""
_INFEASIBLE = 2


class _Lines(NamedTuple):
    slopes: FloatArray
    intercepts: FloatArray


class _Relaxed(NamedTuple):
    limit: float
    means: FloatArray
    heights: FloatArray
    slopes: FloatArray
    """By block, those of the lines that hold the solution up."""


@dataclass(order=True)
class _Branch:
    """The laws whose sf lies within these ranges at the blocks' edges. The limit is signed, so that it is a least."""

    limit: float
    low: FloatArray = field(compare=False)
    high: FloatArray = field(compare=False)


class Branching:
    def __init__(
        self, layers: Layers, sf_limits: SfLimits, distortion: Distortion, end: End, best: BestMixture
    ) -> None:
        self._layers, self._distortion, self._end, self._best = layers, distortion, end, best
        chosen = self._chosen_edges(sf_limits)
        self._edges, self._root = (
            sf_limits.edges[chosen],
            _Branch(-math.inf, sf_limits.low[chosen], sf_limits.high[chosen]),
        )
        self._widths = np.diff(layers.edges[self._edges])
        self._is_exact = all(range_.coarse is None for range_ in layers.ranges)
        self._lines = lru_cache(maxsize=None)(self._lines_below)
        # Each cut is a row over the means and the premium at the top, and a number that it cannot fall short of.
        self._cuts, self._floors, self._premium_at_the_top = list[FloatArray](), list[float](), (0.0, 0.0)
        if (premiums := sf_limits.premiums).is_finite:
            least, most = premiums.least[self._edges], premiums.most[self._edges]
            rows = np.triu(np.tile(np.append(self._widths, 1), (len(least), 1)))
            self._cuts, self._floors = [*rows, *-rows], [*least, *-most]
            self._premium_at_the_top = (0.0, max(most[-1], 0.0))

    def _chosen_edges(self, sf_limits: SfLimits) -> IntArray:
        """A block's error goes with its width times the change of ``g`` across it, so the roots of that are evened."""
        own = np.append(self._best.sf, 0)[sf_limits.edges]
        changes = [np.abs(np.diff(self._distortion.g(sf))) for sf in (sf_limits.low, sf_limits.high, own)]
        widths = np.diff(self._layers.edges[sf_limits.edges])
        progress = np.append(0, np.cumsum(np.sqrt(widths * (changes[0] + changes[1] + 4 * changes[2]))))
        evened = np.searchsorted(progress, np.linspace(0, progress[-1], _BLOCKS)[1:])
        outer = [0, np.searchsorted(progress, 0, side="right") - 1, len(progress) - 1]
        end_of_pricing = np.searchsorted(sf_limits.edges, self._layers.priced_layers)
        return np.unique(np.concatenate([outer, evened.clip(max=len(progress) - 1), [end_of_pricing]]))

    def limit(self, gap: float, programs: int, budget: Budget) -> float:
        """On the measure within the layers. The weakest branch is cut while that pays, and is then split."""
        sign, branches, cuts_in_a_row = self._end.sign, [self._root], 0
        for solves in range(_MOST_SOLVES):
            target = sign * self._best.value - gap
            if not branches or branches[0].limit >= target or (solves and budget.spent):
                break
            branch = heapq.heappop(branches)
            relaxed = self._solve(branch)
            if relaxed is None:
                continue
            branch.limit = max(branch.limit, relaxed.limit)
            was_cut = cuts_in_a_row > 0
            if branch.limit < target and programs > 0 and cuts_in_a_row < _CUTS_IN_A_ROW:
                programs -= 1
                if self._cut(relaxed, budget) > _WORTH_CUTTING * (target - branch.limit):
                    cuts_in_a_row += 1
                    heapq.heappush(branches, branch)
                    continue
            cuts_in_a_row = 0
            parts = self._split(branch, relaxed) if branch.limit < target else [branch]
            for part in parts:
                heapq.heappush(branches, part)
            if branches[0] is branch and not was_cut:  # Nothing more can be done for the weakest branch.
                break
        return sign * min([sign * self._best.value, *(branch.limit for branch in branches)])

    def _cut(self, relaxed: _Relaxed, budget: Budget) -> float:
        """No law does better in the direction of the solution's slopes. Returns by how much the solution does."""
        layers = self._layers
        slopes = np.where(self._edges[1:] <= layers.priced_layers, relaxed.slopes, 0)
        least = layers.least_integral(np.repeat(slopes, np.diff(self._edges)), budget)
        self._best.offer(least.law)
        errors = layers.at_edges([range_.errors(least.law or self._best.law) for range_ in layers.ranges])
        floor = least.bound - np.abs(np.diff(slopes, prepend=0, append=0)) @ errors[self._edges]
        self._cuts.append(np.append(slopes * self._widths, 0))
        self._floors.append(float(floor))
        return float(floor - (slopes * self._widths) @ relaxed.means)

    def _split(self, branch: _Branch, relaxed: _Relaxed) -> list[_Branch]:
        """Near the middle of the blocks where the lines flatter ``g``, the sf is either below a level or above it."""
        misses = (self._widths * (self._end.sign * self._distortion.g(relaxed.means) - relaxed.heights)).clip(min=0)
        flattered = np.flatnonzero(misses > _LEAST_MISS * misses.sum())
        middle = np.searchsorted(np.cumsum(misses), misses.sum() / 2)
        for block in flattered[np.argsort(np.abs(flattered - middle), kind="stable")]:
            level = self._furthest_from_its_chord(branch.low[block + 1], branch.high[block])
            margin = _LEAST_SPLIT * (branch.high[block] - branch.low[block + 1])
            is_one_layer = self._edges[block + 1] - self._edges[block] == 1  # Its sf is then constant.
            places = (
                [(block, block + 1)] if is_one_layer and self._is_exact else [(block, block), (block + 1, block + 1)]
            )
            for below_from, above_until in places:
                if branch.low[above_until] + margin < level < branch.high[below_from] - margin:
                    high, low = branch.high.copy(), branch.low.copy()
                    high[below_from:] = high[below_from:].clip(max=level)
                    low[: above_until + 1] = low[: above_until + 1].clip(min=level)
                    return [_Branch(branch.limit, branch.low, high), _Branch(branch.limit, low, branch.high)]
        return [branch]

    def _furthest_from_its_chord(self, low: float, high: float) -> float:
        """For RVaR that is the kink, and both parts are then linear."""
        levels, lines = low + (high - low) * _SAMPLES[1:-1], self._lines(low, high)
        hull = (np.outer(levels, lines.slopes) + lines.intercepts).max(axis=1)
        return float(levels[np.argmax(self._end.sign * self._distortion.g(levels) - hull)])

    def _lines_below(self, low: float, high: float) -> _Lines:
        """Below the signed ``g``. Between two samples it is monotone, which is all that this relies on."""
        levels = low + (high - low) * _SAMPLES
        values = self._end.sign * self._distortion.g(levels)
        if not high - low > 1e-9 * high:
            return _Lines(np.zeros(1), values.min(keepdims=True))
        hull = optimize.isotonic_regression(np.diff(values) * (len(levels) - 1) / (high - low)).x[_LINES]
        slopes = hull[np.append(True, np.diff(hull) > 1e-6 * np.abs(hull).max())]
        lines = np.outer(slopes, levels)
        gaps = np.minimum(values[:-1], values[1:]) - np.maximum(lines[:, :-1], lines[:, 1:])
        return _Lines(slopes, gaps.min(axis=1))

    def _solve(self, branch: _Branch) -> _Relaxed | None:
        """None if no law is in the branch. The limit comes from the duals, and so holds at any tolerance."""
        count, sign = len(self._widths), self._end.sign
        low, high = branch.low[1:], branch.high[:-1]
        lines = [self._lines(*ends) for ends in zip(low.tolist(), high.tolist(), strict=True)]
        slopes, intercepts = map(np.concatenate, zip(*lines, strict=True))
        block_of = np.repeat(np.arange(count), [len(each.slopes) for each in lines])

        of_means, of_heights = np.eye(count, 2 * count + 1), np.eye(count, 2 * count + 1, count + 1)
        above_lines = of_heights[block_of] - slopes[:, None] * of_means[block_of]
        cuts = np.pad(np.reshape(self._cuts, (-1, count + 1)), ((0, 0), (0, count)))
        rows = np.vstack([above_lines, of_means[:-1] - of_means[1:], cuts])
        floors = np.concatenate([intercepts, np.zeros(count - 1), self._floors])
        heights = np.sort(sign * self._distortion.g(np.column_stack([low, high])), axis=1)
        ranges = np.vstack([np.column_stack([low, high]), self._premium_at_the_top, heights])
        costs = np.append(np.zeros(count + 1), self._widths)

        # The tail spans many orders of size, so unknowns, rows and costs are all brought near to 1.
        sizes = np.abs(ranges).max(axis=1) + TINY
        rows, ranges, costs = rows * sizes, ranges / sizes[:, None], costs * sizes
        row_sizes, scale = np.maximum(np.abs(rows).max(axis=1), np.abs(floors)) + TINY, costs.max()
        rows, floors = rows / row_sizes[:, None], floors / row_sizes
        found = optimize.linprog(
            costs / scale, sparse.csr_array(-rows), -floors, bounds=ranges, options={"presolve": False}
        )
        if found.status == _INFEASIBLE and branch is not self._root:
            return None
        duals = (-found.ineqlin.marginals).clip(min=0) * scale if found.success else np.zeros(len(floors))
        least = duals @ floors + ((costs - duals @ rows)[:, None] * ranges).min(axis=1).sum()
        solution = (found.x if found.success else ranges.mean(axis=1)) * sizes
        means = solution[:count].clip(0, 1)
        # Where a block sits on a kink, the duals say how its two lines share the load.
        pulls = (duals / row_sizes)[: len(slopes)] * slopes
        return _Relaxed(
            limit=sign * self._layers.edges[0] + float(least),
            means=means,
            heights=solution[count + 1 :],
            slopes=np.bincount(block_of, pulls, count) / self._widths,
        )
