"""Draws that are spread more evenly than independent ones. Their errors come from independent replicates.

In a book of rare losses only what the risks have in common is spread, and the losses are skipped to as usual.
"""

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray, WordArray
from gfgm_sim.sampling import nets
from gfgm_sim.sampling.sampler import Sampler
from gfgm_sim.simulation.sources import Block, Plain, divide_up
from gfgm_sim.support.words import random_words

_REPLICATES = 64
"""With so many, their scatter gives a standard error for which 1.96 is nearly the right multiple."""
_MOST_NET_CELLS = 2**23
"""Of one net, in points times dimensions. Finding its directions takes a pass over them all."""
_SMALLEST_NET = 2
"""A single point has no directions."""
_SCRAMBLES = 1
"""Sets the seeds of the nets apart from those of the blocks."""


class Stratified(Plain):
    """In each block the outcomes of ``I`` come in their due proportions; several choices form a Latin hypercube."""

    sampler: Sampler
    replicates = _REPLICATES

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        super().__init__(sampler, seed, n, levels)
        blocks_in_replicate = divide_up(n, self.replicates * self.block_size)
        blocks = self.replicates * blocks_in_replicate
        self.block_size = divide_up(n, blocks)
        self.n = self.block_size * blocks

    def _spread(self, words: WordArray, index: int, rng: np.random.Generator) -> None:
        nets.stratify(words, rng.random(words[1:].shape))

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        law = self.sampler.law
        stream, rng = self._streams(index)
        words = random_words(stream, law.words, n)
        self._spread(words[: law.leading_words], index, rng)
        return Block(self.sampler.given_states(law.draw(words), stream, loss), loss)


class Sobol(Plain):
    """A replicate is a scrambled Sobol' net over the indicators and the losses together, or several such nets.

    A net spans several blocks, each of which is a smaller net in itself. So a run may stop after any block.
    """

    sampler: Sampler
    replicates = _REPLICATES

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        super().__init__(sampler, seed, n, levels)
        dimensions = self.skipper.words if self.skipper else sampler.law.words + sampler.law.d
        if dimensions > nets.MOST_DIMENSIONS:
            raise InputError(
                f"this book needs {dimensions:,} dimensions, and Sobol' points have at most "
                f'{nets.MOST_DIMENSIONS:,}; use method="stratified"'
            )
        self.block_size = min(self.block_size, _power_of_two_within(n // self.replicates))
        self.n = max(self.blocks, self.replicates) * self.block_size

        bits_for_a_replicate = (divide_up(self.n, self.replicates) - 1).bit_length()
        affordable_size = min(2**bits_for_a_replicate, _power_of_two_within(_MOST_NET_CELLS // dimensions))
        self._net_size = max(affordable_size, self.block_size, _SMALLEST_NET)
        self._directions = nets.directions(dimensions, self._net_size.bit_length() - 1)

    def _spread(self, words: WordArray, index: int, rng: np.random.Generator) -> None:
        earlier_blocks, replicate = divmod(index, self.replicates)
        net, first_point = divmod(earlier_blocks * self.block_size, self._net_size)
        dimensions, bits = self._directions.shape
        seed = np.random.SeedSequence(self.seed, spawn_key=(replicate, _SCRAMBLES, net))
        nets.enter_net(self._directions, np.random.SFC64(seed).random_raw((dimensions, bits + 1)), first_point, words)

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        law = self.sampler.law
        stream, rng = self._streams(index)
        words = random_words(stream, law.words + law.d, n)
        self._spread(words, index, rng)
        states = law.draw(words[: law.words])
        return Block(self.sampler.transform(states, words[law.words :], loss), loss)


def _power_of_two_within(limit: int) -> int:
    """Only a power of two of Sobol's points is a balanced net."""
    return 2 ** (max(limit, 1).bit_length() - 1)
