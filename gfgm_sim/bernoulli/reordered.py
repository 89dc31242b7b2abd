"""Any law, with its risks in another order."""

import numpy as np

from gfgm_sim.bernoulli.base import IndependentParts, Law
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, WordArray
from gfgm_sim.support.content import Content


class Reordered(Law):
    """The law of ``I[order]``. Arguments go back to the original order, and results come forward again."""

    def __init__(self, law: Law, order: list[int]) -> None:
        super().__init__(law.p[order], law.name, check=False)
        self._law, self._order, self._back = law, order, np.argsort(order)
        self.words, self.leading_words = law.words, law.leading_words

    def atoms(self) -> tuple[IntArray, FloatArray]:
        support, weights = self._law.atoms()
        return support[:, self._order], weights

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        return self._law.log_mix(logs, kinds[self._back])

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        rows, parts = self._law.mix_by_state(logs, kinds[self._back])
        return MixByState(rows[self._order], parts)

    def count_pmf(self) -> FloatArray:
        return self._law.count_pmf()

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        return self._law.cov_dot(columns[self._back])[self._order]

    def independent_parts(self, most: int) -> IndependentParts | None:
        parts = self._law.independent_parts(most)
        return None if parts is None else IndependentParts(parts.weights, parts.chances[:, self._order])

    def content(self) -> Content:
        return "reordered", self._law, self._order

    def draw(self, words: WordArray) -> BitArray:
        return self._law.draw(words)[self._order]

    def draw_from(self, stream: WordArray, n: int) -> BitArray:
        return self._law.draw_from(stream, n)[self._order]

    def nearest_tiltable(self, scores: FloatArray) -> FloatArray:
        return self._law.nearest_tiltable(scores[self._back])[self._order]

    def tilted(self, scores: FloatArray) -> Law:
        return self._law.tilted(scores[self._back]).reordered(self._order)

    def reweighted(self, scores: FloatArray) -> Law:
        return self._law.reweighted(scores[self._back]).reordered(self._order)
