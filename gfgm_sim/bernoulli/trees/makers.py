"""Laws on trees from what users state: edges with their correlations, or sectors."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from scipy.special import expit, logit

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.trees.forest import NO_PARENT, Forest
from gfgm_sim.bernoulli.trees.law import Markov
from gfgm_sim.errors import InputError, suggest
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, IntArray, Probabilities, Probability
from gfgm_sim.support import inputs
from gfgm_sim.support.labels import Labels, default_names, labelled_probabilities
from gfgm_sim.support.labels import probabilities_for as p_for
from gfgm_sim.support.sectors import sector_entries, sector_names, within_each

_SLACK = 1e-9
"""A correlation this little beyond its range is taken to be at the end."""
_UNLIKE_P = "; the more the risks' p differ, the less it can be"


class _Edge(NamedTuple):
    first: int
    second: int
    correlation: float


def tree(p: Probabilities, edges: Iterable[tuple[Hashable, Hashable, Probability]]) -> Law:
    """The Markov law on a tree or forest. An edge is two risks, by name or position, and their indicators' correlation.

    Correlations multiply along paths, and risks that no path joins are independent. With one ``p`` for all, the risks
    are those that the edges name. The edges may also be a table of three columns, or a mapping from pairs.

    >>> law = tree([0.5] * 3, [(0, 1, 0.6), (1, 2, 0.5)])
    >>> (4 * law.cov()[0]).round(4)
    array([1. , 0.6, 0.3])
    """
    triples = [_triple(edge, k) for k, edge in enumerate(_listed_edges(edges))]
    chances, labels = _risks_of_a_tree(p, [end for first, second, _ in triples for end in (first, second)])
    names = list(labels.names) if labels else default_names(len(chances))
    place = {name: j for j, name in enumerate(names)}
    checked = [_Edge(_position(first, place), _position(second, place), value) for first, second, value in triples]
    for first, second, value in checked:
        reach = correlation_range(chances[first], chances[second])
        _check_reach(value, reach, f"the correlation of {names[first]!r} and {names[second]!r}", _UNLIKE_P)
    order, parents, correlations = _from_the_roots(checked, names)
    forest = _forest(logit(chances[order]), parents, correlations)
    return Markov(forest, np.argsort(order), chances, "tree").labelled(labels)


def sectors(
    p: Probabilities,
    sector: Iterable[Hashable],
    within: Probability | Mapping[Any, Probability],
    between: Probability,
) -> Law:
    """Indicators with one correlation within a sector and another between sectors. ``within`` may differ by sector.

    Each risk hangs on a hidden node of its sector, and those on one hidden root.

    >>> law = sectors(0.5, ["a", "a", "b"], within=0.6, between=0.25)
    >>> (4 * law.cov()[0]).round(4)
    array([1.  , 0.6 , 0.25])
    """
    chances, labels, of_risk = _risks_in_sectors(p, sector)
    number_of = {name: k for k, name in enumerate(dict.fromkeys(of_risk))}
    members = np.array([number_of[name] for name in of_risk])
    inner, outer = within_each(within, list(number_of)), inputs.number(between, "between")
    logits = logit(chances)
    lowest, highest = np.full(len(inner), np.inf), np.full(len(inner), -np.inf)
    np.minimum.at(lowest, members, logits)
    np.maximum.at(highest, members, logits)
    for name, value, width in zip(number_of, inner, highest - lowest, strict=True):
        reach = Interval(0, math.exp(-width / 2))
        _check_reach(value, reach, f"the correlation within the sector {name!r}", _UNLIKE_P)
    most_by_p = math.exp(-np.ptp(logits) / 2)
    reason = _UNLIKE_P if most_by_p < inner.min() else "; it cannot exceed that within any sector"
    _check_reach(outer, Interval(0, min(inner.min(), most_by_p)), "the correlation between sectors", reason)

    # An edge of correlation r can join two nodes whose logits are at most -2 log r apart.
    to_sector = np.sqrt(inner)
    to_root = np.sqrt(np.divide(outer, inner, out=np.zeros(len(inner)), where=inner > 0).clip(max=1))
    with np.errstate(divide="ignore"):
        from_risks, from_root = -2 * np.log(to_sector), -2 * np.log(to_root)
    root = (logits.min() + logits.max()) / 2
    hidden = np.clip((lowest + highest) / 2, highest - from_risks, lowest + from_risks).clip(
        root - from_root, root + from_root
    )

    count = len(inner)
    node_logits = np.concatenate([[root], hidden, logits])
    parents = np.concatenate([[NO_PARENT], np.zeros(count, int), 1 + members])
    forest = _forest(node_logits, parents, np.concatenate([[0], to_root, to_sector[members]]))
    return Markov(forest, 1 + count + np.arange(len(chances)), chances, "sectors", of_risk).labelled(labels)


def correlation_range(first: float, second: float) -> Interval:
    """Of two indicators with these probabilities."""
    first_logit, second_logit = logit([first, second])
    return Interval(-math.exp(-abs(first_logit + second_logit) / 2), math.exp(-abs(first_logit - second_logit) / 2))


def _check_reach(value: float, reach: Interval, what: str, why_no_higher: str) -> None:
    if not reach.low - _SLACK <= value <= reach.high + _SLACK:
        reason = why_no_higher if reach.high < value <= 1 else ""
        ends = f"{reach.low:.6g} and {reach.high:.6g}"
        raise InputError(f"{what} is {value:g}, but here it can only lie between {ends}{reason}")


def _forest(logits: FloatArray, parents: IntArray, correlations: FloatArray) -> Forest:
    """Given its parent, a node has its own chances times ``1 + r z z'``, where ``z`` is a standardised indicator.

    Logits keep the digits of a rare state, whichever it is. A root has a correlation of 0, so it does not matter what
    stands in for its parent.
    """
    signs = np.array([-1, 1])
    log_sizes = -logits[:, None] * signs / 2  # Of z, by node and state.
    products = np.outer(signs, signs) * np.exp(log_sizes[parents, :, None] + log_sizes[:, None, :])
    factors = (1 + correlations[:, None, None] * products).clip(min=0)
    transitions = expit(logits[:, None] * signs)[:, None, :] * factors
    return Forest(parents, transitions / transitions.sum(axis=-1, keepdims=True))


def _listed_edges(edges: Any) -> list[Any]:
    if isinstance(edges, Mapping):
        return [(*pair, value) if isinstance(pair, tuple) else (pair, value) for pair, value in edges.items()]
    if hasattr(edges, "itertuples"):
        return list(edges.itertuples(index=False, name=None))
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise InputError(f"edges must be a list such as [('A', 'B', 0.5)]; got {edges!r:.60}")
    return list(edges)


def _triple(edge: Iterable[object], k: int) -> tuple[Hashable, Hashable, float]:
    parts = list(edge) if isinstance(edge, Iterable) and not isinstance(edge, str) else []
    if len(parts) != 3:
        raise InputError(f"edge {k + 1} must be two risks and a correlation, such as ('A', 'B', 0.5); got {edge!r:.60}")
    return parts[0], parts[1], inputs.number(parts[2], f"the correlation of edge {k + 1}")


def _is_one_number(p: Probabilities) -> TypeGuard[Probability]:
    return np.isscalar(p) or isinstance(p, Fraction)


def _risks_of_a_tree(p: Probabilities, ends: list[Hashable]) -> tuple[FloatArray, Labels | None]:
    """With one ``p`` for all, the risks are those that the edges name."""
    if not (_is_one_number(p) and ends):
        return labelled_probabilities(p)
    if all(isinstance(end, Integral) for end in ends):
        return labelled_probabilities(p, inputs.dimension(1 + max(int(str(end)) for end in ends)))
    return labelled_probabilities(dict.fromkeys(map(str, ends), p))


def _position(risk: Hashable, place: dict[str, int]) -> int:
    if str(risk) in place:
        return place[str(risk)]
    if isinstance(risk, Integral | float) and risk in range(len(place)):
        return int(risk)
    if isinstance(risk, Integral):
        hint = f"positions run from 0 to {len(place) - 1:,}"
    elif list(place) == default_names(len(place)):
        hint = "for names, give p as a mapping"
    else:
        hint = suggest(risk, place)
    raise InputError(f"an edge names {risk!r:.60}, which is none of the {len(place)} risks; {hint}")


def _from_the_roots(edges: list[_Edge], names: Sequence[str]) -> tuple[IntArray, IntArray, FloatArray]:
    """The risks, breadth first; and by their places in that order, each one's parent and its correlation with it."""
    edges_at: list[list[int]] = [[] for _ in names]
    for number, edge in enumerate(edges):
        edges_at[edge.first].append(number)
        edges_at[edge.second].append(number)
    node_of: dict[int, int] = {}
    parents: list[int] = []
    correlations: list[float] = []
    for root in range(len(names)):
        queue = deque([] if root in node_of else [(root, NO_PARENT, -1)])
        while queue:
            risk, parent, came_by = queue.popleft()
            if risk in node_of:
                first, second, _ = edges[came_by]
                raise InputError(f"the edge of {names[first]!r} and {names[second]!r} closes a cycle; a tree has none")
            node_of[risk] = len(parents)
            parents.append(parent)
            correlations.append(0.0 if parent == NO_PARENT else edges[came_by].correlation)
            onward = (number for number in edges_at[risk] if number != came_by)
            queue.extend((edges[k].first + edges[k].second - risk, node_of[risk], k) for k in onward)
    return np.array(list(node_of)), np.array(parents), np.array(correlations)


def _risks_in_sectors(
    p: Probabilities, sector: Iterable[Hashable]
) -> tuple[FloatArray, Labels | None, tuple[str, ...]]:
    given, labels = sector_entries(sector)
    chances, labels = (
        (p_for(p, labels.names), labels) if labels else labelled_probabilities(p, inputs.dimension(len(given)))
    )
    return chances, labels, sector_names(given, labels)
