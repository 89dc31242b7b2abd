"""Choose a forest: the maximum spanning tree of Chow and Liu (1968), less the edges that gain under a penalty."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.special import logit

from gfgm_sim.fitting.likelihood import P_STARTS
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tree_likelihood import ForestFit, Links, fit_forest, reach, signals_of
from gfgm_sim.numerics.types import FloatArray

_PILOT_STEPS, _STEPS = 10, 400
_ON_TRIAL = 0.5
"""A pair that gains this share of an edge's penalty is tried: among its neighbours an edge gains more than alone."""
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


def best_forest(ranks: Ranks, p: FloatArray | None, survival: bool) -> ForestFit:
    free_p = p is None
    if p is None:
        p = _first_p(ranks, survival)

    # The ranks only hint at the indicators, and some columns hint better than others. The pairs that gain most are
    # the surest, but those of the strongest correlation are the true edges in the long run; so both are tried.
    pairs = _pairs(ranks, p, survival)
    rivals = [_spanning(pairs, weights) for weights in (pairs.gains, abs(pairs.correlations))]
    fits = [fit_forest(ranks, links, p, survival, free_p=False, steps=_STEPS) for links in rivals]
    best = max(fits, key=_net_gain)
    if free_p:
        best = fit_forest(ranks, best.links, p, survival, free_p=True, steps=_STEPS)

    pays = best.worth > _penalty(ranks.d) + (_penalty_for_p(best.links) if free_p else 0)
    parents, children, correlations = best.links
    kept = Links(parents[pays], children[pays], correlations[pays])
    if free_p and not pays.all():
        best = fit_forest(ranks, kept, best.p, survival, free_p=True, steps=_STEPS)
        kept = best.links
    if free_p:
        p = np.where(np.isin(np.arange(ranks.d), [kept.parents, kept.children]), best.p, _IDLE_P)
    final = fit_forest(ranks, kept, p, survival, free_p=False, steps=_STEPS)
    return final._replace(converged=best.converged and final.converged)


def _penalty(d: int) -> float:
    """What an edge must gain: AIC's 1 for its parameter, and what the best of all pairs gains by chance."""
    return 1 + math.log(math.comb(d, 2))


def _penalty_for_p(links: Links) -> FloatArray:
    """By edge, AIC's 1 for the ``p`` of each of its two ends, shared among the edges that meet there."""
    edges_at = np.bincount(np.append(links.parents, links.children))
    return 1 / edges_at[links.parents] + 1 / edges_at[links.children]


def _net_gain(found: ForestFit) -> float:
    return found.loglik - np.minimum(found.worth, _penalty(len(found.p))).sum()


def _first_p(ranks: Ranks, survival: bool) -> FloatArray:
    """Fitted on the tree that one common ``p`` suggests."""
    pilots = []
    for share in P_STARTS:
        p = np.full(ranks.d, share)
        pairs = _pairs(ranks, p, survival)
        pilots.append(fit_forest(ranks, _spanning(pairs, pairs.gains), p, survival, free_p=True, steps=_PILOT_STEPS))
    best = max(pilots, key=_net_gain)
    return fit_forest(ranks, best.links, best.p, survival, free_p=True, steps=_STEPS).p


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
    on_trial = np.triu(pairs.gains > _ON_TRIAL * _penalty(d), 1)
    forest = csgraph.minimum_spanning_tree(np.where(on_trial, -weights, 0))
    _, tree_of = csgraph.connected_components(forest, directed=False)
    _, roots = np.unique(tree_of, return_index=True)
    walks = [csgraph.breadth_first_order(forest, root, directed=False) for root in roots]
    children = np.concatenate([order[1:] for order, _ in walks])
    parents = np.concatenate([parent_of[order[1:]] for order, parent_of in walks])
    return Links(parents, children, pairs.correlations[parents, children])
