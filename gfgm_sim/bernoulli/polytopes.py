"""The vertices of the class of laws with a given ``p``, and of its exchangeable part."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from itertools import chain, combinations
from typing import Any

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law, dense_atoms, outcomes
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.inputs import Array, Probability
from gfgm_sim.support.labels import Labels, entries, labelled_probabilities
from gfgm_sim.support.numerics import chunks


class _LazyLaws(Sequence[Law]):
    @abstractmethod
    def _law(self, k: int) -> Law: ...

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return [self._law(k) for k in chosen] if isinstance(chosen, range) else self._law(chosen)

    def __repr__(self) -> str:
        return f"<{len(self):,} extremal laws>"


class ExchangeableExtremals(_LazyLaws):
    def __init__(self, d: int, p: Fraction) -> None:
        self._d, self._mean = d, d * p
        self._below, self._above = range(math.ceil(d * p)), range(math.floor(d * p) + 1, d + 1)

    def __len__(self) -> int:
        return len(self._below) * len(self._above) + (self._mean.denominator == 1)

    def _law(self, k: int) -> Law:
        low, high = divmod(k, len(self._above))
        return two_counts(self._d, self._mean, low, self._above[high] if low in self._below else low)


class Extremals(_LazyLaws):
    def __init__(self, p: Array, vertices: list[dict[int, Fraction]], labels: Labels | None) -> None:
        self._p, self._vertices, self._labels = p, vertices, labels

    def __len__(self) -> int:
        return len(self._vertices)

    def exact_pmf(self, k: int) -> list[Fraction]:
        """The dense pmf of vertex ``k``, in fractions."""
        return [self._vertices[k].get(outcome, Fraction(0)) for outcome in range(2 ** len(self._p))]

    def _law(self, k: int) -> Law:
        return Atomic(*dense_atoms(np.array(self.exact_pmf(k), float)), "extremal", self._p).labelled(self._labels)


def mean_count(d: int, p: float) -> float:
    """``d p``, taken as whole where only round-off keeps it from being so."""
    mean = float(d * p)
    return round(mean) if 0 < round(mean) < d and abs(mean - round(mean)) < 1e-13 * d else mean


def two_counts(d: int, mean: Fraction | float, low: int, high: int) -> Law:
    """The exchangeable law whose count has this mean and takes only these values."""
    pmf = np.zeros(d + 1)
    pmf[[low, high]] = [(high - mean) / (high - low), (mean - low) / (high - low)] if high > low else 1
    return Symmetric(
        pmf, f"exchangeable {{{low}, {high}}}" if high > low else f"exchangeable {{{low}}}", float(mean / d)
    )


def exchangeable_extremals(d: int, p: Probability) -> Sequence[Law]:
    """The vertices of the exchangeable laws with this ``p``, each made when it is asked for.

    The count of each takes one value below ``d p`` and one above, in lexical order; where ``d p`` is whole,
    the count that is fixed there comes last.

    >>> laws = exchangeable_extremals(5, "1/2")
    >>> len(laws), laws[1].count_pmf()
    (9, array([0.375, 0.   , 0.   , 0.   , 0.625, 0.   ]))
    """
    return ExchangeableExtremals(inputs.dimension(d), inputs.rational(inputs.probability(p)))


def extremals(p: Any) -> Extremals:
    """Every vertex of the class of laws with this ``p``, found in exact arithmetic, up to ``d = 5``.

    >>> vertices = extremals(["1/2", "1/3"])
    >>> [[str(mass) for mass in vertices.exact_pmf(k)] for k in range(len(vertices))]
    [['1/6', '1/2', '1/3', '0'], ['1/2', '1/6', '0', '1/3']]
    """
    floats, labels = labelled_probabilities(p)
    limits.LISTED_VERTEX_RISKS.check(d := len(floats))
    exact = [
        Fraction(str(given).replace(" ", "")) if isinstance(given, str | Fraction) else inputs.rational(value)
        for given, value in zip(entries(p), floats, strict=True)
    ]
    unit = math.lcm(*(share.denominator for share in exact))
    target = np.array([unit, *(int(share * unit) for share in exact)], object)
    columns = np.column_stack([np.ones(2**d), outcomes(np.arange(2**d), d)])

    # A vertex is a basic solution. The bases are matrices of 0 and 1, so their determinants and adjugates are
    # small whole numbers, which floating point gets exactly.
    bases = np.fromiter(chain.from_iterable(combinations(range(2**d), d + 1)), np.uint8).reshape(-1, d + 1)
    found: dict[tuple[int, ...], dict[int, Fraction]] = {}
    for some in chunks(len(bases), (d + 1) ** 2):
        matrices = columns[bases[some]].swapaxes(1, 2)
        sizes = np.abs(np.linalg.det(matrices)).round()
        basis, sizes, inverses = bases[some][sizes > 0], sizes[sizes > 0], np.linalg.inv(matrices[sizes > 0])
        near = (inverses @ np.append(1, floats)).min(axis=1) > -1e-9
        adjugates = (inverses[near] * sizes[near, None, None]).round().astype(int).astype(object)
        for own, size, masses in zip(basis[near].tolist(), sizes[near], (adjugates @ target).tolist(), strict=True):
            support = tuple(outcome for outcome, mass in zip(own, masses, strict=True) if mass)
            if min(masses) >= 0 and support not in found:
                found[support] = {k: Fraction(mass, int(size) * unit) for k, mass in zip(own, masses, strict=True)}
    return Extremals(floats, [found[support] for support in sorted(found)], labels)
