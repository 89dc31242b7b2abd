"""The law of each indicator in turn, given evidence on those before it, at many points at once.

Evidence on a risk is a factor for each of its states. The chance of the next state is a ratio of two mixed products,
which any law can give. A law with more structure carries what it has learnt from one risk to the next.
"""

from abc import ABC, abstractmethod

import numpy as np

from gfgm_sim.bernoulli.base import IndependentParts, Law
from gfgm_sim.bernoulli.trees.forest import NO_PARENT
from gfgm_sim.bernoulli.trees.law import Markov
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import LOG_OF_ZERO
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits

_MOST_PARTS = 2**24
"""As good as any number: a part costs less here than in a mixed product."""


class Filter(ABC):
    """For ``j = 0, 1, ...``, call ``log_joint(j)`` and then ``observe(j, ...)``. Arrays are by state and point."""

    cells: int
    """About how many numbers it holds for each point."""

    @abstractmethod
    def start(self, points: int) -> None:
        """Forget all evidence."""

    @abstractmethod
    def log_joint(self, j: int) -> FloatArray:
        """``log E[1{I_j = s} prod_{k < j} f_k(I_k)]``."""

    @abstractmethod
    def observe(self, j: int, log_factors: FloatArray) -> None:
        """Take in ``log f_j``."""


def filter_of(law: Law) -> Filter:
    """The quickest filter that the law's form allows."""
    if isinstance(law, Markov):
        return _AlongTree(law)
    if len(laws := law.mixed_parts()) > 1:
        return _OverLaws(laws)
    if (parts := law.independent_parts(_MOST_PARTS)) is not None:
        return _OverParts(parts)
    if law.is_exchangeable:
        return _OverCounts(law)
    return _ByMixing(law)


class _ByMixing(Filter):
    """Two mixed products for each risk."""

    def __init__(self, law: Law) -> None:
        self._law = law
        self.cells = 16 * law.d  # A user's log_mix may take many times the memory of its argument.

    def start(self, points: int) -> None:
        self._logs = np.zeros((self._law.d + 1, 2, points))

    def log_joint(self, j: int) -> FloatArray:
        kinds = np.minimum(np.arange(self._law.d), j + 1)  # The later risks share the factor 1.
        joint = np.empty(self._logs.shape[1:])
        for state in (0, 1):
            logs = self._logs[: kinds[-1] + 1].copy()
            logs[j, 1 - state] = LOG_OF_ZERO
            with np.errstate(divide="ignore"):  # The state may be impossible.
                joint[state] = self._law.log_mix(logs, kinds)
        return joint.clip(min=LOG_OF_ZERO)

    def observe(self, j: int, log_factors: FloatArray) -> None:
        self._logs[j] = log_factors


class _OverLaws(Filter):
    """A mixture's laws, each with its weight and its own filter."""

    def __init__(self, laws: list[tuple[float, Law]]) -> None:
        self._log_weights = np.log([weight for weight, _ in laws])
        self._filters = [filter_of(law) for _, law in laws]
        self.cells = sum(own.cells for own in self._filters)

    def start(self, points: int) -> None:
        for own in self._filters:
            own.start(points)

    def log_joint(self, j: int) -> FloatArray:
        by_law = np.stack([own.log_joint(j) for own in self._filters], axis=1)
        return _log_sum(by_law + self._log_weights[:, None])

    def observe(self, j: int, log_factors: FloatArray) -> None:
        for own in self._filters:
            own.observe(j, log_factors)


class _OverParts(Filter):
    """Carries the weight of each part, within which the indicators are independent."""

    def __init__(self, parts: IndependentParts) -> None:
        self._parts = parts
        self.cells = 4 * len(parts.weights)

    def start(self, points: int) -> None:
        self._log_weights = np.repeat(safe_log(self._parts.weights)[:, None], points, axis=1)

    def log_joint(self, j: int) -> FloatArray:
        on = self._parts.chances[:, j]
        joint = np.full((2, self._log_weights.shape[1]), LOG_OF_ZERO)
        for state, chances in enumerate([1 - on, on]):
            if (possible := chances > 0).any():
                joint[state] = _log_sum(self._log_weights[possible] + np.log(chances[possible, None]))
        return joint

    def observe(self, j: int, log_factors: FloatArray) -> None:
        on, row_of = np.unique(self._parts.chances[:, j], return_inverse=True)  # Among atoms, just 0 and 1.
        by_state = safe_log(np.stack([1 - on, on]))[..., None] + log_factors[:, None]
        self._log_weights += np.logaddexp(*by_state)[row_of]


class _OverCounts(Filter):
    """Carries, for each count so far, the sum of the factors' products over all ways to reach it."""

    def __init__(self, law: Law) -> None:
        limits.MATRIX_RISKS.check(law.d)
        self.cells = 4 * law.d
        counts = np.arange(law.d)
        log_ways = np.append(0, np.cumsum(np.log((law.d - counts) / (counts + 1))))
        rows = [safe_log(law.count_pmf()) - log_ways]
        for _ in range(law.d - 1):
            rows.append(np.logaddexp(rows[-1][:-1], rows[-1][1:]))
        self._log_patterns = rows[::-1]
        """``[j][k]`` is the log probability of one pattern of the risks up to ``j`` in which ``k`` are on."""

    def start(self, points: int) -> None:
        self._log_sums = np.zeros((1, points))

    def log_joint(self, j: int) -> FloatArray:
        patterns = self._log_patterns[j]
        return _log_sum(self._log_sums + np.stack([patterns[:-1], patterns[1:]])[..., None])

    def observe(self, j: int, log_factors: FloatArray) -> None:
        if_off, if_on = self._log_sums + log_factors[:, None]
        self._log_sums = np.vstack([if_off[:1], np.logaddexp(if_off[1:], if_on[:-1]), if_on[-1:]])


class _AlongTree(Filter):
    """Belief propagation that renews only the messages on the path from one risk to the next.

    Its arrays have a last row for ``NO_PARENT``, a node above all the roots whose state is of no account.
    """

    def __init__(self, law: Markov) -> None:
        self._node_of, self._parents = law.node_of.tolist(), law.forest.parents.tolist()
        self._log_transitions = safe_log(law.forest.transitions)[..., None]
        self.cells = len(law.forest)  # Fewer than it holds, since each step costs Python's overhead.

    def start(self, points: int) -> None:
        shape = len(self._parents) + 1, 2, points
        self._inside = np.zeros(shape)
        """The evidence in a node's subtree, given its state."""
        self._sent = np.zeros(shape)
        """The same, given its parent's state."""
        self._outside = np.full(shape, np.log(0.5))
        """The evidence elsewhere, jointly with its state."""
        self._node = NO_PARENT

    def log_joint(self, j: int) -> FloatArray:
        target, descent = self._node_of[j], []
        while self._node != target:  # A node comes after its parent, so the later of two is not their ancestor.
            if self._node > target:
                self._go_up()
            else:
                descent.append(target)
                target = self._parents[target]
        for child in reversed(descent):
            self._go_down(child)
        return self._outside[self._node] + self._inside[self._node]

    def observe(self, j: int, log_factors: FloatArray) -> None:
        self._inside[self._node] += log_factors

    def _go_up(self) -> None:
        child, parent = self._node, self._parents[self._node]
        message = np.logaddexp(*(self._log_transitions[child] + self._inside[child]).swapaxes(0, 1))
        self._inside[parent] += message - self._sent[child]
        self._sent[child], self._node = message, parent

    def _go_down(self, child: int) -> None:
        without_child = self._outside[self._node] + (self._inside[self._node] - self._sent[child])
        self._outside[child] = np.logaddexp(*(self._log_transitions[child] + without_child[:, None]))
        self._node = child


def _log_sum(logs: FloatArray) -> FloatArray:
    """Over the last axis but one. SciPy's ``logsumexp`` takes several times as long on small arrays."""
    top = logs.max(axis=-2)
    return top + np.log(np.exp(logs - top[..., None, :]).sum(axis=-2))
