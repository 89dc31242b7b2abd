"""From the copula's own parameters to the law of the indicators."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.bits import dense_atoms
from gfgm_sim.bernoulli.sparse import Sparse, Terms, contrasts
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import Labels, labelled_probabilities, listed, positions_of

_SLACK_AT_THE_BOUNDARY = 1e-14
"""A probability of 0, as on the boundary of the admissible ``nu``, may come out this far below it."""
_MOST_LISTED_RISKS = 10
"""Up to here a list of all outcomes is the quicker form."""


def from_nu(p: Probabilities, nu: ArrayLike | Mapping[Any, float]) -> Law:
    """The law with ``nu_A = E[prod_{j in A} (I_j - p_j) / p_j]`` for every set ``A`` of two or more risks.

    The sets are ordered by size and then lexically: 12, 13, 23, 123. At ``p = 1/2`` these are FGM's thetas.
    A mapping from sets, of positions or names, leaves the others 0 and serves at any ``d``. With one ``p`` for all,
    the risks are then those that it names, or those up to its last position.

    >>> from_nu("1/2", [1]).pmf()
    array([0.5, 0. , 0. , 0.5])
    """
    if isinstance(nu, Mapping):
        return _from_mapping(p, nu)
    given = inputs.vector(np.atleast_1d(nu), "nu")
    d = (len(given) + 1).bit_length()
    if 2**d - d - 1 != len(given):
        raise InputError(f"nu needs 2^d - d - 1 entries (1, 4, 11, 26, ...); got {len(given)}")
    limits.DENSE_RISKS.check(d)
    chances, labels = labelled_probabilities(p, d)
    return _dense(chances, _by_subset(given, d), labels)


def _dense(chances: FloatArray, moments: FloatArray, labels: Labels | None) -> Law:
    d, pmf = len(chances), _pmf(chances, moments)
    if pmf.min() < -_SLACK_AT_THE_BOUNDARY:
        outcome = f"{pmf.argmin():0{d}b}"[::-1] + (f" of {listed(labels.names)}" if labels else "")
        raise InputError(
            f"nu is not admissible: it gives the outcome {outcome} the negative probability "
            f"{pmf.min():.6g}. Shrink nu towards 0"
        )
    return Atomic(*dense_atoms(pmf.clip(min=0)), p=chances).labelled(labels)


def _from_mapping(p: Probabilities, nu: Mapping[Any, float]) -> Law:
    chances, labels = _risks(p, nu)
    d, terms = len(chances), Terms()
    for subset, value in nu.items():
        risks = positions_of(subset, labels.names if labels else None, d)
        if len(risks) < 2:
            raise InputError(f"nu belongs to sets of two or more risks; got {subset!r:.60}")
        if risks in terms:
            raise InputError(f"nu gives the set {subset!r:.60} more than once")
        terms[risks] = inputs.number(value, f"nu of {subset!r:.60}")
    if d <= _MOST_LISTED_RISKS:
        moments = _by_position(terms, list(range(d)))
        moments[0] = 1
        return _dense(chances, moments, labels)
    terms = {risks: value for risks, value in terms.items() if value}
    _check_density(contrasts(chances), terms)
    return Sparse(chances, terms).labelled(labels)


def _risks(p: Any, nu: Mapping[Any, float]) -> tuple[FloatArray, Labels | None]:
    named = [risk for subset in nu if isinstance(subset, tuple | frozenset) for risk in subset]
    if isinstance(p, Mapping) or np.ndim(p) > 0 or not named:
        return labelled_probabilities(p)
    if all(isinstance(risk, int | np.integer) for risk in named):
        return labelled_probabilities(p, inputs.dimension(1 + max(named)))
    return labelled_probabilities(dict.fromkeys(map(str, named), p))


def _by_position(terms: Terms, risks: list[int]) -> FloatArray:
    """Each ``nu_A`` at the position whose bits are ``A`` among these risks."""
    table = np.zeros(2 ** len(risks))
    for subset, value in terms.items():
        table[sum(1 << risks.index(j) for j in subset)] = value
    return table


def _check_density(z: FloatArray, terms: Terms) -> None:
    """Groups of terms that share no risk reach their least values at once. A large group is bounded term by term."""
    linked = DisjointSet(range(len(z)))
    for first, *others in terms:
        for other in others:
            linked.merge(first, other)
    groups: dict[int, Terms] = {}
    for subset, value in terms.items():
        groups.setdefault(linked[subset[0]], {})[subset] = value
    least, is_reached = 1.0, True
    for root, group in groups.items():
        if len(group) > 1 and linked.subset_size(root) <= limits.DENSE_RISKS.most:
            least += _least_sum(z, group, sorted(linked.subset(root)))
        else:
            least += sum(_least_term(z[list(subset)], value) for subset, value in group.items())
            is_reached &= len(group) == 1
    if least >= -_SLACK_AT_THE_BOUNDARY * len(terms):
        return
    if is_reached:
        raise InputError(
            f"nu is not admissible: it gives an outcome a negative probability, {least:.6g} times that under "
            "independence. Shrink nu towards 0"
        )
    raise LimitError(
        f"nu links more than {limits.DENSE_RISKS.most} risks, and cannot be shown to be admissible unless it is "
        f"shrunk by a factor of {1 - least:.6g}. For strong dependence among many risks, use tree or sectors"
    )


def _least_term(z: FloatArray, value: float) -> float:
    def ends(so_far: FloatArray, states: FloatArray) -> FloatArray:
        return np.sort(np.outer(so_far, states), axis=None)[[0, -1]]

    return float(reduce(ends, z, np.array([value]))[0])


def _least_sum(z: FloatArray, terms: Terms, risks: list[int]) -> float:
    table = _by_position(terms, risks)
    for k, j in enumerate(risks):
        table = (np.column_stack([np.ones(2), z[j]]) @ table.reshape(-1, 2, 2**k)).ravel()
    return float(table.min())


def _by_subset(nu: FloatArray, d: int) -> FloatArray:
    """``nu_A`` at the position whose bits are ``A``. It is 1 for the empty set, and 0 for a single risk."""
    bits = [1 << j for j in range(d)]
    positions = [sum(subset) for size in range(2, d + 1) for subset in combinations(bits, size)]
    moments = np.zeros(2**d)
    moments[0] = 1
    moments[positions] = nu
    return moments


def _pmf(p: FloatArray, moments: FloatArray) -> FloatArray:
    """Risk by risk, turn the expectations of 1 and of ``(I_j - p_j) / p_j`` into those of ``1 - I_j`` and ``I_j``."""
    table = moments
    for j, chance in enumerate(p):
        to_states = np.array([[1 - chance, -chance], [chance, chance]])
        along_risk = table.reshape(-1, 2, 2**j)
        table = (to_states @ along_risk).ravel()
    return table
