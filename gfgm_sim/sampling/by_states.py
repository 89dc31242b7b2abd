"""Draws under a mixing rule: first every risk's state, then its loss from that state's table."""

from collections.abc import Sequence

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling import tables
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler, Proposal, Skipper
from gfgm_sim.sampling.skipping.skipper import skipper_for
from gfgm_sim.sampling.streams import block_seed, open_stream
from gfgm_sim.sampling.tilting.mixture import mixture_of_tilts


class StateSampler(BlockSampler):
    rule: MixingRule

    def __init__(self, risks: Risks, rule: MixingRule) -> None:
        super().__init__(risks, risks.kinds, tables.of_short_lists(risks.listed) or tables.build(risks.kinds))
        self.rule, self.common_words, self.leading_words = rule, rule.words, rule.leading_words

    def draw(self, seed: int, block: int, total: FloatArray, loss: FloatArray = NO_LOSSES, at: int = 0) -> IntArray:
        stream = open_stream(block_seed(seed, block))
        states = self.rule.draw_from(stream, len(total))
        self._read(states, total, loss, at=at, stream=stream)
        return states

    def from_words(self, words: WordArray, loss: FloatArray = NO_LOSSES) -> FloatArray:
        common, own = np.split(words, [self.common_words])
        return self.look_up(self.risks.kind_of, self.rule.draw(common), own, loss)

    def from_common_words(self, words: WordArray, stream: WordArray, loss: FloatArray = NO_LOSSES) -> FloatArray:
        total = np.empty(words.shape[1])
        self._read(self.rule.draw(words), total, loss, stream=stream)
        return total

    def proposal(self, levels: Sequence[float]) -> Proposal:
        return mixture_of_tilts(self, self.rule, levels)

    def skipper(self) -> Skipper | None:
        """The routes rest on the compact forms of laws of indicators."""
        return skipper_for(self.risks, self.rule) if isinstance(self.rule, Law) else None

    def swappable_classes(self) -> IntArray:
        return self.rule.swappable_classes(self.risks.kind_of)
