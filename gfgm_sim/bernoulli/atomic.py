"""Laws from a list of outcomes and their weights: a user's list, or a solver's."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.atom_table import Support, read_atoms
from gfgm_sim.bernoulli.atom_table import merged as merged
from gfgm_sim.bernoulli.base import Atomic as Atomic
from gfgm_sim.bernoulli.base import Law, proper
from gfgm_sim.bernoulli.bits import dense_atoms
from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray, IntArray, Probabilities
from gfgm_sim.support import limits
from gfgm_sim.support.labels import labels_of, pmf_over

_FINEST_MISS = 1e-15
"""A sum of weights is known no better than this."""
_ABSOLUTE_MISS = 1e-13
"""A smaller miss of ``p`` is not worth another atom."""
_RELATIVE_MISS = 1e-9
"""The same, as a share of a state's probability, which decides for a rare state."""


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
    rows, masses, labels = read_atoms(support, weights)
    return proper(Atomic(rows, masses).labelled(labels))


def with_p(support: Support, weights: FloatArray, p: FloatArray, name: str = "") -> Atomic:
    """A solver's law, which meets ``p`` only within the solver's tolerance, made to meet it.

    Where a risk is on too often or too seldom, just that much weight moves to outcomes with its indicator flipped.
    """
    kept = weights > 0
    support, weights = support[kept].astype(np.uint8), weights[kept] / weights[kept].sum()
    rare_state, rare_chance = p < 0.5, np.minimum(p, 1 - p)  # The rarer state keeps its digits.
    excess = weights @ (support == rare_state) - rare_chance
    allowed = np.clip(_RELATIVE_MISS * rare_chance, _FINEST_MISS, _ABSOLUTE_MISS)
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
