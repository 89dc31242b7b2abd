"""The source for a book of rare losses, such as loans. It draws what the risks have in common, and then skips."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gfgm_sim.numerics.types import WordArray
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler, Skipper, SparseDraws
from gfgm_sim.sampling.streams import block_streams
from gfgm_sim.simulation.per_book import once_per_book
from gfgm_sim.simulation.sources import Block, Source
from gfgm_sim.support.words import random_words

Spread: TypeAlias = Callable[[WordArray, int, np.random.Generator], None]
"""Moves the random words of the block with this number, so that they lie more evenly."""


@once_per_book
def skipper_of(sampler: BlockSampler) -> Skipper | None:
    return sampler.skipper()


@dataclass(frozen=True, eq=False, kw_only=True)
class Skipping(Source):
    skipper: Skipper
    spread: Spread | None = None

    skips = True

    def with_losses(self, index: int, least_total: float) -> Iterator[Block]:
        drawn, size = self._skip(index), self.sampler.block_size
        wanted = np.flatnonzero(drawn.total >= least_total)
        left_out = len(drawn.total) - len(wanted)
        for draws in np.split(wanted, range(size, len(wanted), size)):
            yield Block(drawn.total[draws], drawn.losses(draws), replicate=index % self.replicates, left_out=left_out)
            left_out = 0

    def _block(self, index: int, losses: bool) -> Block:
        return Block(self._skip(index).total, NO_LOSSES)

    def _skip(self, index: int) -> SparseDraws:
        stream, rng = block_streams(self.seed, index)
        words = random_words(stream, self.skipper.words, self.length(index))
        if self.spread:
            self.spread(words, index, rng)
        return self.skipper.draw(self.sampler, words, stream, rng)
