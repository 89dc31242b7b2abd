"""Draws that are spread more evenly than independent ones. Their errors come from independent replicates.

In a book of rare losses only what the risks have in common is spread, and the losses are skipped to as usual.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray, WordArray
from gfgm_sim.sampling import nets
from gfgm_sim.sampling.sampler import BlockSampler
from gfgm_sim.sampling.streams import block_streams
from gfgm_sim.simulation.skipping import Skipping, skipper_of
from gfgm_sim.simulation.sources import Block, Source, divide_up
from gfgm_sim.support.words import random_words

_REPLICATES = 64
"""With so many, their scatter gives a standard error for which 1.96 is nearly the right multiple."""
_MOST_NET_CELLS = 2**23
"""Of one net, in points times dimensions. Finding its directions takes a pass over them all."""
_SMALLEST_NET = 2
"""A single point has no directions."""
_SCRAMBLES = 1
"""Sets the seeds of the nets apart from those of the blocks."""


def stratified(sampler: BlockSampler, seed: int, n: int, levels: list[float]) -> Source:
    """In each block the states come in their due proportions.

    Several choices form a Latin hypercube (McKay, Beckman and Conover 1979).
    """
    skipper = skipper_of(sampler)
    blocks = _REPLICATES * divide_up(n, _REPLICATES * (skipper or sampler).block_size)
    block_size = divide_up(n, blocks)
    if skipper:
        return Skipping(sampler, seed, blocks * block_size, block_size, _REPLICATES, skipper=skipper, spread=_stratify)
    return _Stratified(sampler, seed, blocks * block_size, block_size, _REPLICATES)


class _Stratified(Source):
    def _draw(self, index: int, loss: FloatArray) -> Block:
        stream, rng = block_streams(self.seed, index)
        words = random_words(stream, self.sampler.common_words, self.length(index))
        _stratify(words[: self.sampler.leading_words], index, rng)
        return Block(self.sampler.from_common_words(words, stream, loss), loss)


def _stratify(words: WordArray, index: int, rng: np.random.Generator) -> None:
    nets.stratify(words, rng.random(words[1:].shape))


def sobol(sampler: BlockSampler, seed: int, n: int, levels: list[float]) -> Source:
    """A replicate is one or more scrambled nets (Sobol' 1967) over the states and the losses together.

    A net spans several blocks, each of which is a smaller net in itself. So a run may stop after any block.
    """
    skipper = skipper_of(sampler)
    dimensions = skipper.words if skipper else sampler.common_words + sampler.risks.d
    if dimensions > nets.MOST_DIMENSIONS:
        raise InputError(
            f"this book needs {dimensions:,} dimensions, and Sobol' points have at most "
            f'{nets.MOST_DIMENSIONS:,}; use method="stratified"'
        )
    block_size = min((skipper or sampler).block_size, _power_of_two_within(n // _REPLICATES))
    n = max(divide_up(n, block_size), _REPLICATES) * block_size
    bits_for_a_replicate = (divide_up(n, _REPLICATES) - 1).bit_length()
    affordable_size = min(2**bits_for_a_replicate, _power_of_two_within(_MOST_NET_CELLS // dimensions))
    net_size = max(affordable_size, block_size, _SMALLEST_NET)
    points = _Nets(seed, block_size, nets.directions(dimensions, net_size.bit_length() - 1))
    if skipper:
        return Skipping(sampler, seed, n, block_size, _REPLICATES, skipper=skipper, spread=points.enter)
    return _Sobol(sampler, seed, n, block_size, _REPLICATES, points=points)


class _Nets(NamedTuple):
    seed: int
    block_size: int
    directions: WordArray

    def enter(self, words: WordArray, index: int, rng: np.random.Generator) -> None:
        """Move a block's words onto its points."""
        dimensions, bits = self.directions.shape
        earlier_blocks, replicate = divmod(index, _REPLICATES)
        net, first_point = divmod(earlier_blocks * self.block_size, 2**bits)
        seed = np.random.SeedSequence(self.seed, spawn_key=(replicate, _SCRAMBLES, net))
        nets.enter_net(self.directions, np.random.SFC64(seed).random_raw((dimensions, bits + 1)), first_point, words)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Sobol(Source):
    points: _Nets

    def _draw(self, index: int, loss: FloatArray) -> Block:
        stream, rng = block_streams(self.seed, index)
        words = random_words(stream, len(self.points.directions), self.length(index))
        self.points.enter(words, index, rng)
        return Block(self.sampler.from_words(words, loss), loss)


def _power_of_two_within(limit: int) -> int:
    """Only a power of two of Sobol's points is a balanced net."""
    return 2 ** (max(limit, 1).bit_length() - 1)
