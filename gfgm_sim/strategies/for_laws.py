"""A strategy for each kind of law of the indicators."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from gfgm_sim import bernoulli
from gfgm_sim.bernoulli import Law
from gfgm_sim.bernoulli.atomic import with_p
from gfgm_sim.bernoulli.trees.makers import correlation_range
from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import Probabilities
from gfgm_sim.strategies.basics import chosen_kinds, pmfs, probabilities
from gfgm_sim.strategies.printing import builds, call_text, made, printed_as
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import labels_of

_MOST_DENSE_RISKS = 6
"""A dense pmf takes ``2^d`` draws, and Hypothesis shrinks long examples slowly."""
_MOST_VERTEX_RISKS = 4
"""Listing the vertices for five risks takes seconds."""


_Class = list[float] | None
"""The ``p`` that a law must have, if any."""


def _p(d: int, p: _Class) -> st.SearchStrategy[list[float]]:
    return _common_p(d, p) if p else _common_p(d, p) | st.lists(probabilities(), min_size=d, max_size=d)


def _common_p(d: int, p: _Class) -> st.SearchStrategy[list[float]]:
    return st.just(p) if p else probabilities().map(lambda chance: [chance] * d)


def _independent(d: int, p: _Class) -> st.SearchStrategy[Law]:
    return builds(bernoulli.independent, _p(d, p))


def _comonotone(d: int, p: _Class) -> st.SearchStrategy[Law]:
    return builds(bernoulli.comonotone, _p(d, p))


def _min_convex(d: int, p: _Class) -> st.SearchStrategy[Law]:
    return builds(bernoulli.min_convex, st.just(d), _common_p(d, p), exchangeable=st.booleans())


def _exchangeable(d: int, p: _Class) -> st.SearchStrategy[Law]:
    vertex = _common_p(d, p).flatmap(lambda chances: _vertex(bernoulli.exchangeable_extremals, d, chances[0]))
    counts = _mixed(vertex).map(lambda law: law.count_pmf()) if p else pmfs(d + 1, zeros=True)
    return builds(bernoulli.exchangeable, counts) | vertex


@st.composite
def _atoms(draw: st.DrawFn, d: int, p: _Class) -> Law:
    outcome = st.lists(st.booleans(), min_size=d, max_size=d)
    support = np.array(draw(st.lists(outcome, min_size=2, max_size=6)))
    is_constant = (support == support[0]).all(axis=0)
    support[-1] ^= is_constant  # Every p must lie strictly between 0 and 1.
    return _moved_into(p, made(bernoulli.from_atoms, support.astype(int), draw(pmfs(len(support)))))


def _dense(d: int, p: _Class) -> st.SearchStrategy[Law]:
    return builds(bernoulli.from_pmf, pmfs(2**d, zeros=True)).map(lambda law: _moved_into(p, law))


def _moved_into(p: _Class, law: Law) -> Law:
    return made(bernoulli.from_atoms, *with_p(*law.atoms(), np.array(p)).atoms()) if p else law


def _extremal(d: int, p: _Class) -> st.SearchStrategy[Law]:
    return _p(d, p).flatmap(lambda chances: _vertex(bernoulli.extremals, chances))


def _mixture(d: int, p: _Class) -> st.SearchStrategy[Law]:
    kinds = [KINDS[name] for name in ("independent", "comonotone", "exchangeable", "atoms")]
    return _mixed(st.one_of([kind.strategy(d, p) for kind in kinds if kind.allows(p)]))


@st.composite
def _mixed(draw: st.DrawFn, part: st.SearchStrategy[Law]) -> Law:
    parts = draw(st.lists(part, min_size=2, max_size=3))
    return made(bernoulli.mixture, parts, draw(pmfs(len(parts))))


@st.composite
def _tree(draw: st.DrawFn, d: int, given: _Class) -> Law:
    """Each risk hangs on an earlier one, by a part of the correlation that the two can reach."""
    p, edges = draw(_p(d, given)), []
    for child in range(1, d):
        parent, part = draw(st.integers(0, child - 1)), draw(st.integers(-4, 4)) / 4
        reach = correlation_range(p[parent], p[child])
        edges.append((parent, child, float(abs(part) * (reach.high if part > 0 else reach.low))))
    return made(bernoulli.tree, p, edges)


@st.composite
def _sectors(draw: st.DrawFn, d: int, given: _Class) -> Law:
    sector = draw(st.lists(st.sampled_from("abc"), min_size=d, max_size=d))
    within, part = draw(st.integers(0, 4)) / 4, draw(st.integers(0, 4)) / 4
    p = draw(_common_p(d, given))
    within *= correlation_range(min(p), max(p)).high
    return made(bernoulli.sectors, p, sector, within, between=part * within)


@st.composite
def _vertex(draw: st.DrawFn, listing: Callable[..., Sequence[Law]], *args: object) -> Law:
    """By position, so that a lazy list makes only the law that is drawn."""
    vertices = listing(*args)
    k = draw(st.integers(0, len(vertices) - 1))
    return printed_as(vertices[k], f"{call_text(listing, *args)}[{k}]")


class _Kind(NamedTuple):
    strategy: Callable[[int, _Class], st.SearchStrategy[Law]]
    most_risks: int = limits.RISKS.most
    needs_one_p: bool = False

    def allows(self, p: _Class) -> bool:
        return not (self.needs_one_p and p and min(p) < max(p))


KINDS = {
    "independent": _Kind(_independent),
    "comonotone": _Kind(_comonotone),
    "min-convex": _Kind(_min_convex),
    "exchangeable": _Kind(_exchangeable, needs_one_p=True),
    "atoms": _Kind(_atoms),
    "dense": _Kind(_dense, _MOST_DENSE_RISKS),
    "extremal": _Kind(_extremal, _MOST_VERTEX_RISKS),
    "mixture": _Kind(_mixture),
    "tree": _Kind(_tree),
    "sectors": _Kind(_sectors),
}


def laws(
    max_d: int = 5, *, min_d: int = 1, kinds: str | Collection[str] | None = None, p: Probabilities | None = None
) -> st.SearchStrategy[Law]:
    """Laws of the indicators of ``min_d`` to ``max_d`` risks.

    Args:
        max_d: The most risks.
        min_d: The fewest risks.
        kinds: Some of ``"independent"``, ``"comonotone"``, ``"min-convex"``, ``"exchangeable"``, ``"atoms"``,
            ``"dense"`` (up to 6 risks), ``"extremal"`` (up to 4), ``"mixture"``, ``"tree"`` and
            ``"sectors"``. By default, all.
        p: The class of the laws: one number for all risks, or a list, which then sets their number.
    """
    if labels_of(p):
        raise InputError("the strategies draw laws without names; give p as a number or a list")
    chances = None
    if p is not None:
        is_one_number = np.ndim(np.asarray(p)) == 0
        chances = inputs.probabilities(p, 1 if is_one_number else None).tolist()
        if not is_one_number:
            min_d = max_d = len(chances)
    min_d = inputs.whole(min_d, "min_d")
    max_d = inputs.whole(max_d, "max_d", least=min_d)
    limits.RISKS.check(max_d)
    names = chosen_kinds(kinds, KINDS, "law")
    names = [name for name in names if KINDS[name].allows(chances)]
    if not names:
        raise InputError("exchangeable laws need one p for all risks")
    possible = [KINDS[name] for name in names if KINDS[name].most_risks >= min_d]
    if not possible:
        most = max(KINDS[name].most_risks for name in names)
        raise InputError(f"laws of these kinds are drawn for at most {most} risks; got min_d={min_d}")

    def of_kind(kind: _Kind) -> st.SearchStrategy[Law]:
        sizes = st.integers(min_d, min(max_d, kind.most_risks))
        return sizes.flatmap(lambda d: kind.strategy(d, chances and np.broadcast_to(chances, d).tolist()))

    return st.one_of([of_kind(kind) for kind in possible])
