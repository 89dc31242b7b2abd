"""Draws under a copula without indicators: it gives each risk's rank, and the margin's table gives the loss."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling import tables
from gfgm_sim.sampling.polynomials import Whole
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler
from gfgm_sim.sampling.streams import block_seed

RankSource: TypeAlias = Callable[[int, np.random.Generator], WordArray]
"""Gives so many draws of the copula as words, with a row for each risk."""

_tables_of: WeakKeyDictionary[Risks, tables.Tables] = WeakKeyDictionary()
"""The same risks under several copulas share their tables."""


class RankSampler(BlockSampler):
    """Every risk is always in state 0, which is its whole margin."""

    is_plain_only = True

    def __init__(self, risks: Risks, ranks: RankSource) -> None:
        kinds = [Whole(margin) for margin in risks.kind_margins]
        if risks not in _tables_of:
            as_one_state = risks.listed and replace(risks.listed, masses=risks.listed.chances[:, None])
            _tables_of[risks] = tables.of_short_lists(as_one_state) or tables.build(kinds)
        super().__init__(risks, kinds, _tables_of[risks])
        self.ranks = ranks

    def draw(self, seed: int, block: int, total: FloatArray, loss: FloatArray = NO_LOSSES, at: int = 0) -> IntArray:
        generator = np.random.Generator(np.random.SFC64(block_seed(seed, block)))
        words = np.ascontiguousarray(self.ranks(len(total), generator))
        states = np.zeros(words.shape, np.uint8)
        self._read(states, total, loss, at=at, words=words)
        return states
