"""A law of the class, drawn at random."""

from __future__ import annotations

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.extremes import arcs_end_to_end, law_of_arcs
from gfgm_sim.bernoulli.mixed import mixture
from gfgm_sim.bernoulli.polytopes import exchangeable_extremals
from gfgm_sim.bernoulli.product import independent
from gfgm_sim.numerics.types import FloatArray, Probabilities, Seed
from gfgm_sim.support.labels import labelled_probabilities
from gfgm_sim.support.seeds import resolve_seed

_MOST_PARTS = 3
"""A mixture of many laws lies near the middle of the class."""
_MOST_GROUPS = 8
"""Each group adds atoms, and the exact engine takes a product for each."""
_STARTS = 2**32
"""The places on the circle at which an arc may start."""
_CONCENTRATION = 0.5
"""Of the Dirichlet weights. Below 1, one part often has nearly all the weight."""


def random(p: Probabilities, rng: Seed = None) -> Law:
    """A law with this vector ``p``, near the faces of the class as well as inside. It is not uniform on the class.

    It mixes up to three laws with few outcomes or counts. Half of the time independence is mixed in too, which gives
    every outcome some weight.

    >>> random(["1/4", "1/2", "1/2"], rng=1).p.round(12)
    array([0.25, 0.5 , 0.5 ])
    """
    chances, labels = labelled_probabilities(p)
    generator = np.random.default_rng(resolve_seed(rng))
    kinds = [_arcs] if np.ptp(chances) > 0 else [_arcs, _exchangeable_vertex]
    chosen = generator.integers(len(kinds), size=generator.integers(_MOST_PARTS) + 1)
    parts = [kinds[k](chances, generator) for k in chosen]
    if generator.random() < 0.5:
        parts.append(independent(chances))
    return mixture(parts, generator.dirichlet([_CONCENTRATION] * len(parts))).labelled(labels)


def _arcs(p: FloatArray, generator: np.random.Generator) -> Law:
    """The risks fall into groups, and the arcs of a group start together. One group is the comonotone law."""
    _, lengths, circle = arcs_end_to_end(p)
    starts = generator.integers(_STARTS, size=generator.integers(_MOST_GROUPS) + 1)
    by_risk = generator.choice(starts, size=len(p)).tolist()
    return law_of_arcs(
        [start * circle for start in by_risk], [length * _STARTS for length in lengths], circle * _STARTS, p, "arcs"
    )


def _exchangeable_vertex(p: FloatArray, generator: np.random.Generator) -> Law:
    vertices = exchangeable_extremals(len(p), p[0])
    return vertices[int(generator.integers(len(vertices)))]
