"""A law as a mixture of extremal laws."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic, with_p
from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.bernoulli.polytopes import mean_count, two_counts
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support import limits
from gfgm_sim.support.linear import Master

_DUST = 1e-15
"""A weight below this is round-off."""
_LEFT_OVER = 1e-13
"""So little of a law need not be decomposed."""
_LEAST_PROGRESS = 0.5
"""A round that leaves a larger share than this has stalled."""
_MAGNIFICATIONS = (1e4, 1e2, 1.0)
"""The first brings the solver's tolerance down to 1e-14. The others serve where it stalls at that."""
_CELLS_A_FLOAT = 8
"""The limit on cells counts bytes, and a count's pmf holds floats."""


class Decomposition(NamedTuple):
    """``mixture(*decomposition)`` is the law again."""

    laws: list[Law]
    weights: FloatArray


class _Part(NamedTuple):
    law: Law
    weight: float


def symmetrize(law: Law) -> Law:
    """The exchangeable law whose sum has the same distribution.

    >>> from gfgm_sim.bernoulli import from_atoms
    >>> symmetrize(from_atoms([[1, 0], [0, 1]], [0.9, 0.1])).pmf()
    array([0. , 0.5, 0.5, 0. ])
    """
    return Symmetric(require_law(law).count_pmf()).labelled(law.labels)


def decompose(law: Law, exchangeable: bool = False) -> Decomposition:
    """Write a law as a convex combination of vertices of its class. There are many ways, and this is one.

    With ``exchangeable``, an exchangeable law is written in the vertices of the exchangeable laws, at any ``d``.

    >>> from gfgm_sim.bernoulli import independent
    >>> decompose(independent([0.5, 0.5])).weights
    array([0.5, 0.5])
    """
    require_law(law)
    parts = _pair_counts(law) if exchangeable else _peel_vertices(law)
    weights = [part.weight for part in parts]
    return Decomposition([part.law.labelled(law.labels) for part in parts], np.divide(weights, sum(weights)))


def _peel_vertices(law: Law) -> list[_Part]:
    """Peel in rounds. Round-off shifts the ``p`` of a tiny remainder, so each round starts by restoring that."""
    support, weights = law.atoms()
    limits.DECOMPOSED_ATOMS.check(len(weights))
    parts: list[_Part] = []
    mass = 1.0
    while True:
        for magnification in _MAGNIFICATIONS:
            peeled, left = _peel(support, weights, law.p, magnification)
            if left.sum() <= _LEAST_PROGRESS:
                break
        parts += [_Part(vertex, mass * share) for vertex, share in peeled]
        mass *= left.sum()
        if mass < _LEFT_OVER:
            return parts
        if left.sum() > _LEAST_PROGRESS:
            raise LimitError(f"the law could not be decomposed in floating point: {mass:.2g} of its mass is left")
        support, weights = with_p(support, left, law.p).atoms()


def _peel(
    support: IntArray, weights: FloatArray, p: FloatArray, magnification: float
) -> tuple[list[_Part], FloatArray]:
    """Take away as much as can be of a vertex within the support, while there is one. Each uses up an atom."""
    master, left = Master(p, p, magnification), weights.copy()
    master.add(np.zeros(len(left)), support)
    parts: list[_Part] = []
    while left.sum() >= _LEFT_OVER and (solution := master.try_solve()) is not None:
        used = np.flatnonzero(solution.weights > _DUST)
        vertex = solution.weights[used]
        ratios = left[used] / vertex
        share = ratios.min()
        parts.append(_Part(Atomic(support[used], vertex, name="extremal", p=p), share))
        left[used] -= share * vertex
        spent = used[(ratios == share) | (left[used] < _DUST)]
        left[spent] = 0
        master.forbid(spent)
    return parts, left


def _pair_counts(law: Law) -> list[_Part]:
    """Balance the counts below the mean against those above it.

    A count pulls on the mean with its probability times its distance, and both sides pull equally hard. Lay each
    side's pulls end to end on (0, 1): every interval between two ends pairs one low count with one high count.
    """
    if not law.is_exchangeable and not np.allclose(law.pmf(), symmetrize(law).pmf(), rtol=0, atol=SAME):
        raise InputError("the law is not exchangeable; use symmetrize(law), or exchangeable=False")
    pmf, mean = law.count_pmf(), mean_count(law.d, law.p[0])
    offsets = np.arange(law.d + 1) - mean
    at_the_mean = np.flatnonzero((offsets == 0) & (pmf > 0)).tolist()
    parts = [_Part(two_counts(law.d, count, low=count, high=count), pmf[count]) for count in at_the_mean]

    pull_down, pull_up = np.cumsum(pmf * (-offsets).clip(min=0)), np.cumsum(pmf * offsets.clip(min=0))
    if min(pull_down[-1], pull_up[-1]) <= 0:
        return parts
    low_ends, high_ends = pull_down / pull_down[-1], pull_up / pull_up[-1]
    cuts = np.unique([0, *low_ends, *high_ends])
    lows, highs = np.searchsorted(low_ends, cuts[1:]), np.searchsorted(high_ends, cuts[1:])
    pulls = np.diff(cuts) * pull_down[-1]
    limits.ATOM_CELLS.check(_CELLS_A_FLOAT * len(pulls) * law.d)
    for low, high, pull in zip(lows, highs, pulls, strict=True):
        weight = pull * (1 / (mean - low) + 1 / (high - mean))
        parts.append(_Part(two_counts(law.d, mean, low, high), weight))
    return parts
