"""Random laws of ``I``, each listed outcome by outcome from its definition."""

import itertools
import math
from random import Random
from typing import NamedTuple

import numpy as np

from experiments.audit.quadrature import Array


class Law(NamedTuple):
    source: str
    """The Python expression that gives this law to the package."""
    outcomes: Array
    chances: Array


def draw_p(rng: Random) -> float:
    return rng.choice([0.5, 0.5, 0.5, 0.1, 0.3, 0.7, 0.9, 0.97, 0.01, 1e-4, 0.9999, 1e-6, 0.999999])


def _cube(d: int) -> Array:
    """All outcomes, with ``I_j`` as bit ``j`` of the row's number."""
    return (np.arange(2**d)[:, None] >> np.arange(d) & 1).astype(float)


def independent(p: list[float]) -> Law:
    outcomes = _cube(len(p))
    return Law(f"gs.bernoulli.independent({p})", outcomes, np.where(outcomes, p, 1 - np.array(p)).prod(axis=1))


def _arcs(p: list[float], starts: list[float]) -> Law:
    """``I_j`` is 1 where a uniform point of a circle lies on an arc of length ``p_j``."""
    cuts = np.unique(np.round([0, 1, *starts, *(np.add(starts, p) % 1)], 12))
    outcomes = (((cuts[:-1, None] + cuts[1:, None]) / 2 - starts) % 1 < p).astype(float)
    chances = np.diff(cuts).round(12)
    return Law(f"gs.bernoulli.from_atoms({outcomes.astype(int).tolist()}, {chances.tolist()})", outcomes, chances)


def comonotone(p: list[float]) -> Law:
    return _arcs(p, [0.0] * len(p))._replace(source=f"gs.bernoulli.comonotone({p})")


def _exchangeable(source: str, count_pmf: list[float]) -> Law:
    d = len(count_pmf) - 1
    outcomes = _cube(d)
    return Law(source, outcomes, np.array([count_pmf[k] / math.comb(d, k) for k in map(int, outcomes.sum(axis=1))]))


def _weights(rng: Random, count: int) -> list[float]:
    """Decimals that sum to 1. The first and the last are positive, so that no ``p`` is 0 or 1."""
    cuts = sorted(rng.randint(1, 19) for _ in range(count - 1))
    return [(end - start) / 20 for start, end in itertools.pairwise([0, *cuts, 20])]


def draw_law(rng: Random, d: int) -> Law:
    p = [draw_p(rng)] * d if rng.random() < 0.6 else [draw_p(rng) for _ in range(d)]
    match rng.choice(["independent", "comonotone", "comonotone", "arcs", "dense", "counts", "min-convex", "mixture"]):
        case "independent":
            return independent(p)
        case "comonotone":
            return comonotone(p)
        case "arcs":
            return _arcs(p, [rng.randrange(10) / 10 for _ in p])
        case "dense":
            pmf = _weights(rng, 2**d)
            return Law(f"gs.bernoulli.from_pmf({pmf})", _cube(d), np.array(pmf))
        case "counts":
            pmf = _weights(rng, d + 1)
            return _exchangeable(f"gs.bernoulli.exchangeable({pmf})", pmf)
        case "min-convex":
            common = draw_p(rng)
            next_to_mean = [max(1 - abs(k - d * common), 0.0) for k in range(d + 1)]
            return _exchangeable(f"gs.bernoulli.min_convex({d}, {common})", next_to_mean)
    together, apart = comonotone(p), independent(p)
    return Law(
        f"gs.bernoulli.mixture([{together.source}, {apart.source}], [0.25, 0.75])",
        np.vstack([together.outcomes, apart.outcomes]),
        np.concatenate([0.25 * together.chances, 0.75 * apart.chances]),
    )
