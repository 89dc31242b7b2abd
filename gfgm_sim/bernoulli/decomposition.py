"""A law as a mixture of extremal laws."""

from typing import NamedTuple

import numpy as np

from gfgm_sim import limits
from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law, require_law
from gfgm_sim.bernoulli.polytopes import two_counts
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.errors import InputError
from gfgm_sim.linear import Master

_DUST = 1e-13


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
    """Take away as much as can be of a vertex within the support. Each time, the support shrinks."""
    support, left = law.atoms()
    limits.DECOMPOSED_ATOMS.check(len(left))
    master = Master(law.p, law.p)
    master.add(np.zeros(len(left)), support)
    parts: list[tuple[Law, float]] = []
    while left.sum() > 1e3 * _DUST and (solution := master.try_solve()) is not None:
        vertex = np.where(solution.weights > _DUST, solution.weights, 0)
        ratios = np.divide(left, vertex, out=np.full(len(left), np.inf), where=vertex > 0)
        left = left - ratios.min() * vertex
        parts.append((Atomic(support, vertex, "extremal", law.p), ratios.min()))
        master.forbid(np.append(np.flatnonzero((left < _DUST / 100) & (vertex > 0)), ratios.argmin()))
    return [(vertex, weight) for vertex, weight in parts if weight > 0]


def _pair_counts(law: Law) -> list[tuple[Law, float]]:
    """Balance the counts below the mean against those above it."""
    pmf = law.count_pmf()
    if not isinstance(law, Symmetric) and not np.allclose(law.pmf(), symmetrize(law).pmf(), rtol=0, atol=1e-12):
        raise InputError("the law is not exchangeable; use symmetrize(law), or exchangeable=False")
    mean = float(law.d * law.p[0])
    mean = round(mean) if abs(mean - round(mean)) < 1e-13 * law.d else mean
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
