"""The whole law of the drawn totals, in a fixed number of bins.

The edges follow the first draws, and go on geometrically to both sides. A value that repeats gets a bin of its own.
"""

import numpy as np
from scipy.special import expit

from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.drawn_law import BinSums, DrawnLaw
from gfgm_sim.simulation.sources import Block, Source

_PILOT_DRAWS = 2**13
_MOST_OF_RUN = 1 / 8
"""The draws that set the edges are made twice, so they are kept to this share of the blocks."""
_PILOT_LEVELS = np.union1d(np.linspace(0, 1, 257), expit(np.linspace(-9, 9, 129)))
_BINS_BETWEEN_LEVELS = 4
_OUTER_EDGES = 2 ** np.arange(-3, 24, 1 / 24)
"""Distances from the median, in ranges of the first draws. Each is 3% beyond the last."""


def edges_for(source: Source, spread: float) -> FloatArray:
    """Each bin holds its lower edge. ``spread`` sets the scale where the first draws are all alike."""
    blocks = max(min(_PILOT_DRAWS // source.block_size, int(_MOST_OF_RUN * source.blocks)), 1)
    pilot = np.concatenate([source.block(index).total for index in range(blocks)])
    knots = np.unique(np.quantile(pilot, _PILOT_LEVELS, method="inverted_cdf"))
    between = np.linspace(knots[:-1], knots[1:], _BINS_BETWEEN_LEVELS, endpoint=False).ravel()

    values, counts = np.unique(pilot, return_counts=True)
    atoms = values[counts > 1]
    distances = (np.ptp(pilot) or spread) * _OUTER_EDGES
    median = np.median(pilot)
    parts = [knots, between, atoms, np.nextafter(atoms, np.inf), median - distances, median + distances]
    return np.unique(np.concatenate(parts))


class Histogram:
    def __init__(self, edges: FloatArray, replicates: int, step: float) -> None:
        self._edges, self._replicates, self._step = edges, replicates, step
        self._origins = np.append(edges[0], edges)
        self.draws = np.zeros(replicates)
        bins = len(self._origins)
        self.sums = BinSums(
            origin=self._origins,
            hits=np.zeros(bins),
            weight=np.zeros((replicates, bins)),
            offset=np.zeros((replicates, bins)),
            squared_weight=np.zeros(bins),
            least=np.full(bins, np.inf),
            greatest=np.full(bins, -np.inf),
        )
        self._law: DrawnLaw | None = None

    def fresh(self) -> "Histogram":
        return Histogram(self._edges, self._replicates, self._step)

    def add(self, block: Block) -> None:
        if block.weight is None:
            total, weight = np.sort(block.total), np.ones(len(block.total))
        else:
            order = np.argsort(block.total, kind="stable")
            total, weight = block.total[order], block.weight[order]
        bounds = np.concatenate([[0], total.searchsorted(self._edges), [len(total)]])
        bins = np.flatnonzero(np.diff(bounds))
        starts, counts = bounds[bins], np.diff(bounds)[bins]
        offsets = total - self._origins[bins].repeat(counts)

        sums = self.sums
        sums.hits[bins] += counts
        sums.weight[block.replicate, bins] += np.add.reduceat(weight, starts)
        sums.offset[block.replicate, bins] += np.add.reduceat(weight * offsets, starts)
        sums.squared_weight[bins] += np.add.reduceat(weight * weight, starts)
        sums.least[bins] = np.minimum(sums.least[bins], total[starts])
        sums.greatest[bins] = np.maximum(sums.greatest[bins], total[starts + counts - 1])
        self.draws[block.replicate] += len(total)
        self._law = None

    def merge(self, other: "Histogram") -> None:
        mine, theirs = self.sums, other.sums
        mine.hits[:] += theirs.hits
        mine.weight[:] += theirs.weight
        mine.offset[:] += theirs.offset
        mine.squared_weight[:] += theirs.squared_weight
        np.minimum(mine.least, theirs.least, out=mine.least)
        np.maximum(mine.greatest, theirs.greatest, out=mine.greatest)
        self.draws += other.draws
        self._law = None

    @property
    def law(self) -> DrawnLaw:
        """Of the draws so far."""
        if self._law is None:
            is_used = self.sums.squared_weight > 0
            used = BinSums(*(column[..., is_used] for column in self.sums))
            self._law = DrawnLaw(used, self.draws.copy(), self._step)
        return self._law
