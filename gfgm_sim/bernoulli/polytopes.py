"""The vertices of the class of laws with a given ``p``, and of its exchangeable part."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, combinations
from typing import TypeAlias, overload

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.bits import dense_atoms, outcomes
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.types import BitArray, FloatArray, Probabilities, Probability
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import Labels, entries, labelled_probabilities

Vertex: TypeAlias = dict[int, Fraction]
"""The masses at some positions of a dense pmf; all others are 0."""

_ROUND_OFF_OF_P = 1e-13
"""A ``p`` that was summed from a pmf is known no better than this."""
_SURELY_NEGATIVE = -1e-9
"""A mass below this in floating point is negative in exact arithmetic too."""


class _LazyLaws(Sequence[Law]):
    """A list whose laws are made when they are asked for."""

    @abstractmethod
    def _law(self, k: int) -> Law: ...

    @overload
    def __getitem__(self, index: int) -> Law: ...
    @overload
    def __getitem__(self, index: slice) -> list[Law]: ...
    def __getitem__(self, index: int | slice) -> Law | list[Law]:
        chosen = range(len(self))[index]
        return [self._law(k) for k in chosen] if isinstance(chosen, range) else self._law(chosen)

    def __repr__(self) -> str:
        return f"<{len(self):,} extremal laws>"


class ExchangeableExtremals(_LazyLaws):
    def __init__(self, d: int, p: Fraction) -> None:
        self._d, self._mean = d, d * p
        self._below, self._above = range(math.ceil(d * p)), range(math.floor(d * p) + 1, d + 1)

    def __len__(self) -> int:
        mean_is_whole = self._mean.denominator == 1
        return len(self._below) * len(self._above) + mean_is_whole

    def _law(self, k: int) -> Law:
        low, place_above = divmod(k, len(self._above))
        high = low if low == self._mean else self._above[place_above]
        return two_counts(self._d, self._mean, low, high)


class Extremals(_LazyLaws):
    def __init__(self, p: FloatArray, vertices: list[Vertex], labels: Labels | None) -> None:
        self._p, self._vertices, self._labels = p, vertices, labels

    def __len__(self) -> int:
        return len(self._vertices)

    def exact_pmf(self, k: int) -> list[Fraction]:
        """The dense pmf of vertex ``k``, in fractions."""
        return [self._vertices[k].get(outcome, Fraction(0)) for outcome in range(2 ** len(self._p))]

    def _law(self, k: int) -> Law:
        support, weights = dense_atoms(np.array(self.exact_pmf(k), float))
        return Atomic(support, weights, name="extremal", p=self._p).labelled(self._labels)


def mean_count(d: int, p: float) -> float:
    """``d p``, taken as whole where only round-off keeps it from being so."""
    mean = float(d * p)
    whole = round(mean)
    return whole if 0 < whole < d and abs(mean - whole) < _ROUND_OFF_OF_P * d else mean


def two_counts(d: int, mean: Fraction | float, low: int, high: int) -> Law:
    """The exchangeable law whose count has this mean and takes only these values."""
    pmf = np.zeros(d + 1)
    if high > low:
        pmf[low], pmf[high] = (high - mean) / (high - low), (mean - low) / (high - low)
        name = f"exchangeable {{{low}, {high}}}"
    else:
        pmf[low] = 1
        name = f"exchangeable {{{low}}}"
    return Symmetric(pmf, name=name, p=float(mean / d))


def exchangeable_extremals(d: int, p: Probability) -> Sequence[Law]:
    """The vertices of the exchangeable laws with this ``p``, each made when it is asked for.

    The count of each takes one value below ``d p`` and one above, in lexical order; where ``d p`` is whole,
    the count that is fixed there comes last.

    >>> laws = exchangeable_extremals(5, "1/2")
    >>> len(laws), laws[1].count_pmf()
    (9, array([0.375, 0.   , 0.   , 0.   , 0.625, 0.   ]))
    """
    return ExchangeableExtremals(inputs.dimension(d), inputs.rational(inputs.probability(p)))


def extremals(p: Probabilities) -> Extremals:
    """Every vertex of the class of laws with this ``p``, found in exact arithmetic, up to ``d = 5``.

    >>> vertices = extremals(["1/2", "1/3"])
    >>> [[str(mass) for mass in vertices.exact_pmf(k)] for k in range(len(vertices))]
    [['1/6', '1/2', '1/3', '0'], ['1/2', '1/6', '0', '1/3']]
    """
    floats, labels = labelled_probabilities(p)
    limits.LISTED_VERTEX_RISKS.check(len(floats))
    exact = [_as_fraction(given, value) for given, value in zip(entries(p), floats, strict=True)]
    return Extremals(floats, _vertices(exact, floats), labels)


def _as_fraction(given: Probability, value: float) -> Fraction:
    is_exact = isinstance(given, str | Fraction)
    return Fraction(str(given).replace(" ", "")) if is_exact else inputs.rational(value)


def _vertices(p: list[Fraction], rough_p: FloatArray) -> list[Vertex]:
    """The basic solutions, without a negative mass, of: the masses sum to 1, and give each risk its ``p``.

    The bases are matrices of 0 and 1, so their determinants and adjugates are small whole numbers, which floating
    point gets exactly. Cramer's rule then runs on Python's integers, over one common denominator.
    """
    d = len(p)
    denominator = math.lcm(*(share.denominator for share in p))
    target = np.array([denominator, *(int(share * denominator) for share in p)], object)
    found: dict[tuple[int, ...], Vertex] = {}
    for bases, determinants, inverses in _invertible_bases(d):
        may_be_vertex = (inverses @ np.append(1, rough_p)).min(axis=1) > _SURELY_NEGATIVE
        bases, determinants, inverses = bases[may_be_vertex], determinants[may_be_vertex], inverses[may_be_vertex]
        adjugates = (inverses * determinants[:, None, None]).round().astype(int)
        numerators = adjugates.astype(object) @ target
        for basis, determinant, masses in zip(bases.tolist(), determinants, numerators.tolist(), strict=True):
            support = tuple(outcome for outcome, mass in zip(basis, masses, strict=True) if mass)
            if min(masses) >= 0 and support not in found:
                whole = int(determinant) * denominator
                found[support] = {outcome: Fraction(mass, whole) for outcome, mass in zip(basis, masses, strict=True)}
    return [found[support] for support in sorted(found)]


def _invertible_bases(d: int) -> Iterator[tuple[BitArray, FloatArray, FloatArray]]:
    """In batches: sets of ``d + 1`` outcomes, with the absolute determinants and the inverses of their matrices."""
    columns = np.column_stack([np.ones(2**d), outcomes(np.arange(2**d), d)])
    every_set = combinations(range(2**d), d + 1)
    bases = np.fromiter(chain.from_iterable(every_set), np.uint8).reshape(-1, d + 1)
    for some in chunks(len(bases), (d + 1) ** 2):
        matrices = columns[bases[some]].swapaxes(1, 2)
        determinants = np.abs(np.linalg.det(matrices)).round()
        is_invertible = determinants > 0
        yield bases[some][is_invertible], determinants[is_invertible], np.linalg.inv(matrices[is_invertible])
