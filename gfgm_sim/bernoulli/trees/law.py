"""The law of the risks' indicators on a forest, which may also have hidden nodes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import IndependentParts, Law
from gfgm_sim.bernoulli.bits import outcomes
from gfgm_sim.bernoulli.common_factors import CommonFactors, DrawnFactors
from gfgm_sim.bernoulli.trees.forest import NO_PARENT, Forest
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import LARGEST_BELOW_ONE
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, WordArray
from gfgm_sim.support.content import Content, rounded_probabilities

_CELLS_IN_A_PASS = 2**18
"""Of nodes times points."""
_HIDDEN = -1


class _Merged(NamedTuple):
    """The forest with like leaves as one node: those of one parent, one transition and one kind."""

    forest: Forest
    kinds: IntArray
    """By node; ``_HIDDEN`` where it is no risk."""
    node_of: IntArray


class Markov(Law):
    """Risk ``j`` is the node ``node_of[j]``. Nothing is checked; users call ``tree`` or ``sectors``."""

    def __init__(
        self, forest: Forest, node_of: IntArray, p: FloatArray, name: str, sectors: tuple[str, ...] | None = None
    ) -> None:
        super().__init__(p, name, check=False)
        self.forest, self.node_of, self.sectors = forest, node_of, sectors
        self.words = len(forest)
        self.leading_words = max(int(forest.parents.max()) + 1, 1)  # Later nodes have no children.
        self._last_merged: tuple[bytes, _Merged] | None = None

    def content(self) -> Content:
        return "forest", self.forest.parents, rounded_probabilities(self.forest.transitions), self.node_of

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        by_node = np.zeros((len(self.forest), columns.shape[1]))
        by_node[self.node_of] = columns
        return self.forest.cov_dot(by_node)[self.node_of]

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        merged = self._merged(kinds)
        runs = chunks(logs.shape[-1], len(merged.forest), self._cells_at_once)
        return np.concatenate([merged.forest.upward(_by_node(logs[..., run], merged.kinds)).log_mix for run in runs])

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        merged = self._merged(kinds)
        parts = np.empty((len(merged.forest), *logs.shape[1:]), logs.dtype)
        for run in chunks(logs.shape[-1], len(merged.forest), self._cells_at_once):
            parts[..., run] = merged.forest.downward(merged.forest.upward(_by_node(logs[..., run], merged.kinds)))
        return MixByState(merged.node_of, parts)

    def independent_parts(self, most: int) -> IndependentParts | None:
        """Given all the nodes that have children, the leaves are independent."""
        forest = self.forest
        inner = np.unique(forest.parents[forest.parents != NO_PARENT])
        if len(inner) >= most.bit_length():
            return None
        states = np.zeros((2 ** len(inner), len(forest) + 1), int)  # The last column serves the roots.
        states[:, inner] = outcomes(np.arange(len(states)), len(inner))
        given_parents = forest.transitions[np.arange(len(forest)), states[:, forest.parents]]
        weights = np.take_along_axis(given_parents[:, inner], states[:, inner, None], axis=-1)[..., 0].prod(axis=1)
        chances = given_parents[..., 1]
        chances[:, inner] = states[:, inner]
        return IndependentParts(weights[weights > 0], chances[weights > 0][:, self.node_of])

    def tilted(self, scores: FloatArray) -> Law:
        by_node = np.zeros(len(self.forest))
        by_node[self.node_of] = scores
        forest = self.forest.tilted(by_node)
        return Markov(forest, self.node_of, forest.marginals[self.node_of, 1], self.name, self.sectors)

    def reordered(self, order: list[int]) -> Law:
        sectors = self.sectors and tuple(self.sectors[j] for j in order)
        return Markov(self.forest, self.node_of[order], self.p[order], self.name, sectors)

    def common_factors(self) -> CommonFactors:
        """A node with children is its own factor and that of its leaves. A node on its own can hang on any."""
        forest, nodes = self.forest, self.node_of
        inner = np.union1d(forest.parents[forest.parents != NO_PARENT], [0])
        number = np.zeros(len(forest) + 1, int)  # The last entry serves the roots.
        number[inner] = np.arange(len(inner))
        parents = np.where(forest.parents[inner] == NO_PARENT, NO_PARENT, number[forest.parents[inner]])
        trunk = Forest(parents, forest.transitions[inner])
        law = Markov(trunk, np.arange(len(inner)), forest.marginals[inner, 1], self.name)

        is_inner = np.isin(nodes, inner)
        chances = np.where(is_inner[:, None], [0.0, 1.0], forest.transitions[nodes, :, 1])
        return DrawnFactors(law, number[np.where(is_inner, nodes, forest.parents[nodes])], chances)

    def draw(self, words: WordArray) -> BitArray:
        from gfgm_sim.bernoulli import kernels

        out = np.empty((len(self.forest), words.shape[1]), np.uint8)
        kernels.descend(self.forest.parents, self._cuts, self._rows, words, out)
        return out[: self.d]

    def draw_from(self, stream: WordArray, n: int) -> BitArray:
        from gfgm_sim.bernoulli import lazy_bits

        out = np.empty((len(self.forest), n), np.uint8)
        lazy_bits.descend(self.forest.parents, self._cuts, self._rows, stream, out)
        return out[: self.d]

    @property
    def _cells_at_once(self) -> int:
        """A deep tree pays Python's overhead for each layer, and so takes more points at a time."""
        return _CELLS_IN_A_PASS * min(16, 1 + len(self.forest.layers) // 16)

    @cached_property
    def _cuts(self) -> WordArray:
        """By node and its parent's state, the word below which the node is on."""
        return np.ldexp(self.forest.transitions[..., 1].clip(max=LARGEST_BELOW_ONE), 64).astype(np.uint64)

    @cached_property
    def _rows(self) -> IntArray:
        """Where each node's draws go: the risks first, in their own order."""
        hidden = np.setdiff1d(np.arange(len(self.forest)), self.node_of)
        return np.argsort(np.concatenate([self.node_of, hidden]))

    def _merged(self, kinds: IntArray) -> _Merged:
        known = self._last_merged
        if known is None or known[0] != kinds.tobytes():
            known = self._last_merged = kinds.tobytes(), self._merge(kinds)
        return known[1]

    def _merge(self, kinds: IntArray) -> _Merged:
        forest, nodes = self.forest, np.arange(len(self.forest))
        node_kinds = np.full(len(forest), _HIDDEN)
        node_kinds[self.node_of] = kinds
        own_number = np.where(np.isin(nodes, forest.parents), nodes, -1)
        traits = np.column_stack([own_number, forest.parents, node_kinds, forest.transitions[..., 1]])
        _, first, class_of, copies = np.unique(
            traits, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        in_order = np.argsort(first)
        new_node = np.append(np.argsort(in_order)[class_of], NO_PARENT)  # The last entry serves the roots.
        kept = first[in_order]
        merged = Forest(new_node[forest.parents[kept]], forest.transitions[kept], copies[in_order])
        return _Merged(merged, node_kinds[kept], new_node[self.node_of])


def _by_node(logs: InexactArray, kinds: IntArray) -> InexactArray:
    factors = logs[kinds]
    factors[kinds == _HIDDEN] = 0
    return factors
