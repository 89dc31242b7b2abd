"""Choose a forest from the data: Chow and Liu's heaviest spanning tree, less the edges that do not pay their way."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.special import logit

from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tree_likelihood import Climbed, Links, climb, reach, signals_of
from gfgm_sim.numerics.types import FloatArray

_STARTS = (0.5, 0.2, 0.8)
"""The likelihood can have a maximum on each side of ``p = 1/2``, so a short search starts from each of these."""
_SCOUTING_STEPS, _STEPS = 10, 400
_ON_TRIAL = 0.5
"""A pair that gains this share of an edge's price is tried: among its neighbours an edge gains more than alone."""
_START_STRENGTH = 0.95
"""Of its reach at most, so that no row starts with a density near 0."""
_IDLE_P = 0.5
"""For a risk without an edge, of whose ``p`` the data says nothing."""


class Edge(NamedTuple):
    """Two risks by name, and the correlation of their indicators."""

    first: str
    second: str
    correlation: float


class _Pairs(NamedTuple):
    """Each pair on its own, as matrices."""

    correlations: FloatArray
    gains: FloatArray
    """In log-likelihood, to second order."""


def best_forest(ranks: Ranks, p: FloatArray | None, survival: bool) -> Climbed:
    free_p = p is None
    if p is None:
        p = _first_p(ranks, survival)

    # The ranks only hint at the indicators, and some columns hint better than others. The pairs that gain most are
    # the surest, but those of the strongest correlation are the true edges in the long run; so both are tried.
    pairs = _pairs(ranks, p, survival)
    rivals = [_spanning(pairs, weights) for weights in (pairs.gains, abs(pairs.correlations))]
    climbed = [climb(ranks, links, p, survival, free_p=False, steps=_STEPS) for links in rivals]
    best = max(climbed, key=_net_gain)
    if free_p:
        best = climb(ranks, best.links, p, survival, free_p=True, steps=_STEPS)

    pays = best.worth > _price(ranks.d) + (_price_of_p(best.links) if free_p else 0)
    parents, children, correlations = best.links
    kept = Links(parents[pays], children[pays], correlations[pays])
    if free_p and not pays.all():
        best = climb(ranks, kept, best.p, survival, free_p=True, steps=_STEPS)
        kept = best.links
    if free_p:
        p = np.where(np.isin(np.arange(ranks.d), [kept.parents, kept.children]), best.p, _IDLE_P)
    polished = climb(ranks, kept, p, survival, free_p=False, steps=_STEPS)
    return polished._replace(converged=best.converged and polished.converged)


def _price(d: int) -> float:
    """What an edge must gain: AIC's 1 for its parameter, and what the best of all pairs gains by chance."""
    return 1 + math.log(math.comb(d, 2))


def _price_of_p(links: Links) -> FloatArray:
    """By edge, AIC's 1 for the ``p`` of each of its two ends, shared among the edges that meet there."""
    edges_at = np.bincount(np.append(links.parents, links.children))
    return 1 / edges_at[links.parents] + 1 / edges_at[links.children]


def _net_gain(found: Climbed) -> float:
    return found.loglik - np.minimum(found.worth, _price(len(found.p))).sum()


def _first_p(ranks: Ranks, survival: bool) -> FloatArray:
    """Fitted on the tree that one common ``p`` suggests."""
    scouts = []
    for share in _STARTS:
        p = np.full(ranks.d, share)
        pairs = _pairs(ranks, p, survival)
        scouts.append(climb(ranks, _spanning(pairs, pairs.gains), p, survival, free_p=True, steps=_SCOUTING_STEPS))
    leader = max(scouts, key=_net_gain)
    return climb(ranks, leader.links, leader.p, survival, free_p=True, steps=_STEPS).p


def _pairs(ranks: Ranks, p: FloatArray, survival: bool) -> _Pairs:
    """A pair's density is ``1 + correlation`` times the product of its two signals."""
    signals, logits = signals_of(ranks, p, survival).values, logit(p)
    scores = signals @ signals.T
    information = np.outer(scores.diagonal(), scores.diagonal()) / ranks.n + np.finfo(float).eps
    strongest = abs(reach(logits[:, None], logits, np.where(scores < 0, -1.0, 1.0)))
    correlations = (scores / information).clip(-strongest, strongest)
    gains = correlations * scores - correlations**2 * information / 2
    return _Pairs(_START_STRENGTH * correlations, gains)


def _spanning(pairs: _Pairs, weights: FloatArray) -> Links:
    """The heaviest forest among the pairs that are worth a trial."""
    d = len(weights)
    on_trial = np.triu(pairs.gains > _ON_TRIAL * _price(d), 1)
    forest = csgraph.minimum_spanning_tree(np.where(on_trial, -weights, 0))
    _, tree_of = csgraph.connected_components(forest, directed=False)
    _, roots = np.unique(tree_of, return_index=True)
    walks = [csgraph.breadth_first_order(forest, root, directed=False) for root in roots]
    children = np.concatenate([order[1:] for order, _ in walks])
    parents = np.concatenate([parent_of[order[1:]] for order, parent_of in walks])
    return Links(parents, children, pairs.correlations[parents, children])
