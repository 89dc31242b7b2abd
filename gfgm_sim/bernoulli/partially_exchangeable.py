"""An exchangeable law that is reweighted on a few risks. The others stay exchangeable.

It is a chain: first the count, then each reweighted indicator given how many ones are still to place, and then the
ones that are left, spread over the other risks uniformly at random.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit, softmax

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.mixing.reweighting import Reweighting
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import safe_log, thresholds
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, WordArray
from gfgm_sim.support.content import Content


class PartiallyExchangeable(Law):
    """The exchangeable ``law``, reweighted by ``exp(scores @ I)``. Few of the scores differ from 0."""

    def __init__(self, law: Law, scores: FloatArray) -> None:
        self._law, self._scores = law, scores
        self._own, self._others = np.flatnonzero(scores), np.flatnonzero(scores == 0)
        self._pmf, self._chances = _chain(law.count_pmf(), Reweighting.of(scores).logs)

        p, to_place = np.empty(law.d), self._pmf
        for j, chances in zip(self._own, self._chances, strict=True):
            p[j], to_place = to_place @ chances, _after(to_place, chances)
        p[self._others] = to_place @ np.arange(len(to_place)) / max(len(self._others), 1)
        super().__init__(p.clip(0, 1), f"reweighted {law.name}", check=False)
        self.words = 2 + self.d  # One for the count, one for each risk, and a row in which the kernel works.

    @cached_property
    def _density(self) -> Reweighting:
        return Reweighting.of(self._scores).normalised(self._law.log_mix)

    def content(self) -> Content:
        return "reweighted", self._law, self._scores

    def count_pmf(self) -> FloatArray:
        return self._pmf.copy()

    def atoms(self) -> tuple[IntArray, FloatArray]:
        support, weights = self._law.atoms()
        factors = self._density.logs[np.arange(len(self._own)), support[:, self._own]]
        weights = weights * np.exp(factors.sum(axis=1))
        return support[weights > 0], weights[weights > 0]

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        return self._law.log_mix(*self._density.times(logs, kinds))

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        return self._law.mix_by_state(*self._density.times(logs, kinds))

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        """The others act as one through their count, and each has a variance of its own beyond that."""
        size, matrix = max(len(self._others), 1), self._cov_with_the_rest
        p = self.p[self._others].sum() / size
        within = (size * p * (1 - p) - matrix[-1, -1] / size) / max(size - 1, 1)
        mean_of_others = columns[self._others].sum(axis=0) / size
        products = matrix @ np.vstack([columns[self._own], mean_of_others])
        result = np.empty(columns.shape)
        result[self._own] = products[:-1]
        result[self._others] = products[-1] / size + within * (columns[self._others] - mean_of_others)
        return result

    @cached_property
    def _cov_with_the_rest(self) -> FloatArray:
        """The covariance matrix of the reweighted indicators and, last, the count of the others."""
        p = self.p[self._own]
        upper = np.zeros((len(p) + 1, len(p) + 1))
        to_place = self._pmf
        centred = np.zeros((0, len(to_place)))  # E[(I_j - p_j) 1{so many ones are still to place}], by risk so far.
        for k, chances in enumerate(self._chances):
            upper[:k, k] = centred @ chances
            newcomer = (1 - p[k]) * (to_place * chances)[1:] - p[k] * (to_place * (1 - chances))[:-1]
            centred, to_place = np.vstack([_after(centred, chances), newcomer]), _after(to_place, chances)
        counts = np.arange(len(to_place))
        deviations = counts - to_place @ counts
        upper[:-1, -1] = centred @ deviations
        return upper + upper.T + np.diag([*(p * (1 - p)), to_place @ deviations**2])

    def nearest_tiltable(self, scores: FloatArray) -> FloatArray:
        nearest = scores.astype(float)
        if self._others.size:
            nearest[self._others] = scores[self._others].mean()
        return nearest

    def tilted(self, scores: FloatArray) -> Law:
        common = np.full(self.d, scores[self._others[0]] if self._others.size else 0.0)
        own_scores = np.zeros(self.d)
        own_scores[self._own] = (self._scores + scores - common)[self._own]
        return PartiallyExchangeable(self._law.tilted(common), own_scores)

    @cached_property
    def _cuts(self) -> WordArray:
        """The chances in 63 bits, as one table."""
        cuts = np.zeros((len(self._own), self.d + 1), np.uint64)
        for row, chances in zip(cuts, self._chances, strict=True):
            row[: len(chances)] = np.ldexp(chances, 63)
        return cuts

    def draw(self, words: WordArray) -> BitArray:
        from gfgm_sim.bernoulli import kernels

        counts = np.flatnonzero(self._pmf)
        to_place = counts[kernels.choose(thresholds(self._pmf[counts]), words[0])].astype(np.uint32)
        own_words, other_words = np.split(words[1:], [len(self._own)])
        out = np.empty((self.d, len(to_place)), np.uint8)
        kernels.follow_chain(self._own, self._cuts, own_words, to_place, out)
        others = np.empty((len(self._others), len(to_place)), np.uint8)
        kernels.spread_counts(np.arange(len(others) + 1), to_place, other_words, others)
        out[self._others] = others
        return out


def _chain(count_pmf: FloatArray, log_factors: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
    """The count's new pmf, and each reweighted risk's chance of being on, by the number of ones still to place.

    It goes backwards from the last risk, carrying the mean of the later factors' product for each such number.
    """
    log_means = np.zeros(len(count_pmf) - len(log_factors))
    chances = []
    for log_off, log_on in log_factors[::-1]:
        log_shares = np.log(np.arange(1, len(log_means) + 1) / len(log_means))
        if_off = np.append(log_means + log_shares[::-1] + log_off, -np.inf)
        if_on = np.append(-np.inf, log_means + log_shares + log_on)
        chances.append(expit(if_on - if_off))
        log_means = np.logaddexp(if_off, if_on)
    return softmax(safe_log(count_pmf) + log_means), chances[::-1]


def _after(masses: FloatArray, chances: FloatArray) -> FloatArray:
    """Masses over the number of ones still to place, carried past one more risk."""
    return (masses * (1 - chances))[..., :-1] + (masses * chances)[..., 1:]
