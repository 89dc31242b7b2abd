"""The most and the least dependent laws."""

import math
from typing import Any

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.inputs import Probability
from gfgm_sim.support.labels import labelled_probabilities


def comonotone(p: Any) -> Law:
    """``I_j = 1{V < p_j}`` for one uniform ``V``: the worst case of every convex risk measure.

    >>> comonotone(["1/4", "1/2"]).pmf()
    array([0.5 , 0.  , 0.25, 0.25])
    """
    p, labels = labelled_probabilities(p)
    edges = np.concatenate([[0], np.unique(p), [1]])
    limits.ATOM_CELLS.check(len(edges) * len(p))
    return Atomic(edges[:-1, None] < p, np.diff(edges), "comonotone", p).labelled(labels)


def min_convex(d: int, p: Probability, exchangeable: bool = True) -> Law:
    """A law whose sum is smallest in convex order: it stays on the whole numbers next to ``d p``.

    With ``exchangeable=False`` the law has few atoms, at most the denominator of ``p`` and at most ``d + 1``.

    >>> min_convex(100, "1/3", exchangeable=False).atoms()[0].sum(axis=1)
    array([33, 34, 33])
    """
    d, share = inputs.dimension(d), inputs.rational(inputs.probability(p))
    if inputs.flag(exchangeable, "exchangeable"):
        low = math.floor(d * share)
        pmf = np.zeros(d + 1)
        pmf[low : low + 2] = low + 1 - d * share, d * share - low
        return Symmetric(pmf, "min-convex", float(share))

    # Arcs of length p, laid end to end around a circle, cover each point floor(dp) or ceil(dp) times.
    length, circle = share.as_integer_ratio()
    starts = sorted(j * length % circle for j in range(1, d + 1))
    ends = [(start + length) % circle for start in starts]
    cuts = sorted({*starts, *ends})
    limits.ATOM_CELLS.check(len(cuts) * d)
    rank = {cut: k for k, cut in enumerate(cuts)}
    first, last = (np.array([rank[cut] for cut in side]) for side in (starts, ends))
    piece = np.arange(len(cuts))[:, None]
    support = (piece >= first) ^ (piece >= last) ^ (last < first)
    weights = [(end - cut) / circle for cut, end in zip(cuts, [*cuts[1:], cuts[0] + circle], strict=True)]
    return Atomic(support, np.array(weights), "min-convex", np.full(d, float(share)))
