"""Where an estimator's draws come from."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.sampling.sampler import NO_LOSSES, Sampler
from gfgm_sim.sampling.streams import block_seed, open_stream, random_words
from gfgm_sim.simulation.rare import Outcomes
from gfgm_sim.support.inputs import Array


class Block(NamedTuple):
    total: Array
    loss: Array
    """One row for each risk, or no rows where only the total was asked for."""
    weight: Array | None = None
    """Likelihood ratios, unless the draws follow the model itself."""
    replicate: int = 0


class Plain:
    """Independent draws from the model: the same ones that ``Portfolio.sample`` gives for the seed."""

    replicates = 1
    """With 1 the draws are independent. Otherwise only the blocks are, and errors come from replicates."""
    weighted = False

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        self.sampler, self.seed, self.n = sampler, seed, n
        self.block_size = sampler.block_size

    @property
    def blocks(self) -> int:
        return -(-self.n // self.block_size)

    def as_drawn(self, outcomes: Outcomes, by_kind: bool) -> Outcomes:
        """Outcomes with how often this source draws them. Their rows are kinds of risk, or else the whole book."""
        return outcomes

    def block(self, index: int, losses: bool = False) -> Block:
        n = min(self.block_size, self.n - index * self.block_size)
        return self._draw(index, n, np.empty((self.sampler.risks.d, n)) if losses else NO_LOSSES)

    def _draw(self, index: int, n: int, loss: Array) -> Block:
        total = np.empty(n)
        self.sampler.draw(self.seed, index, total, loss)
        return Block(total, loss)

    def _streams(self, index: int) -> tuple[Array, np.random.Generator]:
        """A block's stream of words, and a generator for its other choices."""
        seed = block_seed(self.seed, index)
        return open_stream(seed), np.random.default_rng(seed.spawn(1)[0])


class Stratified(Plain):
    """In each block the outcomes of ``I`` come in their due proportions; several choices form a Latin hypercube."""

    replicates = 64

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        super().__init__(sampler, seed, n, levels)
        rounds = -(-n // (self.replicates * sampler.block_size))
        self.block_size = -(-n // (self.replicates * rounds))
        self.n = self.block_size * self.replicates * rounds

    def _draw(self, index: int, n: int, loss: Array) -> Block:
        (stream, rng), law = self._streams(index), self.sampler.law
        words = random_words(stream, law.words, n)
        strata = rng.permuted(np.tile(np.arange(n, dtype=np.uint64), (law.leading_words, 1)), axis=1)
        words[: len(strata)] = words[: len(strata)] // np.uint64(n) + strata * np.uint64((2**64 - 1) // n)
        states = law.draw(words)
        total = self.sampler.transform(states, random_words(stream, law.d, n), loss)
        return Block(total, loss, replicate=index % self.replicates)


class Sobol(Plain):
    """Each block is a freshly scrambled Sobol' net, over the indicators and the losses together."""

    replicates = 64
    _BITS = 30
    _MOST_DIMENSIONS = 21_201

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        super().__init__(sampler, seed, n, levels)
        self._dimensions = sampler.law.words + sampler.law.d
        if self._dimensions > self._MOST_DIMENSIONS:
            raise InputError(
                f"this book needs {self._dimensions:,} dimensions, and Sobol' points have at most "
                f'{self._MOST_DIMENSIONS:,}; use method="stratified"'
            )
        most = min(max(n // self.replicates, 1), 2**22 // self._dimensions)
        self.block_size = 2 ** (most.bit_length() - 1)
        self.n = max(self.blocks, self.replicates) * self.block_size

    def _draw(self, index: int, n: int, loss: Array) -> Block:
        from scipy.stats import qmc

        (stream, rng), law = self._streams(index), self.sampler.law
        points = qmc.Sobol(self._dimensions, bits=self._BITS, rng=rng).random(n)
        # Random bits below the net's own keep the far tails within reach.
        words = random_words(stream, self._dimensions, n)
        words >>= np.uint64(self._BITS)
        words |= (points.T * 2**self._BITS).astype(np.uint64) << np.uint64(64 - self._BITS)
        total = self.sampler.transform(law.draw(words[: law.words]), words[law.words :], loss)
        return Block(total, loss, replicate=index % self.replicates)
