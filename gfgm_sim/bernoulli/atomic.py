"""Laws given by a list of outcomes and their weights."""

from collections.abc import Iterator, Sized
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gfgm_sim.bernoulli.base import IndependentParts, Law, proper
from gfgm_sim.bernoulli.bits import as_digits, dense_atoms, equal_rows
from gfgm_sim.bernoulli.common_factors import CommonFactors, ListedFactors
from gfgm_sim.errors import InputError
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import chunks, log_dot, real_matmul, thresholds
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, Probabilities, WordArray
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.labels import by_last_axis, distinct, entries, labels_of, order_of, pmf_over

Support = NDArray[Any]
"""A row of 0 and 1 for each atom, of any numeric or boolean type."""

_ROUND_OFF = 1e-15
"""A sum of weights is known no better than this."""
_ABSOLUTE_MISS = 1e-13
"""A smaller miss of ``p`` is not worth another atom."""
_RELATIVE_MISS = 1e-9
"""The same, as a share of a state's probability, which decides for a rare state."""


class _Twins(NamedTuple):
    """Sets of risks whose indicators always agree."""

    first: IntArray
    """One risk from each set."""
    set_of: IntArray


class Atomic(Law):
    """The law with these weights on the rows of ``support``. Nothing is checked; users call ``from_atoms``.

    ``p`` is for a caller who knows it more exactly than the weights give it.
    """

    def __init__(self, support: Support, weights: FloatArray, name: str = "", p: FloatArray | None = None) -> None:
        kept = weights > 0
        self._support = np.asarray(support[kept], dtype=np.uint8)
        self._weights = weights[kept] / weights[kept].sum()
        if p is None:
            p = np.sum([weights @ support for weights, support in self._blocks()], axis=0)
        super().__init__(p, name or f"{len(self._weights)}-atom", check=False)
        self.words = 1

    def _blocks(self, width: int = 0) -> Iterator[tuple[FloatArray, BitArray]]:
        """The weights and the support, so few atoms at a time that an array of this width for each stays small."""
        for rows in chunks(len(self._weights), max(width, self._support.shape[1])):
            yield self._weights[rows], self._support[rows]

    def atoms(self) -> tuple[IntArray, FloatArray]:
        return self._support.astype(int), self._weights.copy()

    def independent_parts(self, most: int) -> IndependentParts | None:
        if len(self._weights) > most:
            return None
        return IndependentParts(self._weights.copy(), self._support.astype(float))

    def content(self) -> Content:
        order = np.lexsort(self._support.T)
        return "atoms", self._support[order].astype(bool), rounded_probabilities(self._weights[order])

    def scores(self, by_state: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The atoms' weights, and for each atom the sum of ``by_state[j, I_j]`` over the risks."""
        off, on = by_state.T
        sums = [np.where(support, on, off).sum(axis=1) for _, support in self._blocks()]
        return self._weights, np.concatenate(sums)

    def outcome_texts(self) -> Iterator[tuple[str, float]]:
        for row, weight in zip(self._support, self._weights, strict=True):  # Without the wide copy that atoms makes.
            yield as_digits(row), float(weight)

    def count_pmf(self) -> FloatArray:
        counts = self._support.sum(axis=1, dtype=int)
        return np.bincount(counts, self._weights, self.d + 1).astype(float, copy=False)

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
        return _Twins(*equal_rows(self._support.T))

    def tilted(self, scores: FloatArray) -> Law:
        favoured = (scores > 0).astype(float)  # Counted from there, a huge score costs the likely outcomes no digits.
        logs = np.concatenate([np.log(weights) + (support - favoured) @ scores for weights, support in self._blocks()])
        return Atomic(self._support, np.exp(logs - logs.max()))

    def reordered(self, order: list[int]) -> Law:
        return Atomic(self._support[:, order], self._weights, self.name, self.p[order])

    @cached_property
    def _cuts(self) -> WordArray:
        return thresholds(self._weights)

    @cached_property
    def _distinct_columns(self) -> BitArray:
        return np.ascontiguousarray(self._support[:, self._twins.first].T)

    def common_factors(self) -> CommonFactors:
        as_its_factor = np.tile([0.0, 1.0], (self.d, 1))
        return ListedFactors(self._distinct_columns, self._weights, self._twins.set_of, as_its_factor)

    def draw(self, words: WordArray) -> BitArray:
        from gfgm_sim.bernoulli import kernels

        chosen = kernels.choose(self._cuts, words[0])
        by_set = np.empty((len(self._distinct_columns), len(chosen)), np.uint8)
        kernels.read_atoms(self._distinct_columns, chosen, by_set)
        return by_set[self._twins.set_of]


def from_pmf(f: Probabilities) -> Law:
    """The law with a dense pmf, in the order 000, 100, 010, 110, 001, ...

    Labels may give another order: positions, outcomes written as here, or a MultiIndex with a level for each risk.

    >>> from_pmf([0.4, 0.1, 0.2, 0.3]).p
    array([0.4, 0.5])
    """
    index: Any = getattr(f, "index", None)
    if getattr(index, "nlevels", 1) > 1:
        return from_atoms(index.to_frame(index=False), np.asarray(f))
    size = len(f) if isinstance(f, Sized) else 0
    if size < 2 or size.bit_count() != 1:
        raise InputError(f"a dense pmf has 2^d entries, such as 4 or 8; got {size}")
    d = size.bit_length() - 1
    limits.DENSE_RISKS.check(d)
    labels = labels_of(f)
    is_written_out = labels is not None and "0" * d in labels.names
    outcome_labels = (f"{k:0{d}b}"[::-1] if is_written_out else k for k in range(size))
    pmf = pmf_over(f, outcome_labels, "pmf")
    return proper(Atomic(*dense_atoms(pmf)))


def from_atoms(support: ArrayLike, weights: Probabilities) -> Law:
    """The law that puts ``weights[a]`` on the outcome ``support[a]``, a row of 0 and 1.

    The columns of a DataFrame name the risks, and its index is matched to that of the weights.

    >>> from_atoms([[1, 0, 0], [0, 1, 1]], ["1/4", "3/4"]).count_pmf()
    array([0.  , 0.25, 0.75, 0.  ])
    """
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
    law = Atomic(*merged(rows, masses))
    return proper(law.labelled(distinct(labels, "support")))


def _weights_by_row(weights: Probabilities, table: object) -> FloatArray:
    rows = labels_of(table, axis=0)
    order = order_of(labels_of(weights), rows.names if rows else None, "weights", "rows of support")
    values = inputs.pmf(entries(weights), "weights")
    return values if order is None else values[order]


def with_p(support: Support, weights: FloatArray, p: FloatArray, name: str = "") -> Atomic:
    """A solver's law, which meets ``p`` only within the solver's tolerance, made to meet it.

    Where a risk is on too often or too seldom, just that much weight moves to outcomes with its indicator flipped.
    """
    kept = weights > 0
    support, weights = support[kept].astype(np.uint8), weights[kept] / weights[kept].sum()
    rare_state, rare_chance = p < 0.5, np.minimum(p, 1 - p)  # The rarer state keeps its digits.
    excess = weights @ (support == rare_state) - rare_chance
    allowed = np.clip(_RELATIVE_MISS * rare_chance, _ROUND_OFF, _ABSOLUTE_MISS)
    for j in np.flatnonzero(np.abs(excess) > allowed):
        too_common = rare_state[j] if excess[j] > 0 else not rare_state[j]
        donors, moved = _take_from_heaviest(weights, np.flatnonzero(support[:, j] == too_common), abs(excess[j]))
        flipped = support[donors]
        flipped[:, j] ^= 1
        weights[donors] -= moved
        support, weights = np.vstack([support, flipped]), np.append(weights, moved)
    return Atomic(*merged(support, weights), name=name, p=p)


def _take_from_heaviest(weights: FloatArray, candidates: IntArray, amount: float) -> tuple[IntArray, FloatArray]:
    """The fewest of these atoms that can give the amount, and what each gives."""
    heaviest_first = candidates[np.argsort(-weights[candidates])]
    given_so_far = np.minimum(np.cumsum(weights[heaviest_first]), amount)
    given = np.diff(given_so_far, prepend=0)
    return heaviest_first[given > 0], given[given > 0]


def merged(support: Support, weights: FloatArray) -> tuple[Support, FloatArray]:
    """The same law with each outcome listed once, in order of first appearance."""
    first, set_of = equal_rows(support != 0)
    order = np.argsort(first)
    totals = np.bincount(set_of, weights).astype(float, copy=False)
    return support[first[order]], totals[order]
