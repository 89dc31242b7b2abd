"""Tables that map a uniform 64-bit word to a risk's value in a state, never decreasing in the word.

A discrete risk is a list of cut points with a guide into it. Any other is a piecewise polynomial: see ``polynomials``.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.states import States
from gfgm_sim.numerics.arrays import thresholds
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling import polynomials
from gfgm_sim.sampling.cells import TERMS, levels_at
from gfgm_sim.sampling.polynomials import Whole

_MOST_CROWDED = 1 / 64
"""The share of a guide's entries that may span several cuts. A search's second step is a mispredicted branch."""
_MOST_MEAN_STEPS = 0.5
"""A long tail puts many cuts under one entry, and a step costs about a cycle."""
_SHORT_LIST = 7
"""The smallest guide has eight entries or more for each of so many values."""
_FEWEST_GUIDE_BITS = 6
_MOST_GUIDE_BITS = 21
"""A larger guide would lose more to the cache than it saves in steps."""
_LAST_WORD = ~np.uint64(0)


class Tables(NamedTuple):
    """The tables of all kinds of risk, end to end. The first three arrays have an entry for each kind."""

    guide_bits: IntArray
    """How many leading bits of a word index the guide; 0 for a kind that has polynomials instead."""
    first_row: IntArray
    """Where the kind starts in ``guides``, or else in ``cells``."""
    first_cut: IntArray
    """Where it starts in ``cuts`` and ``values``."""
    cells: FloatArray
    """A row of coefficients for each cell."""
    guides: IntArray
    """By state and leading bits: the first cut that such a word can fall under."""
    cuts: WordArray
    """By state and value: the last word that gives the value."""
    values: FloatArray


def build(kinds: Sequence[States | Whole]) -> Tables:
    return join(
        listed(kind.margin.atoms, kind.atom_masses) if kind.margin.is_discrete else _fitted(kind) for kind in kinds
    )


def of_short_lists(lists: Listed | None) -> Tables | None:
    """The tables of a whole book in one step, if each kind has so few values that the smallest guide serves it."""
    if lists is None or lists.values.shape[1] > _SHORT_LIST:
        return None
    kinds, states, width = lists.masses.shape
    cuts = np.append(thresholds(lists.masses), np.full((kinds, states, 1), _LAST_WORD), axis=-1)
    cuts_passed = (cuts[..., None] < _first_words(_FEWEST_GUIDE_BITS)).sum(axis=-2, dtype=np.uint32)
    first_cut_of_state = width * np.arange(states, dtype=np.uint32)
    guides = first_cut_of_state[:, None] + cuts_passed
    return _EMPTY._replace(
        guide_bits=np.full(kinds, _FEWEST_GUIDE_BITS),
        first_row=np.arange(kinds) * guides[0].size,
        first_cut=np.arange(kinds) * cuts[0].size,
        guides=guides.ravel(),
        cuts=cuts.ravel(),
        values=np.tile(lists.values, states).ravel(),
    )


def join(parts: Iterable[Tables]) -> Tables:
    """The tables of single kinds, as one. They are taken in one by one, so that 10,000 are never held twice."""
    joined = {name: _Growing(array) for name, array in _EMPTY._asdict().items()}
    for part in parts:
        is_discrete = part.guide_bits.item() > 0
        first_row = joined["guides" if is_discrete else "cells"].rows
        placed = part._replace(first_row=np.array([first_row]), first_cut=np.array([joined["cuts"].rows]))
        for name, array in placed._asdict().items():
            joined[name].extend(array)
    return Tables(**{name: growing.array() for name, growing in joined.items()})


class _Growing:
    """Rows like those of a given array, in memory that grows in place."""

    def __init__(self, like: np.ndarray) -> None:
        self._like, self._bytes, self.rows = like, bytearray(), 0

    def extend(self, rows: np.ndarray) -> None:
        self._bytes += rows.astype(self._like.dtype, copy=False).tobytes()
        self.rows += len(rows)

    def array(self) -> np.ndarray:
        return np.frombuffer(self._bytes, self._like.dtype).reshape(self.rows, *self._like.shape[1:])


_EMPTY = Tables(
    guide_bits=np.zeros(1, int),
    first_row=np.zeros(1, int),
    first_cut=np.zeros(1, int),
    cells=np.empty((0, TERMS)),
    guides=np.empty(0, np.uint32),
    cuts=np.empty(0, np.uint64),
    values=np.empty(0),
)
"""The table of one kind, with nothing filled in."""


def listed(values: FloatArray, masses: FloatArray) -> Tables:
    """The table of one kind whose states have these pmfs on the values."""
    cuts = [np.append(thresholds(pmf), _LAST_WORD) for pmf in masses]
    bits = _guide_bits(np.array(cuts))
    first_words = _first_words(bits)
    guides = [np.searchsorted(own, first_words) + state * len(values) for state, own in enumerate(cuts)]
    return _EMPTY._replace(
        guide_bits=np.array([bits]),
        guides=np.concatenate(guides).astype(np.uint32),
        cuts=np.concatenate(cuts),
        values=np.tile(values, len(masses)),
    )


def _guide_bits(cuts: WordArray) -> int:
    """The fewest that keep searches short, so that the guide stays in cache. ``cuts`` has a row for each state."""
    for bits in range(_FEWEST_GUIDE_BITS, _MOST_GUIDE_BITS):
        entries = len(cuts) << bits
        entry_of_cut = cuts >> np.uint64(64 - bits)
        is_with_next = entry_of_cut[:, 1:] == entry_of_cut[:, :-1]
        crowded = np.count_nonzero(np.diff(is_with_next, prepend=False) & is_with_next)  # The starts of its runs.
        share_above_cut = (~cuts << np.uint64(bits)) / 2.0**64  # Of its entry's words, which must step over it.
        if crowded <= _MOST_CROWDED * entries and share_above_cut.sum() <= _MOST_MEAN_STEPS * entries:
            return bits
    return _MOST_GUIDE_BITS


def _first_words(bits: int) -> WordArray:
    """Of each entry of a guide."""
    return np.arange(2**bits, dtype=np.uint64) << np.uint64(64 - bits)


def _fitted(kind: States | Whole) -> Tables:
    return _EMPTY._replace(cells=polynomials.fit(kind))


def exact_values(kind: States | Whole, states: IntArray, words: WordArray) -> FloatArray:
    """The value that each word stands for in its state, computed without a table."""
    is_upper = words >> np.uint64(63) == 1
    from_nearer_end = np.where(is_upper, ~words, words)
    tail = np.ldexp(from_nearer_end + 0.5, -64)
    return kind.quantiles(levels_at(states, is_upper, tail))
