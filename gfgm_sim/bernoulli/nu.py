"""From the copula's own parameters to the law of the indicators."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.bits import dense_atoms
from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import labelled_probabilities, listed

_SLACK_AT_THE_BOUNDARY = 1e-14
"""A probability of 0, as on the boundary of the admissible ``nu``, may come out this far below it."""


def from_nu(p: Probabilities, nu: ArrayLike) -> Law:
    """The law with ``nu_A = E[prod_{j in A} (I_j - p_j) / p_j]`` for every set ``A`` of two or more risks.

    The sets are ordered by size and then lexically: 12, 13, 23, 123. At ``p = 1/2`` these are FGM's thetas.

    >>> from_nu("1/2", [1]).pmf()
    array([0.5, 0. , 0. , 0.5])
    """
    given = inputs.vector(np.atleast_1d(nu), "nu")
    d = (len(given) + 1).bit_length()
    if 2**d - d - 1 != len(given):
        raise InputError(f"nu needs 2^d - d - 1 entries (1, 4, 11, 26, ...); got {len(given)}")
    limits.DENSE_RISKS.check(d)
    chances, labels = labelled_probabilities(p, d)
    pmf = _pmf(chances, _by_subset(given, d))
    if pmf.min() < -_SLACK_AT_THE_BOUNDARY:
        outcome = f"{pmf.argmin():0{d}b}"[::-1] + (f" of {listed(labels.names)}" if labels else "")
        raise InputError(
            f"nu is not admissible: it gives the outcome {outcome} the negative probability "
            f"{pmf.min():.6g}. Shrink nu towards 0"
        )
    return Atomic(*dense_atoms(pmf.clip(min=0)), p=chances).labelled(labels)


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
