"""From the copula's own parameters to the law of the indicators."""

from itertools import combinations
from typing import Any

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law, dense_atoms
from gfgm_sim.errors import InputError
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import labelled_probabilities, listed


def from_nu(p: Any, nu: Any) -> Law:
    """The law with ``nu_A = E[prod_{j in A} (I_j - p_j) / p_j]`` for every set ``A`` of two or more risks.

    The sets are ordered by size and then lexically: 12, 13, 23, 123. At ``p = 1/2`` these are FGM's thetas.

    >>> from_nu("1/2", [1]).pmf()
    array([0.5, 0. , 0. , 0.5])
    """
    nu = inputs.vector(np.atleast_1d(nu), "nu")
    d = (len(nu) + 1).bit_length()
    if 2**d - d - 1 != len(nu):
        raise InputError(f"nu needs 2^d - d - 1 entries (1, 4, 11, 26, ...); got {len(nu)}")
    limits.DENSE_RISKS.check(d)
    p, labels = labelled_probabilities(p, d)
    bits = [1 << j for j in range(d)]
    pmf = np.zeros(2**d)
    pmf[0] = 1
    pmf[[sum(subset) for size in range(2, d + 1) for subset in combinations(bits, size)]] = nu
    for bit, share in zip(bits, p, strict=True):
        pmf = (np.array([[1 - share, -share], [share, share]]) @ pmf.reshape(-1, 2, bit)).ravel()
    if pmf.min() < -1e-14:
        outcome = f"{pmf.argmin():0{d}b}"[::-1] + (f" of {listed(labels.names)}" if labels else "")
        raise InputError(
            f"nu is not admissible: it gives the outcome {outcome} the negative probability "
            f"{pmf.min():.6g}. Shrink nu towards 0"
        )
    return Atomic(*dense_atoms(pmf.clip(min=0)), p=p).labelled(labels)
