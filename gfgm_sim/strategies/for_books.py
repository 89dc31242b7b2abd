"""Strategies for copulas and portfolios."""

from collections.abc import Collection
from typing import Any

from hypothesis import strategies as st

from gfgm_sim.margins.base import Margin
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import Probabilities
from gfgm_sim.strategies import for_margins
from gfgm_sim.strategies.basics import chosen_kinds
from gfgm_sim.strategies.for_factors import FACTOR_FAMILIES
from gfgm_sim.strategies.for_laws import laws
from gfgm_sim.strategies.printing import builds, made

_FAMILIES = ("gfgm", *FACTOR_FAMILIES)


def copulas(
    max_d: int = 5,
    *,
    min_d: int = 1,
    law_kinds: str | Collection[str] | None = None,
    p: Probabilities | None = None,
    families: str | Collection[str] | None = "gfgm",
) -> st.SearchStrategy[Any]:
    """Copulas in both orientations. ``law_kinds`` and ``p`` are as in ``laws``, for the GFGM ones.

    ``families`` are any of ``"gfgm"``, ``"gaussian"``, ``"student"``, ``"gumbel"`` and ``"clayton"``, or None for all.
    """
    gfgm = builds(GFGM, laws(max_d, min_d=min_d, kinds=law_kinds, p=p), survival=st.booleans())
    sizes = st.integers(min_d, max_d)
    chosen = chosen_kinds(families, _FAMILIES, "copula")
    return st.one_of([gfgm if name == "gfgm" else sizes.flatmap(FACTOR_FAMILIES[name]) for name in chosen])


def portfolios(
    max_d: int = 5,
    *,
    min_d: int = 1,
    law_kinds: str | Collection[str] | None = None,
    margins: st.SearchStrategy[Margin] | None = None,
    p: Probabilities | None = None,
    families: str | Collection[str] | None = "gfgm",
) -> st.SearchStrategy[Portfolio]:
    """Portfolios of ``min_d`` to ``max_d`` risks, of which some often have the same margin.

    ``margins`` is a strategy for one risk's margin, such as ``margins(kinds="small")``; by default, any margin.
    ``families`` are those of ``copulas``.
    """
    any_margin = for_margins.margins() if margins is None else margins
    return _portfolios(copulas(max_d, min_d=min_d, law_kinds=law_kinds, p=p, families=families), any_margin)


@st.composite
def _portfolios(
    draw: st.DrawFn, any_copula: st.SearchStrategy[Any], any_margin: st.SearchStrategy[Margin]
) -> Portfolio:
    copula = draw(any_copula)
    distinct = draw(st.integers(1, copula.d))
    pool = [draw(any_margin) for _ in range(distinct)]
    return made(Portfolio, [pool[j % distinct] for j in range(copula.d)], copula)
