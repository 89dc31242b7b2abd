"""Draws under a factor copula: first what the risks have in common, then each risk's score, rank and loss."""

from collections.abc import Sequence

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.by_ranks import RankSampler, RankSource
from gfgm_sim.sampling.factor_scores import noise_named, scores_of
from gfgm_sim.sampling.factors import Factors
from gfgm_sim.sampling.sampler import NO_LOSSES, Proposal
from gfgm_sim.sampling.skipping.thinning import ThinningSkipper, thinning_for
from gfgm_sim.sampling.streams import open_stream
from gfgm_sim.sampling.tilting.shifted_factors import mixture_of_shifts


class FactorSampler(RankSampler):
    """With ``ranks``, the plain draws are those of that source, and only the other methods go by the factors."""

    is_plain_only = False

    def __init__(self, risks: Risks, factors: Factors, ranks: RankSource | None = None) -> None:
        scores = self._scores = scores_of(factors)

        super().__init__(risks, ranks or self._words_by_factors)
        self._may_skip = ranks is None
        self.common_words, self.leading_words = scores.normals, scores.leading

    def _words_by_factors(self, n: int, generator: np.random.Generator) -> WordArray:
        scores, stream = self._scores, open_stream(np.random.SeedSequence(generator.integers(2**63, size=2).tolist()))
        return scores.words(
            noise_named("norm").draw(scores.normals, n, stream), scores.noise.draw(self.risks.d, n, stream)
        )

    def from_words(self, words: WordArray, loss: FloatArray = NO_LOSSES) -> FloatArray:
        common, own = np.split(words, [self.common_words])
        return self._totals(common, self._scores.noise.of(own), loss)

    def from_common_words(self, words: WordArray, stream: WordArray, loss: FloatArray = NO_LOSSES) -> FloatArray:
        return self._totals(words, self._scores.noise.draw(self.risks.d, words.shape[1], stream), loss)

    def proposal(self, levels: Sequence[float]) -> Proposal:
        return mixture_of_shifts(self, self._scores, thinning_for(self.risks, self._scores), levels)

    def skipper(self) -> ThinningSkipper | None:
        return thinning_for(self.risks, self._scores) if self._may_skip else None

    def swappable_classes(self) -> IntArray:
        traits = np.column_stack([self.risks.kind_of, self._scores.sector_of, self._scores.loading])
        return np.unique(traits, axis=0, return_inverse=True)[1].ravel()

    def _totals(self, common: WordArray, noises: FloatArray, loss: FloatArray) -> FloatArray:
        ranks = self._scores.words(noise_named("norm").of(common), noises)
        return self.look_up(self.risks.kind_of, np.zeros(ranks.shape, np.uint8), ranks, loss)
