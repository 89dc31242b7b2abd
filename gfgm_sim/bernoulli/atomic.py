"""Laws given by a list of outcomes and their weights."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from gfgm_sim.bernoulli.base import IndependentParts, Law, dense_atoms, proper
from gfgm_sim.errors import InputError
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import by_last_axis, distinct, entries, labels_of, order_of, pmf_over
from gfgm_sim.support.numerics import chunks, log_dot, real_matmul, thresholds

_ROUND_OFF = 1e-15
"""A sum of weights is known no better than this."""
_ABSOLUTE_MISS = 1e-13
"""A smaller miss of ``p`` is not worth another atom."""
_RELATIVE_MISS = 1e-9
"""The same, as a share of a state's probability, which decides for a rare state."""


class Atomic(Law):
    words = leading_words = 1

    def __init__(self, support: Array, weights: Array, name: str = "", p: Array | None = None) -> None:
        kept = weights > 0
        self._support = np.asarray(support[kept], dtype=np.uint8)
        self._weights = weights[kept] / weights[kept].sum()
        if p is None:
            p = np.sum([weights @ support for weights, support in self._blocks()], axis=0)
        super().__init__(p, name or f"{len(self._weights)}-atom")

    def _blocks(self, width: int = 0) -> Iterator[tuple[Array, Array]]:
        for rows in chunks(len(self._weights), max(width, self._support.shape[1])):
            yield self._weights[rows], self._support[rows]

    def atoms(self) -> tuple[Array, Array]:
        return self._support.astype(int), self._weights.copy()

    def independent_parts(self, most: int) -> IndependentParts | None:
        if len(self._weights) > most:
            return None
        return IndependentParts(self._weights.copy(), self._support.astype(float))

    def content(self) -> Content:
        order = np.lexsort(self._support.T)
        return "atoms", self._support[order].astype(bool), rounded_probabilities(self._weights[order])

    def scores(self, by_state: Array) -> tuple[Array, Array]:
        """The atoms' weights, and for each atom the sum of ``by_state[j, I_j]`` over the risks."""
        off, on = by_state.T
        return self._weights, np.concatenate([np.where(rows, on, off).sum(axis=1) for _, rows in self._blocks()])

    def outcome_texts(self) -> Iterator[tuple[str, float]]:
        """Each atom written as digits, such as ``0110``, and its weight."""
        for row, weight in zip(self._support, self._weights, strict=True):
            yield (row + ord("0")).tobytes().decode(), float(weight)

    def count_pmf(self) -> Array:
        return np.bincount(self._support.sum(axis=1, dtype=int), self._weights, self.d + 1)

    def cov_dot(self, columns: Array) -> Array:
        result = np.zeros(columns.shape)
        for weights, support in self._blocks():
            centred = support - self.p
            result += (centred.T * weights) @ (centred @ columns)
        return result

    def _log_products(self, logs: Array, kinds: Array) -> Iterator[tuple[Array, Array, Array]]:
        order = np.argsort(kinds, kind="stable")
        present, starts, sizes = np.unique(kinds[order], return_index=True, return_counts=True)
        low, high = logs[present, 0], logs[present, 1]
        for weights, support in self._blocks(logs.shape[-1]):
            on = np.add.reduceat(support[:, order], starts, axis=1, dtype=float)
            yield weights, support, real_matmul(sizes - on, low) + real_matmul(on, high)

    def log_mix(self, logs: Array, kinds: Array) -> Array:
        parts = [log_dot(weights, products) for weights, _, products in self._log_products(logs, kinds)]
        return parts[0] if len(parts) == 1 else log_dot(np.ones(len(parts)), np.array(parts))

    def mix_by_state(self, logs: Array, kinds: Array) -> tuple[Array, Array]:
        first, rows = self._twins
        parts = np.zeros((len(first), 2, logs.shape[-1]), logs.dtype)
        for weights, support, products in self._log_products(logs, kinds):
            on, values = support[:, first].T, np.exp(products)
            parts[:, 0] += real_matmul((1 - on) * weights, values)
            parts[:, 1] += real_matmul(on * weights, values)
        return rows, parts

    @cached_property
    def _twins(self) -> tuple[Array, Array]:
        """One risk from each set whose indicators always agree, and each risk's set."""
        columns = np.ascontiguousarray(np.packbits(self._support, axis=0).T)
        keys = columns.view(f"V{columns.shape[1]}").ravel()
        return np.unique(keys, return_index=True, return_inverse=True)[1:]

    @cached_property
    def _lookup(self) -> tuple[Array, Array]:
        return thresholds(self._weights), np.ascontiguousarray(self._support[:, self._twins[0]].T)

    def tilted(self, scores: Array) -> Law:
        logs = np.concatenate([np.log(weights) + support @ scores for weights, support in self._blocks()])
        return Atomic(self._support, np.exp(logs - logs.max()))

    def reordered(self, order: list[int]) -> Law:
        return Atomic(self._support[:, order], self._weights, self.name, self.p[order])

    def draw(self, words: Array) -> Array:
        from gfgm_sim.bernoulli import kernels

        cuts, columns = self._lookup
        out = np.empty((len(columns), words.shape[1]), np.uint8)
        kernels.read_atoms(columns, kernels.choose(cuts, words[0]), out)
        return out[self._twins[1]]


def from_pmf(f: Any) -> Law:
    """The law with a dense pmf, in the order 000, 100, 010, 110, 001, ...

    Labels may give another order: positions, outcomes written as here, or a MultiIndex with a level for each risk.

    >>> from_pmf([0.4, 0.1, 0.2, 0.3]).p
    array([0.4, 0.5])
    """
    if getattr(getattr(f, "index", None), "nlevels", 1) > 1:
        return from_atoms(f.index.to_frame(index=False), f.to_numpy())
    size = len(f) if hasattr(f, "__len__") else 0
    if size < 2 or size & (size - 1):
        raise InputError(f"a dense pmf has 2^d entries, such as 4 or 8; got {size}")
    limits.DENSE_RISKS.check(d := size.bit_length() - 1)
    written_out = (labels := labels_of(f)) is not None and "0" * d in labels.names
    outcomes = (f"{k:0{d}b}"[::-1] if written_out else k for k in range(size))
    return proper(Atomic(*dense_atoms(pmf_over(f, outcomes, "pmf"))))


def from_atoms(support: Any, weights: Any) -> Law:
    """The law that puts ``weights[a]`` on the outcome ``support[a]``, a row of 0 and 1.

    The columns of a DataFrame name the risks, and its index is matched to that of the weights.

    >>> from_atoms([[1, 0, 0], [0, 1, 1]], ["1/4", "3/4"]).count_pmf()
    array([0.  , 0.25, 0.75, 0.  ])
    """
    support, labels = by_last_axis(support, "support")
    weights = _weights_by_row(weights, support)
    try:
        rows = np.asarray(support)
    except ValueError:
        raise InputError("the rows of support differ in length") from None
    if rows.ndim != 2 or len(rows) != len(weights) or rows.size == 0:
        raise InputError(f"support needs one row for each of {len(weights)} weights; got shape {rows.shape}")
    limits.RISKS.check(rows.shape[1])
    limits.ATOM_CELLS.check(rows.size)
    if not ((rows == 0) | (rows == 1)).all():
        raise InputError("support may hold only 0 and 1")
    return proper(Atomic(*merged(rows, weights)).labelled(distinct(labels, "support")))


def _weights_by_row(weights: Any, support: Any) -> Array:
    rows = labels_of(support, axis=0)
    order = order_of(labels_of(weights), rows.names if rows else None, "weights", "rows of support")
    values = inputs.pmf(entries(weights), "weights")
    return values if order is None else values[order]


def with_p(support: Array, weights: Array, p: Array, name: str = "") -> Atomic:
    """A solver's law, which meets ``p`` only within the solver's tolerance, made to meet it.

    Where a risk is on too often or too seldom, just that much weight moves to outcomes with its indicator flipped.
    """
    support, weights = support[weights > 0].astype(np.uint8), weights[weights > 0] / weights[weights > 0].sum()
    rare_state, rare_chance = p < 0.5, np.minimum(p, 1 - p)  # The rarer state keeps its digits.
    excess = weights @ (support == rare_state) - rare_chance
    allowed = np.clip(_RELATIVE_MISS * rare_chance, _ROUND_OFF, _ABSOLUTE_MISS)
    for j in np.flatnonzero(np.abs(excess) > allowed):
        donors = np.flatnonzero((support[:, j] == rare_state[j]) == (excess[j] > 0))
        donors = donors[np.argsort(-weights[donors])]
        moved = np.diff(np.minimum(np.cumsum(weights[donors]), abs(excess[j])), prepend=0)
        donors, moved = donors[moved > 0], moved[moved > 0]
        flipped = support[donors]
        flipped[:, j] ^= 1
        weights[donors] -= moved
        support, weights = np.vstack([support, flipped]), np.append(weights, moved)
    return Atomic(*merged(support, weights), name, p)


def merged(support: Array, weights: Array) -> tuple[Array, Array]:
    """The same law with each outcome listed once, in order of first appearance."""
    packed = np.ascontiguousarray(np.packbits(support != 0, axis=1))
    _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return support[first[order]], np.bincount(inverse.ravel(), weights)[order]
