"""A strategy for each kind of law of the indicators."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from gfgm_sim import bernoulli
from gfgm_sim.bernoulli import Law
from gfgm_sim.bernoulli.trees.makers import correlation_range
from gfgm_sim.errors import InputError
from gfgm_sim.strategies.basics import chosen_kinds, pmfs, probabilities
from gfgm_sim.support import inputs, limits

_MOST_DENSE_RISKS = 6
"""A dense pmf takes ``2^d`` draws, and Hypothesis shrinks long examples slowly."""
_MOST_VERTEX_RISKS = 4
"""Listing the vertices for five risks takes seconds."""


def _p(d: int) -> st.SearchStrategy[list[float]]:
    one_for_all = probabilities().map(lambda p: [p] * d)
    return one_for_all | st.lists(probabilities(), min_size=d, max_size=d)


def _independent(d: int) -> st.SearchStrategy[Law]:
    return _p(d).map(bernoulli.independent)


def _comonotone(d: int) -> st.SearchStrategy[Law]:
    return _p(d).map(bernoulli.comonotone)


def _min_convex(d: int) -> st.SearchStrategy[Law]:
    return st.builds(bernoulli.min_convex, st.just(d), probabilities(), exchangeable=st.booleans())


def _exchangeable(d: int) -> st.SearchStrategy[Law]:
    vertices = probabilities().flatmap(lambda p: _one_of(bernoulli.exchangeable_extremals(d, p)))
    return pmfs(d + 1, zeros=True).map(bernoulli.exchangeable) | vertices


@st.composite
def _atoms(draw: st.DrawFn, d: int) -> Law:
    outcome = st.lists(st.booleans(), min_size=d, max_size=d)
    support = np.array(draw(st.lists(outcome, min_size=2, max_size=6)))
    is_constant = (support == support[0]).all(axis=0)
    support[-1] ^= is_constant  # Every p must lie strictly between 0 and 1.
    return bernoulli.from_atoms(support, draw(pmfs(len(support))))


def _dense(d: int) -> st.SearchStrategy[Law]:
    return pmfs(2**d, zeros=True).map(bernoulli.from_pmf)


def _extremal(d: int) -> st.SearchStrategy[Law]:
    return _p(d).map(bernoulli.extremals).flatmap(_one_of)


@st.composite
def _mixture(draw: st.DrawFn, d: int) -> Law:
    part = _independent(d) | _comonotone(d) | _exchangeable(d) | _atoms(d)
    parts = draw(st.lists(part, min_size=2, max_size=3))
    return bernoulli.mixture(parts, draw(pmfs(len(parts))))


@st.composite
def _tree(draw: st.DrawFn, d: int) -> Law:
    """Each risk hangs on an earlier one, by a part of the correlation that the two can reach."""
    p, edges = draw(_p(d)), []
    for child in range(1, d):
        parent, part = draw(st.integers(0, child - 1)), draw(st.integers(-4, 4)) / 4
        reach = correlation_range(p[parent], p[child])
        edges.append((parent, child, abs(part) * (reach.high if part > 0 else reach.low)))
    return bernoulli.tree(p, edges)


@st.composite
def _sectors(draw: st.DrawFn, d: int) -> Law:
    sector = draw(st.lists(st.sampled_from("abc"), min_size=d, max_size=d))
    within, part = draw(st.integers(0, 4)) / 4, draw(st.integers(0, 4)) / 4
    return bernoulli.sectors(draw(_p(1)) * d, sector, within, between=part * within)


def _one_of(vertices: Sequence[Law]) -> st.SearchStrategy[Law]:
    """By position, so that a lazy list makes only the law that is drawn."""
    return st.integers(0, len(vertices) - 1).map(lambda k: vertices[k])


class _Kind(NamedTuple):
    strategy: Callable[[int], st.SearchStrategy[Law]]
    most_risks: int = limits.RISKS.most


KINDS = {
    "independent": _Kind(_independent),
    "comonotone": _Kind(_comonotone),
    "min-convex": _Kind(_min_convex),
    "exchangeable": _Kind(_exchangeable),
    "atoms": _Kind(_atoms),
    "dense": _Kind(_dense, _MOST_DENSE_RISKS),
    "extremal": _Kind(_extremal, _MOST_VERTEX_RISKS),
    "mixture": _Kind(_mixture),
    "tree": _Kind(_tree),
    "sectors": _Kind(_sectors),
}


def laws(max_d: int = 5, *, min_d: int = 1, kinds: str | Collection[str] | None = None) -> st.SearchStrategy[Law]:
    """Laws of the indicators of ``min_d`` to ``max_d`` risks.

    Args:
        max_d: The most risks.
        min_d: The fewest risks.
        kinds: Some of ``"independent"``, ``"comonotone"``, ``"min-convex"``, ``"exchangeable"``, ``"atoms"``,
            ``"dense"`` (up to 6 risks), ``"extremal"`` (up to 4), ``"mixture"``, ``"tree"`` and
            ``"sectors"``. By default, all.
    """
    min_d = inputs.whole(min_d, "min_d")
    max_d = inputs.whole(max_d, "max_d", least=min_d)
    limits.RISKS.check(max_d)
    names = chosen_kinds(kinds, KINDS, "law")
    possible = [KINDS[name] for name in names if KINDS[name].most_risks >= min_d]
    if not possible:
        most = max(KINDS[name].most_risks for name in names)
        raise InputError(f"laws of these kinds are drawn for at most {most} risks; got min_d={min_d}")
    return st.one_of([st.integers(min_d, min(max_d, kind.most_risks)).flatmap(kind.strategy) for kind in possible])
