"""Where an estimator's draws come from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, WordArray
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler, Sampler
from gfgm_sim.sampling.skipping import RareDraws, Skipper, skipper_for
from gfgm_sim.sampling.streams import block_seed, open_stream
from gfgm_sim.simulation.covers import Side
from gfgm_sim.simulation.outcomes import Outcomes
from gfgm_sim.simulation.per_book import once_per_book
from gfgm_sim.support.words import random_words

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


class Plain:
    """Independent draws from the model. Unless they skip, they are those that ``Portfolio.sample`` gives for the seed.

    Attributes:
        skipper: For a book of rare losses, what skips from one to the next.
    """

    replicates = 1
    """With 1 the draws are independent. Otherwise only the replicates are, and errors come from them."""
    weighted = False
    may_skip = True
    side: Side | None = None
    """Where it is set, this function of the total stands in the blocks in place of the total."""

    def __init__(self, sampler: BlockSampler, seed: int, n: int, levels: list[float]) -> None:
        self.sampler, self.seed, self.n = sampler, seed, n
        self.skipper = _skipper(sampler) if self.may_skip else None
        self.block_size = (self.skipper or sampler).block_size
        self._kept: dict[int, Block] = {}

    @property
    def blocks(self) -> int:
        return divide_up(self.n, self.block_size)

    @property
    def support(self) -> Interval:
        """Of what the blocks hold as their totals."""
        return self.side.support(self.sampler.risks) if self.side else self.sampler.risks.support

    def as_drawn(self, outcomes: Outcomes, by_kind: bool) -> Outcomes:
        """Outcomes with how often this source draws them. Their rows are kinds of risk, or else the whole book."""
        return outcomes

    def block(self, index: int) -> Block:
        """A block's totals."""
        block = Block(self._skip(index).total, NO_LOSSES) if self.skipper else self._whole(index, losses=False)
        total = self.side(block.total) if self.side else block.total
        return block._replace(total=total, replicate=index % self.replicates)

    def with_losses(self, index: int, least_total: float) -> Iterator[Block]:
        """A block with each risk's loss, in pieces. Draws below that total may be left out."""
        replicate = index % self.replicates
        if not self.skipper:
            yield self._whole(index, losses=True)._replace(replicate=replicate)
            return
        drawn, size = self._skip(index), self.sampler.block_size
        wanted = np.flatnonzero(drawn.total >= least_total)
        left_out = len(drawn.total) - len(wanted)
        for draws in np.split(wanted, range(size, len(wanted), size)):
            yield Block(drawn.total[draws], drawn.losses(draws), replicate=replicate, left_out=left_out)
            left_out = 0

    def _length(self, index: int) -> int:
        return min(self.block_size, self.n - index * self.block_size)

    def _whole(self, index: int, losses: bool) -> Block:
        """A block in which every risk is drawn."""
        d, n = self.sampler.risks.d, self._length(index)
        if self.n * d > _MOST_KEPT_CELLS:
            return self._draw(index, n, np.empty((d, n)) if losses else NO_LOSSES)
        if index not in self._kept:
            self._kept[index] = self._draw(index, n, np.empty((d, n)))
        return self._kept[index]

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        total = np.empty(n)
        self.sampler.draw(self.seed, index, total, loss)
        return Block(total, loss)

    def _skip(self, index: int) -> RareDraws:
        assert self.skipper and isinstance(self.sampler, Sampler)
        stream, rng = self._streams(index)
        words = random_words(stream, self.skipper.words, self._length(index))
        self._spread(words, index, rng)
        return self.skipper.draw(self.sampler, words, stream, rng)

    def _spread(self, words: WordArray, index: int, rng: np.random.Generator) -> None:
        """Move a block's random words so that they lie more evenly, if that is the method."""

    def _streams(self, index: int) -> tuple[WordArray, np.random.Generator]:
        """A block's stream of words, and a generator for its other choices."""
        seed = block_seed(self.seed, index)
        return open_stream(seed), np.random.Generator(np.random.SFC64(seed.spawn(1)[0]))


@once_per_book
def _skipper(sampler: BlockSampler) -> Skipper | None:
    return skipper_for(sampler) if isinstance(sampler, Sampler) else None


def divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
