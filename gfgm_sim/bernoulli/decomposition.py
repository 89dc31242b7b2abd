"""A law as a mixture of extremal laws."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic, with_p
from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.bernoulli.polytopes import mean_count, two_counts
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.linear import Master

_DUST = 1e-15
"""A weight below this is round-off."""
_NEGLIGIBLE = 1e-13
"""So little of a law need not be decomposed."""
_LEAST_PROGRESS = 0.5
"""A round that leaves a larger share than this has stalled."""
_MAGNIFICATIONS = (1e4, 1e2, 1.0)
"""The first brings the solver's tolerance down to 1e-14. The others serve where it stalls at that."""


class Decomposition(NamedTuple):
    """``mixture(*decomposition)`` is the law again."""

    laws: list[Law]
    weights: np.ndarray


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
    laws, weights = zip(*(_pair_counts(law) if exchangeable else _peel_vertices(law)), strict=True)
    return Decomposition([part.labelled(law.labels) for part in laws], np.divide(weights, sum(weights)))


def _peel_vertices(law: Law) -> list[tuple[Law, float]]:
    """Peel in rounds. Round-off shifts the ``p`` of a tiny remainder, so each round starts by restoring that."""
    support, weights = law.atoms()
    limits.DECOMPOSED_ATOMS.check(len(weights))
    parts: list[tuple[Law, float]] = []
    mass = 1.0
    while True:
        for magnification in _MAGNIFICATIONS:
            peeled, left = _peel(support, weights, law.p, magnification)
            if left.sum() <= _LEAST_PROGRESS:
                break
        parts += [(vertex, mass * share) for vertex, share in peeled]
        mass *= left.sum()
        if mass < _NEGLIGIBLE:
            return parts
        if left.sum() > _LEAST_PROGRESS:
            raise LimitError(f"the law could not be decomposed in floating point: {mass:.2g} of its mass is left")
        support, weights = with_p(support, left, law.p).atoms()


def _peel(support: Array, weights: Array, p: Array, magnification: float) -> tuple[list[tuple[Law, float]], Array]:
    """Take away as much as can be of a vertex within the support, while there is one. Each uses up an atom."""
    master, left = Master(p, p, magnification), weights.copy()
    master.add(np.zeros(len(left)), support)
    parts: list[tuple[Law, float]] = []
    while left.sum() >= _NEGLIGIBLE and (solution := master.try_solve()) is not None:
        used = np.flatnonzero(solution.weights > _DUST)
        vertex = solution.weights[used]
        ratios = left[used] / vertex
        parts.append((Atomic(support[used], vertex, "extremal", p), ratios.min()))
        left[used] -= ratios.min() * vertex
        spent = used[(ratios == ratios.min()) | (left[used] < _DUST)]
        left[spent] = 0
        master.forbid(spent)
    return parts, left


def _pair_counts(law: Law) -> list[tuple[Law, float]]:
    """Balance the counts below the mean against those above it."""
    pmf = law.count_pmf()
    if not isinstance(law, Symmetric) and not np.allclose(law.pmf(), symmetrize(law).pmf(), rtol=0, atol=1e-12):
        raise InputError("the law is not exchangeable; use symmetrize(law), or exchangeable=False")
    mean = mean_count(law.d, law.p[0])
    offsets = np.arange(law.d + 1) - mean
    parts = [(two_counts(law.d, k, k, k), pmf[k]) for k in np.flatnonzero((offsets == 0) & (pmf > 0)).tolist()]
    below, above = np.cumsum(pmf * (-offsets).clip(min=0)), np.cumsum(pmf * offsets.clip(min=0))
    if min(below[-1], above[-1]) > 0:
        cuts = np.unique([0, *below / below[-1], *above / above[-1]])
        lows, highs = (np.searchsorted(side / side[-1], cuts[1:]) for side in (below, above))
        limits.ATOM_CELLS.check(8 * len(lows) * law.d)
        for low, high, share in zip(lows, highs, np.diff(cuts) * below[-1], strict=True):
            parts.append((two_counts(law.d, mean, low, high), share * (1 / (mean - low) + 1 / (high - mean))))
    return parts
