"""All that follows from a list of the indicators' outcomes and their weights."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gfgm_sim.bernoulli.bits import as_digits, equal_rows
from gfgm_sim.bernoulli.common_factors import CommonFactors, ListedFactors
from gfgm_sim.errors import InputError
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import chunks, log_dot, real_matmul, thresholds
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, Probabilities, WordArray
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.labels import Labels, by_last_axis, distinct, entries, labels_of, order_of

Support = NDArray[Any]
"""A row of 0 and 1 for each atom, of any numeric or boolean type."""


class IndependentParts(NamedTuple):
    """A law as a mixture of laws under which the indicators are independent."""

    weights: FloatArray
    chances: FloatArray
    """``P(I_j = 1)``, by part and risk. An atom is a part whose chances are 0 and 1."""


class _Twins(NamedTuple):
    """Sets of risks whose indicators always agree."""

    first: IntArray
    """One risk from each set."""
    set_of: IntArray


class AtomTable:
    """The weights on the rows of ``support``. Its methods are those of ``Law``, which hands its work to it."""

    words = 1

    def __init__(self, support: Support, weights: FloatArray, p: FloatArray | None = None) -> None:
        kept = weights > 0
        self.support = np.asarray(support[kept], dtype=np.uint8)
        self.weights = weights[kept] / weights[kept].sum()
        self.p = np.sum([weights @ support for weights, support in self._blocks()], axis=0) if p is None else p
        self.d = len(self.p)

    def _blocks(self, width: int = 0) -> Iterator[tuple[FloatArray, BitArray]]:
        """The weights and the support, so few atoms at a time that an array of this width for each stays small."""
        for rows in chunks(len(self.weights), max(width, self.support.shape[1])):
            yield self.weights[rows], self.support[rows]

    def atoms(self) -> tuple[IntArray, FloatArray]:
        return self.support.astype(int), self.weights.copy()

    def independent_parts(self, most: int) -> IndependentParts | None:
        if len(self.weights) > most:
            return None
        return IndependentParts(self.weights.copy(), self.support.astype(float))

    def content(self) -> Content:
        order = np.lexsort(self.support.T)
        return "atoms", self.support[order].astype(bool), rounded_probabilities(self.weights[order])

    def scores(self, by_state: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The atoms' weights, and for each atom the sum of ``by_state[j, I_j]`` over the risks."""
        off, on = by_state.T
        sums = [np.where(support, on, off).sum(axis=1) for _, support in self._blocks()]
        return self.weights, np.concatenate(sums)

    def outcome_texts(self) -> Iterator[tuple[str, float]]:
        for row, weight in zip(self.support, self.weights, strict=True):  # Without the wide copy that atoms makes.
            yield as_digits(row), float(weight)

    def count_pmf(self) -> FloatArray:
        counts = self.support.sum(axis=1, dtype=int)
        return np.bincount(counts, self.weights, self.d + 1).astype(float, copy=False)

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        result = np.zeros(columns.shape)
        for weights, support in self._blocks():
            centred = support - self.p
            result += (centred.T * weights) @ (centred @ columns)
        return result

    def _log_products(self, logs: InexactArray, kinds: IntArray) -> Iterator[tuple[FloatArray, BitArray, InexactArray]]:
        """Each block, with ``log prod_j f_j(I_j)`` by atom and point. Only how many of each kind are on matters."""
        by_kind = np.argsort(kinds, kind="stable")
        present, starts, sizes = np.unique(kinds[by_kind], return_index=True, return_counts=True)
        log_off, log_on = logs[present, 0], logs[present, 1]
        for weights, support in self._blocks(logs.shape[-1]):
            on = np.add.reduceat(support[:, by_kind], starts, axis=1, dtype=float)
            off = sizes.astype(float) - on
            yield weights, support, real_matmul(off, log_off) + real_matmul(on, log_on)

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        by_block = [log_dot(weights, products) for weights, _, products in self._log_products(logs, kinds)]
        return by_block[0] if len(by_block) == 1 else log_dot(np.ones(len(by_block)), np.array(by_block))

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        twins = self._twins
        parts = np.zeros((len(twins.first), 2, logs.shape[-1]), logs.dtype)
        for weights, support, log_products in self._log_products(logs, kinds):
            on, products = support[:, twins.first].T, np.exp(log_products)
            parts[:, 0] += real_matmul((1 - on) * weights, products)
            parts[:, 1] += real_matmul(on * weights, products)
        return MixByState(twins.set_of, parts)

    @cached_property
    def _twins(self) -> _Twins:
        return _Twins(*equal_rows(self.support.T))

    def tilted_weights(self, scores: FloatArray) -> FloatArray:
        favoured = (scores > 0).astype(float)  # Counted from there, a huge score costs the likely outcomes no digits.
        logs = np.concatenate([np.log(weights) + (support - favoured) @ scores for weights, support in self._blocks()])
        return np.exp(logs - logs.max())

    @cached_property
    def _cuts(self) -> WordArray:
        return thresholds(self.weights)

    @cached_property
    def _distinct_columns(self) -> BitArray:
        return np.ascontiguousarray(self.support[:, self._twins.first].T)

    def common_factors(self) -> CommonFactors:
        as_its_factor = np.tile([0.0, 1.0], (self.d, 1))
        return ListedFactors(self._distinct_columns, self.weights, self._twins.set_of, as_its_factor)

    def draw(self, words: WordArray) -> BitArray:
        from gfgm_sim.bernoulli import kernels

        chosen = kernels.choose(self._cuts, words[0])
        by_set = np.empty((len(self._distinct_columns), len(chosen)), np.uint8)
        kernels.read_atoms(self._distinct_columns, chosen, by_set)
        return by_set[self._twins.set_of]


def read_atoms(support: ArrayLike, weights: Probabilities) -> tuple[Support, FloatArray, Labels | None]:
    """A user's outcomes, each listed once, with their weights and the risks' labels."""
    table, labels = by_last_axis(support, "support")
    masses = _weights_by_row(weights, table)
    try:
        rows = np.asarray(table)
    except ValueError:
        raise InputError("the rows of support differ in length") from None
    if rows.ndim != 2 or len(rows) != len(masses) or rows.size == 0:
        raise InputError(f"support needs one row for each of {len(masses)} weights; got shape {rows.shape}")
    limits.RISKS.check(rows.shape[1])
    limits.ATOM_CELLS.check(rows.size)
    if not ((rows == 0) | (rows == 1)).all():
        raise InputError("support may hold only 0 and 1")
    return *merged(rows, masses), distinct(labels, "support")


def _weights_by_row(weights: Probabilities, table: object) -> FloatArray:
    rows = labels_of(table, axis=0)
    order = order_of(labels_of(weights), rows.names if rows else None, "weights", "rows of support")
    values = inputs.pmf(entries(weights), "weights")
    return values if order is None else values[order]


def merged(support: Support, weights: FloatArray) -> tuple[Support, FloatArray]:
    """The same law with each outcome listed once, in order of first appearance."""
    first, set_of = equal_rows(support != 0)
    order = np.argsort(first)
    totals = np.bincount(set_of, weights).astype(float, copy=False)
    return support[first[order]], totals[order]
