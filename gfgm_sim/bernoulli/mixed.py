"""Mixtures of laws."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import softmax

from gfgm_sim.bernoulli.atomic import merged
from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.errors import InputError
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import entries, labels_of, order_of
from gfgm_sim.support.numerics import log_dot, thresholds


class Mixed(Law):
    def __init__(self, laws: Sequence[Law], weights: Array) -> None:
        self._parts = [(weight, law) for weight, law in zip(weights, laws, strict=True) if weight > 0]
        self._weights = weights[weights > 0]
        self.words = 1 + max(law.words for law in laws)
        self.leading_words = 1 + max(law.leading_words for law in laws)
        super().__init__(weights @ [law.p for law in laws], f"{len(self._parts)}-part mixed")

    def content(self) -> Content:
        return "mixture", rounded_probabilities(self._weights), [law for _, law in self._parts]

    def count_pmf(self) -> Array:
        return self._weights @ [law.count_pmf() for _, law in self._parts]

    def atoms(self) -> tuple[Array, Array]:
        supports, weights = zip(*(law.atoms() for _, law in self._parts), strict=True)
        return merged(np.vstack(supports), np.concatenate(list(map(np.multiply, self._weights, weights))))

    def cov_dot(self, columns: Array) -> Array:
        result = np.zeros(columns.shape)
        for weight, law in self._parts:
            shift = law.p - self.p
            result += weight * (law.cov_dot(columns) + np.outer(shift, shift @ columns))
        return result

    def log_mix(self, logs: Array, kinds: Array) -> Array:
        return log_dot(self._weights, np.array([law.log_mix(logs, kinds) for _, law in self._parts]))

    def mix_by_state(self, logs: Array, kinds: Array) -> tuple[Array, Array]:
        rows, parts = np.zeros(self.d, int), np.zeros((1, *logs.shape[1:]), logs.dtype)
        for weight, law in self._parts:
            own_rows, own = law.mix_by_state(logs, kinds)
            pairs, rows = np.unique(rows * len(own) + own_rows, return_inverse=True)
            parts = parts[pairs // len(own)] + weight * own[pairs % len(own)]
        return rows, parts

    def nearest_tiltable(self, scores: Array) -> Array:
        return reduce(lambda nearest, part: part[1].nearest_tiltable(nearest), self._parts, scores)

    def tilted(self, scores: Array) -> Law:
        logs = np.log(self._weights) + [law.log_mgf(scores) for _, law in self._parts]
        return Mixed([law.tilted(scores) for _, law in self._parts], softmax(logs))

    def reordered(self, order: list[int]) -> Law:
        return Mixed([law.reordered(order) for _, law in self._parts], self._weights)

    def draw(self, words: Array) -> Array:
        chosen = np.searchsorted(thresholds(self._weights), words[0], side="right")
        out = np.empty((self.d, words.shape[1]), np.uint8)
        for k, (_, law) in enumerate(self._parts):
            draws = np.flatnonzero(chosen == k)
            out[:, draws] = law.draw(words[1 : 1 + law.words].take(draws, axis=1))
        return out


def mixture(laws: Iterable[Law], weights: Any) -> Law:
    """The law that follows ``laws[k]`` with probability ``weights[k]``.

    Labelled laws are put in the order of the first of them.

    >>> from gfgm_sim.bernoulli import comonotone, independent
    >>> mixture([independent([0.5, 0.5]), comonotone([0.5, 0.5])], [0.5, 0.5]).pmf()
    array([0.375, 0.125, 0.125, 0.375])
    """
    parts = [require_law(law, f"laws[{k}]") for k, law in enumerate(entries(laws))]
    keys = labels_of(laws)
    order = order_of(labels_of(weights), keys.names if keys else None, "weights", "laws")
    weights = inputs.pmf(entries(weights), "weights")[order or slice(None)]
    if len(parts) != len(weights):
        raise InputError(f"mixture got {len(parts)} laws and {len(weights)} weights")
    if len(sizes := {law.d for law in parts}) > 1:
        raise InputError(f"the laws of a mixture need one d; got {sorted(sizes)}")
    labels = next((law.labels for law in parts if law.labels), None)
    if labels:
        parts = [law.for_risks(labels.names, f"laws[{k}]") for k, law in enumerate(parts)]
    return Mixed(parts, weights).labelled(labels)
