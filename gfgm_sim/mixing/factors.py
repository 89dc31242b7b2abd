"""The rules of factor copulas: a mixture over the nodes of a quadrature, which can be taken a few nodes at a time."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gfgm_sim.mixing.common_state import CommonState
from gfgm_sim.mixing.rule import MixByState, MixingRule
from gfgm_sim.numerics.arrays import chunks, log_dot, real_matmul, safe_log
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray, WordArray


class Batch(NamedTuple):
    """Some nodes of the common factors, and the states that risks can have there.

    Its methods take the product of each sector's risks, by sector, state and point. One factor is one sector.
    """

    nodes: IntArray
    weights: FloatArray
    states: IntArray
    transitions: FloatArray | None = None
    """``P(state | node)``, by sector, node and state. None where each node is a state."""

    def _given_nodes(self, products: InexactArray) -> InexactArray:
        return products if self.transitions is None else real_matmul(self.transitions, products)

    def by_node(self, products: InexactArray) -> InexactArray:
        """Each node's part of the mixed product."""
        return self.weights[:, None] * self._given_nodes(products).prod(axis=0)

    def mix(self, products: InexactArray) -> InexactArray:
        """These nodes' part of the mixed product."""
        return real_matmul(self.weights, self._given_nodes(products).prod(axis=0))

    def mix_by_state(self, products: InexactArray) -> InexactArray:
        """The same, parted by each sector's state."""
        if self.transitions is None:
            return self.weights[:, None] * products
        given = self._given_nodes(products)
        given[np.abs(given) < TINY] = TINY
        of_the_others = self.weights[:, None] * given.prod(axis=0) / given
        return real_matmul(self.transitions.swapaxes(1, 2), of_the_others) * products

    def logs_by_node(self, logs: InexactArray) -> InexactArray:
        """The logarithm of the whole product given each node. What underflows is raised."""
        if self.transitions is None:
            return logs[0]
        largest = logs.real.max(axis=1, keepdims=True)
        return (np.log(self._given_nodes(np.exp(logs - largest)) + TINY) + largest).sum(axis=0)


class FactorRule(MixingRule):
    weights: FloatArray
    """By node."""
    sector_of: IntArray
    """By risk. Risks of one kind are in one sector."""

    @abstractmethod
    def batches(self, nodes: IntArray, size: int) -> Iterator[Batch]:
        """These nodes, with about so many states in each batch."""

    def states_at(self, nodes: IntArray) -> int:
        """How many states their batches have."""
        return len(nodes)


class OneFactor(CommonState, FactorRule):
    def __init__(self, d: int, weights: FloatArray) -> None:
        super().__init__(d, weights)
        self.sector_of = np.zeros(d, int)

    def batches(self, nodes: IntArray, size: int) -> Iterator[Batch]:
        for some in np.array_split(nodes, -(-len(nodes) // size)):
            yield Batch(some, self.weights[some], states=some)

    def conditioned(self, log_factors: FloatArray) -> "OneFactor":
        return OneFactor(self.d, super().conditioned(log_factors).weights)


class SectorFactors(FactorRule):
    """Given the common factor, the sectors' own factors are independent, and the risks of a sector share its state.

    Nodes and states come in rows, one for each value of Student's scale, and a node leads to the states of its own row.

    Args:
        weights: By row and node within it.
        transitions: By sector, node and state, the same in every row.
        log_factors: By sector, row and state: a reweighting of the transitions, as under a stress.
    """

    words = 0

    def __init__(
        self, sector_of: IntArray, weights: FloatArray, transitions: FloatArray, log_factors: FloatArray | None = None
    ) -> None:
        self.d, self.sector_of, self.weights, self._transitions = (
            len(sector_of),
            sector_of,
            weights.ravel(),
            transitions,
        )
        self._sectors, self._nodes_in_a_row, self._states_in_a_row = transitions.shape
        self._shape = self._sectors, len(weights), self._states_in_a_row
        self._log_factors = np.zeros(self._shape) if log_factors is None else log_factors
        self.state_count = len(weights) * self._states_in_a_row

    def batches(self, nodes: IntArray, size: int) -> Iterator[Batch]:
        """The nodes of a row share their states, so a batch is a row, whatever its size."""
        rows, places = np.divmod(nodes, self._nodes_in_a_row)
        for row in np.unique(rows):
            own, log_factors = nodes[rows == row], self._log_factors[:, row, None]
            transitions = softmax(safe_log(self._transitions[:, places[rows == row]]) + log_factors, axis=2)
            yield Batch(own, self.weights[own], row * self._states_in_a_row + np.arange(self._shape[2]), transitions)

    def states_at(self, nodes: IntArray) -> int:
        return len(np.unique(nodes // self._nodes_in_a_row)) * self._states_in_a_row

    def _rows(self) -> Iterator[Batch]:
        return self.batches(np.arange(len(self.weights)), self._states_in_a_row)

    def _by_sector(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        counts = np.zeros((self._sectors, len(logs)))
        np.add.at(counts, (self.sector_of, kinds), 1)
        return real_matmul(counts, logs.reshape(len(logs), -1)).reshape(self._sectors, *logs.shape[1:])

    def _logs_by_node(self, by_sector: InexactArray) -> InexactArray:
        return np.concatenate([row.logs_by_node(by_sector[:, row.states]) for row in self._rows()])

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        runs = (logs[..., points] for points in chunks(logs.shape[-1], self._sectors * self.state_count))
        log_weights = safe_log(self.weights)[:, None]
        terms = (self._logs_by_node(self._by_sector(run, kinds)) + log_weights for run in runs)
        return np.concatenate([log_dot(np.ones(len(self.weights)), each) for each in terms])

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        products = np.exp(self._by_sector(logs, kinds))
        parts = [row.mix_by_state(products[:, row.states]) for row in self._rows()]
        return MixByState(self.sector_of, np.concatenate(parts, axis=1))

    def conditioned(self, log_factors: FloatArray) -> "SectorFactors":
        by_sector = self._by_sector(log_factors[:, :, None], np.arange(self.d))
        weights = softmax(safe_log(self.weights) + self._logs_by_node(by_sector)[:, 0])
        reweighted = self._log_factors + by_sector.real.reshape(self._shape)
        return SectorFactors(self.sector_of, weights.reshape(-1, self._nodes_in_a_row), self._transitions, reweighted)

    def draw(self, words: WordArray) -> IntArray:
        raise TypeError("the draws of a factor copula come from the copula itself, and not from its quadrature")
