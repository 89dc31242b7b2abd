"""Where an estimator's draws come from."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler, Sampler
from gfgm_sim.sampling.streams import block_seed, open_stream, random_words
from gfgm_sim.simulation.covers import Side
from gfgm_sim.simulation.outcomes import Outcomes
from gfgm_sim.support.numerics import Interval
from gfgm_sim.support.types import FloatArray, WordArray

_REPLICATES = 64
"""With so many, their scatter gives a standard error for which 1.96 is nearly the right multiple."""
_MOST_KEPT_CELLS = 2**16
"""A run of no more risks times draws keeps its blocks for the second pass: they cost more to set up than to hold."""


class Block(NamedTuple):
    total: FloatArray
    loss: FloatArray
    """One row for each risk. Where only the total was asked for, there may be no rows."""
    weight: FloatArray | None = None
    """Likelihood ratios, unless the draws follow the model itself."""
    replicate: int = 0


class Plain:
    """Independent draws from the model: the same ones that ``Portfolio.sample`` gives for the seed."""

    replicates = 1
    """With 1 the draws are independent. Otherwise only the blocks are, and errors come from replicates."""
    weighted = False
    side: Side | None = None
    """Where it is set, this function of the total stands in the blocks in place of the total."""

    def __init__(self, sampler: BlockSampler, seed: int, n: int, levels: list[float]) -> None:
        self.sampler, self.seed, self.n = sampler, seed, n
        self.block_size = sampler.block_size
        self._kept: dict[int, Block] = {}

    @property
    def blocks(self) -> int:
        return _divide_up(self.n, self.block_size)

    @property
    def support(self) -> Interval:
        """Of what the blocks hold as their totals."""
        return self.side.support(self.sampler.risks) if self.side else self.sampler.risks.support

    def as_drawn(self, outcomes: Outcomes, by_kind: bool) -> Outcomes:
        """Outcomes with how often this source draws them. Their rows are kinds of risk, or else the whole book."""
        return outcomes

    def block(self, index: int, losses: bool = False) -> Block:
        block = self._gross_block(index, losses)
        return block._replace(total=self.side(block.total)) if self.side else block

    def _gross_block(self, index: int, losses: bool) -> Block:
        d = self.sampler.risks.d
        n = min(self.block_size, self.n - index * self.block_size)
        if self.n * d > _MOST_KEPT_CELLS:
            return self._draw(index, n, np.empty((d, n)) if losses else NO_LOSSES)
        if index not in self._kept:
            self._kept[index] = self._draw(index, n, np.empty((d, n)))
        return self._kept[index]

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        total = np.empty(n)
        self.sampler.draw(self.seed, index, total, loss)
        return Block(total, loss)

    def _streams(self, index: int) -> tuple[WordArray, np.random.Generator]:
        """A block's stream of words, and a generator for its other choices."""
        seed = block_seed(self.seed, index)
        return open_stream(seed), np.random.default_rng(seed.spawn(1)[0])


class Stratified(Plain):
    """In each block the outcomes of ``I`` come in their due proportions; several choices form a Latin hypercube."""

    sampler: Sampler
    replicates = _REPLICATES

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        super().__init__(sampler, seed, n, levels)
        blocks_in_replicate = _divide_up(n, self.replicates * sampler.block_size)
        blocks = self.replicates * blocks_in_replicate
        self.block_size = _divide_up(n, blocks)
        self.n = self.block_size * blocks

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        law = self.sampler.law
        stream, rng = self._streams(index)
        words = random_words(stream, law.words, n)
        leading = words[: law.leading_words]
        strata = rng.permuted(np.tile(np.arange(n, dtype=np.uint64), (len(leading), 1)), axis=1)
        stratum_width = np.uint64((2**64 - 1) // n)
        leading[:] = strata * stratum_width + leading // np.uint64(n)
        states = law.draw(words)
        total = self.sampler.transform(states, random_words(stream, law.d, n), loss)
        return Block(total, loss, replicate=index % self.replicates)


class Sobol(Plain):
    """Each block is a freshly scrambled Sobol' net, over the indicators and the losses together."""

    sampler: Sampler
    replicates = _REPLICATES
    _BITS = 30
    _MOST_DIMENSIONS = 21_201
    """SciPy has direction numbers for no more."""
    _MOST_CELLS = 2**22
    """Of one net, in points times dimensions: 32 MB."""

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        super().__init__(sampler, seed, n, levels)
        self._dimensions = sampler.law.words + sampler.law.d
        if self._dimensions > self._MOST_DIMENSIONS:
            raise InputError(
                f"this book needs {self._dimensions:,} dimensions, and Sobol' points have at most "
                f'{self._MOST_DIMENSIONS:,}; use method="stratified"'
            )
        most_points = min(max(n // self.replicates, 1), self._MOST_CELLS // self._dimensions)
        self.block_size = 2 ** (most_points.bit_length() - 1)  # Only a power of two is a balanced net.
        self.n = max(self.blocks, self.replicates) * self.block_size

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        from scipy.stats import qmc

        law = self.sampler.law
        stream, rng = self._streams(index)
        points = qmc.Sobol(self._dimensions, bits=self._BITS, rng=rng).random(n)
        # Random bits below the net's own keep the far tails within reach.
        words = random_words(stream, self._dimensions, n)
        words >>= np.uint64(self._BITS)
        words |= (points.T * 2**self._BITS).astype(np.uint64) << np.uint64(64 - self._BITS)
        states = law.draw(words[: law.words])
        total = self.sampler.transform(states, words[law.words :], loss)
        return Block(total, loss, replicate=index % self.replicates)


def _divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
