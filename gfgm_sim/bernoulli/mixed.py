"""Mixtures of laws."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import softmax

from gfgm_sim.bernoulli.atomic import merged
from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.errors import InputError
from gfgm_sim.mixing.reweighting import Reweighting
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import log_dot, thresholds
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, Probabilities, WordArray
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.labels import entries, labels_of, order_of

_LEAST_PART = 1e-150
"""A part that a reweighting leaves less weight is dropped, as its own density could overflow."""


class Mixed(Law):
    """The law that follows ``laws[k]`` with probability ``weights[k]``. Nothing is checked; users call ``mixture``."""

    def __init__(self, laws: Sequence[Law], weights: FloatArray) -> None:
        self._laws = [law for law, weight in zip(laws, weights, strict=True) if weight > 0]
        self._weights = weights[weights > 0]
        super().__init__(weights @ [law.p for law in laws], f"{len(self._laws)}-part mixed", check=False)
        self.words = 1 + max(law.words for law in laws)  # The first chooses the part.
        self.leading_words = 1 + max(law.leading_words for law in laws)

    @property
    def _parts(self) -> Iterable[tuple[float, Law]]:
        return zip(self._weights, self._laws, strict=True)

    def content(self) -> Content:
        return "mixture", rounded_probabilities(self._weights), list(self._laws)

    def count_pmf(self) -> FloatArray:
        return self._weights @ [law.count_pmf() for law in self._laws]

    def atoms(self) -> tuple[IntArray, FloatArray]:
        supports, masses = [], []
        for weight, law in self._parts:
            support, own_masses = law.atoms()
            supports.append(support)
            masses.append(weight * own_masses)
        return merged(np.vstack(supports), np.concatenate(masses))

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        """The mean of the parts' covariances, and the covariance of their means."""
        result = np.zeros(columns.shape)
        for weight, law in self._parts:
            shift = law.p - self.p
            result += weight * (law.cov_dot(columns) + np.outer(shift, shift @ columns))
        return result

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        return log_dot(self._weights, np.array([law.log_mix(logs, kinds) for law in self._laws]))

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        """Two risks share a row only if they do so in every part."""
        rows, parts = np.zeros(self.d, int), np.zeros((1, *logs.shape[1:]), logs.dtype)
        for weight, law in self._parts:
            own_rows, own_parts = law.mix_by_state(logs, kinds)
            pairs, rows = np.unique(rows * len(own_parts) + own_rows, return_inverse=True)
            row_so_far, own_row = np.divmod(pairs, len(own_parts))
            parts = parts[row_so_far] + weight * own_parts[own_row]
        return MixByState(rows, parts)

    def nearest_tiltable(self, scores: FloatArray) -> FloatArray:
        for law in self._laws:
            scores = law.nearest_tiltable(scores)
        return scores

    def tilted(self, scores: FloatArray) -> Law:
        log_weights = np.log(self._weights) + [law.log_mgf(scores) for law in self._laws]
        return Mixed([law.tilted(scores) for law in self._laws], softmax(log_weights))

    def reweighted(self, scores: FloatArray) -> Law:
        factors = Reweighting.of(scores)
        weights = softmax(np.log(self._weights) + [factors.log_mean(law.log_mix) for law in self._laws])
        kept = np.flatnonzero(weights > _LEAST_PART)
        return Mixed([self._laws[k].reweighted(scores) for k in kept], weights[kept])

    def reordered(self, order: list[int]) -> Law:
        return Mixed([law.reordered(order) for law in self._laws], self._weights)

    def mixed_parts(self) -> list[tuple[float, Law]]:
        return [(weight * share, part) for weight, law in self._parts for share, part in law.mixed_parts()]

    def draw(self, words: WordArray) -> BitArray:
        chosen = np.searchsorted(thresholds(self._weights), words[0], side="right")
        out = np.empty((self.d, len(chosen)), np.uint8)
        for k, law in enumerate(self._laws):
            draws = np.flatnonzero(chosen == k)
            out[:, draws] = law.draw(words[1 : 1 + law.words].take(draws, axis=1))
        return out


def mixture(laws: Iterable[Law], weights: Probabilities) -> Law:
    """The law that follows ``laws[k]`` with probability ``weights[k]``.

    Labelled laws are put in the order of the first of them.

    >>> from gfgm_sim.bernoulli import comonotone, independent
    >>> mixture([independent([0.5, 0.5]), comonotone([0.5, 0.5])], [0.5, 0.5]).pmf()
    array([0.375, 0.125, 0.125, 0.375])
    """
    parts = [require_law(law, f"laws[{k}]") for k, law in enumerate(entries(laws))]
    keys = labels_of(laws)
    order = order_of(labels_of(weights), keys.names if keys else None, "weights", "laws")
    shares = inputs.pmf(entries(weights), "weights")
    if order is not None:
        shares = shares[order]
    if len(parts) != len(shares):
        raise InputError(f"mixture got {len(parts)} laws and {len(shares)} weights")
    if len(sizes := {law.d for law in parts}) > 1:
        raise InputError(f"the laws of a mixture need one d; got {sorted(sizes)}")
    labels = next((law.labels for law in parts if law.labels), None)
    if labels:
        parts = [law.for_risks(labels.names, f"laws[{k}]") for k, law in enumerate(parts)]
    return Mixed(parts, shares).labelled(labels)
