"""A source is all that an estimator knows of the draws. The plain one is here; every other is a subclass."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler
from gfgm_sim.simulation.covers import CoverPart
from gfgm_sim.simulation.rare.shifts import Shifts

_MOST_KEPT_CELLS = 2**16
"""A run of no more risks times draws keeps its blocks for the second pass: they cost more to set up than to hold."""


class Block(NamedTuple):
    total: FloatArray
    loss: FloatArray
    """One row for each risk. Where only the total was asked for, there may be no rows."""
    weight: FloatArray | None = None
    """Likelihood ratios, unless the draws follow the model itself."""
    replicate: int = 0
    left_out: int = 0
    """How many further draws the block stands for, whose totals are too low to be of interest."""


@dataclass(frozen=True, eq=False)
class Source:
    """Independent draws from the model: those that ``Portfolio.sample`` gives for the seed.

    Attributes:
        replicates: With 1 the draws are independent. Otherwise only the replicates are, and errors come from them.
        cover: Where it is set, the blocks hold this function of the total in place of the total.
    """

    sampler: BlockSampler
    seed: int
    n: int
    block_size: int
    replicates: int = 1
    cover: CoverPart | None = None
    _kept: dict[int, Block] = field(default_factory=dict)

    weighted = False
    skips = False

    @property
    def blocks(self) -> int:
        return divide_up(self.n, self.block_size)

    @property
    def support(self) -> Interval:
        """Of what the blocks hold as their totals."""
        return self.cover.support(self.sampler.risks) if self.cover else self.sampler.risks.support

    def length(self, index: int) -> int:
        return min(self.block_size, self.n - index * self.block_size)

    def block(self, index: int) -> Block:
        """A block's totals."""
        block = self._block(index, losses=False)
        total = self.cover(block.total) if self.cover else block.total
        return block._replace(total=total, replicate=index % self.replicates)

    def with_losses(self, index: int, least_total: float) -> Iterator[Block]:
        """A block with each risk's loss, in slices. Draws below that total may be left out."""
        yield self._block(index, losses=True)._replace(replicate=index % self.replicates)

    def as_drawn(self, outcomes: Shifts, by_kind: bool) -> Shifts:
        """Outcomes with how often this source draws them. Their rows are kinds of risk, or else the whole book."""
        return outcomes

    def _block(self, index: int, losses: bool) -> Block:
        shape = (self.sampler.risks.d, self.length(index))
        if self.n * self.sampler.risks.d > _MOST_KEPT_CELLS:
            return self._draw(index, np.empty(shape) if losses else NO_LOSSES)
        if index not in self._kept:
            self._kept[index] = self._draw(index, np.empty(shape))
        return self._kept[index]

    def _draw(self, index: int, loss: FloatArray) -> Block:
        """It fills ``loss``, unless that has no rows."""
        total = np.empty(self.length(index))
        self.sampler.draw(self.seed, index, total, loss)
        return Block(total, loss)


def divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
