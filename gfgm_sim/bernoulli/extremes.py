"""The most and the least dependent laws."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import labelled_probabilities

_FINEST_CIRCLE = 2**90


def comonotone(p: Probabilities) -> Law:
    """``I_j = 1{V < p_j}`` for one uniform ``V``: the worst case of every convex risk measure.

    >>> comonotone(["1/4", "1/2"]).pmf()
    array([0.5 , 0.  , 0.25, 0.25])
    """
    chances, labels = labelled_probabilities(p)
    edges = np.concatenate([[0], np.unique(chances), [1]])  # Between two of these, V gives one outcome.
    limits.ATOM_CELLS.check(len(edges) * len(chances))
    support = edges[:-1, None] < chances
    return Atomic(support, np.diff(edges), name="comonotone", p=chances).labelled(labels)


def min_convex(d: int, p: Probabilities, exchangeable: bool = True) -> Law:
    """A law whose sum is smallest in convex order: it stays on the whole numbers next to ``d p``.

    With ``exchangeable=False`` the law has few atoms, at most the denominator of ``p`` and at most ``d + 1``.
    So it has where the risks' ``p`` differ. With unlike margins it need not give the least ES.

    >>> min_convex(100, "1/3", exchangeable=False).atoms()[0].sum(axis=1)
    array([33, 34, 33])
    """
    d, exchangeable = inputs.dimension(d), inputs.flag(exchangeable, "exchangeable")
    chances, labels = labelled_probabilities(p, d)
    if np.ptp(chances) > 0:
        return law_of_arcs(*arcs_end_to_end(chances), chances, "min-convex").labelled(labels)
    share = inputs.rational(chances[0])
    if exchangeable:
        return _nearest_counts(d, share).labelled(labels)
    length, circle = share.as_integer_ratio()
    starts = sorted(j * length % circle for j in range(1, d + 1))
    return law_of_arcs(starts, [length] * d, circle, chances, "min-convex").labelled(labels)


def arcs_end_to_end(p: FloatArray) -> tuple[list[int], list[int], int]:
    """Starts, lengths and the circle: in the common denominator of the ``p``, unless that is vast."""
    shares = {value: inputs.rational(value) for value in set(p.tolist())}
    circle = 1
    for share in shares.values():
        circle = min(math.lcm(circle, share.denominator), _FINEST_CIRCLE)
    lengths = [max(round(shares[value] * circle), 1) for value in p.tolist()]
    starts = [end % circle for end in accumulate(lengths[:-1], initial=0)]
    return starts, lengths, circle


def _nearest_counts(d: int, p: Fraction) -> Law:
    mean = d * p
    low = math.floor(mean)
    pmf = np.zeros(d + 1)
    pmf[low], pmf[low + 1] = low + 1 - mean, mean - low
    return Symmetric(pmf, name="min-convex", p=float(p))


def law_of_arcs(starts: list[int], lengths: list[int], circle: int, p: FloatArray, name: str) -> Law:
    """Each risk is on along an arc of length ``p``, and one uniform point of the circle decides for all.

    Laid end to end, the arcs cover each point as often as the sum of the ``p``, rounded down or up. Their ends cut
    the circle into the atoms. Lengths are whole numbers, so that equal ends are seen to be equal.
    """
    ends = [(start + length) % circle for start, length in zip(starts, lengths, strict=True)]
    cuts = sorted({*starts, *ends})
    limits.ATOM_CELLS.check(len(cuts) * len(p))

    arc_after = {cut: k for k, cut in enumerate(cuts)}
    first_on = np.array([arc_after[start] for start in starts])
    first_off = np.array([arc_after[end] for end in ends])
    arcs = np.arange(len(cuts))[:, None]
    is_between_ends = (arcs >= first_on) != (arcs >= first_off)
    wraps_around = first_off < first_on
    support = is_between_ends != wraps_around

    weights = [(end - start) / circle for start, end in pairwise([*cuts, cuts[0] + circle])]
    return Atomic(support, np.array(weights), name=name, p=p)
