"""A forest of indicators, and the two passes over it from which all else follows."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray

NO_PARENT = -1
_LEAST_MESSAGE = 1e-150
"""Stands for a complex message of 0, which has no logarithm."""


class Forest:
    """Nodes in an order in which each comes after its parent.

    Args:
        parents: Each node's parent, or ``NO_PARENT``.
        transitions: ``P(node = t | parent = s)``, by node, ``s`` and ``t``. A root's two rows are equal.
        copies: For how many like leaves each node stands.
    """

    def __init__(self, parents: IntArray, transitions: FloatArray, copies: IntArray | None = None) -> None:
        self.parents, self.transitions = parents, transitions
        self.copies = np.ones(len(parents), int) if copies is None else copies

    def __len__(self) -> int:
        return len(self.parents)

    @cached_property
    def layers(self) -> list[IntArray]:
        """The nodes by depth, from the roots down. Siblings stand together."""
        depths = [0] * len(self)
        for node, parent in enumerate(self.parents.tolist()):
            depths[node] = 0 if parent == NO_PARENT else depths[parent] + 1
        order = np.lexsort([self.parents, np.array(depths)])
        return np.split(order, np.cumsum(np.bincount(depths))[:-1])

    @cached_property
    def marginals(self) -> FloatArray:
        """By node and state."""
        result = self.transitions[:, 0].copy()
        for layer in self.layers[1:]:
            result[layer] = np.einsum("ns,nst->nt", result[self.parents[layer]], self.transitions[layer])
        return result

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        """The nodes' covariance matrix times these columns. A covariance shrinks by a slope along each edge."""
        slopes = (self.transitions[:, 1, 1] - self.transitions[:, 0, 1])[:, None]
        variances = self.marginals.prod(axis=1)[:, None]
        subtree = columns.astype(float)  # The slope of each subtree's score on its top node.
        for layer in self.layers[:0:-1]:
            np.add.at(subtree, self.parents[layer], slopes[layer] * subtree[layer])
        result = variances * subtree
        for layer in self.layers[1:]:
            parents = self.parents[layer]
            with_the_rest = result[parents] - slopes[layer] * variances[parents] * subtree[layer]
            result[layer] += slopes[layer] * with_the_rest
        return result

    def upward(self, log_factors: InexactArray) -> "Messages":
        """From the leaves to the roots. The factors are by node, state and point, and are overwritten."""
        inside, messages = log_factors, np.empty_like(log_factors)
        for layer in self.layers[::-1]:
            messages[layer] = sent = _log_mean(self.transitions[layer], inside[layer])
            if (self.copies[layer] > 1).any():
                sent = sent * self.copies[layer, None, None]
            parents, first_child = np.unique(self.parents[layer], return_index=True)
            received = np.add.reduceat(sent, first_child)
            if parents[0] != NO_PARENT:
                inside[parents] += received
        return Messages(inside, messages, log_mix=received[0, 0])

    def downward(self, passed: "Messages") -> InexactArray:
        """``E[1{node = t} prod f]``, by node, state and point."""
        joint = np.empty_like(passed.inside)
        for depth, layer in enumerate(self.layers):
            inside, messages = passed.inside[layer], passed.messages[layer]
            scale = inside.real.max(axis=1, keepdims=True)
            above = joint[self.parents[layer]] if depth else np.exp(passed.log_mix) * np.array([[[1], [0]]])
            without_the_subtree = above * _exp(scale - messages)
            reaching = _times(self.transitions[layer].swapaxes(1, 2), without_the_subtree)
            joint[layer] = reaching * np.exp(inside - scale)
        return joint

    def tilted(self, scores: FloatArray) -> "Forest":
        """The forest reweighted by ``exp(scores @ nodes)``: each transition given what its subtree adds."""
        passed = self.upward(np.outer(scores, [0.0, 1.0])[:, :, None])
        inside, messages = passed.inside[:, None, :, 0], passed.messages
        return Forest(self.parents, np.exp(safe_log(self.transitions) + inside - messages))


class Messages(NamedTuple):
    """Logarithms, by node, state and point."""

    inside: InexactArray
    """Of the mean product over a node's subtree, given the node's own state."""
    messages: InexactArray
    """Of the same, given its parent's state."""
    log_mix: InexactArray
    """Of the mean product over the whole forest, by point."""


def _log_mean(transitions: FloatArray, logs: InexactArray) -> InexactArray:
    """``log(transitions @ exp(logs))`` for each node. Real logarithms may lie too far apart to be exponentiated."""
    if not np.iscomplexobj(logs):
        terms = safe_log(transitions)[..., None] + logs[:, None]
        return np.logaddexp(terms[:, :, 0], terms[:, :, 1])
    scale = logs.real.max(axis=1, keepdims=True)
    means = _times(transitions, np.exp(logs - scale))
    result = np.empty_like(means)
    result.real = scale + np.log(np.maximum(means.real**2 + means.imag**2, _LEAST_MESSAGE**2)) / 2
    result.imag = np.arctan2(means.imag, means.real)
    return result


def _times(matrices: FloatArray, columns: InexactArray) -> InexactArray:
    """A 2 by 2 matrix for each node, times its columns."""
    return matrices[:, :, :1] * columns[:, None, 0] + matrices[:, :, 1:] * columns[:, None, 1]


def _exp(logs: InexactArray) -> InexactArray:
    """Where a message vanishes, so does all that this factor multiplies."""
    return np.exp(np.where(logs.real > -np.log(_LEAST_MESSAGE), 0, logs))
