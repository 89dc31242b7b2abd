"""The laws with a structure, as ``[dependence]`` states them: a tree's edges, or correlations by sector."""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainValidator

from gfgm_sim import bernoulli
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.portfolio.risks import Book
from gfgm_sim.files.settings import to_number
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs
from gfgm_sim.support.names import Names


class _Edge(NamedTuple):
    first: str
    second: str
    correlation: float


def _correlation(value: object) -> float:
    return inputs.number(to_number(value), "a correlation")


def _edge(given: object) -> _Edge:
    """A whole number is a risk's name here, as it is in ``name = 7``, and never its position."""
    match given:
        case [str() | int() as first, str() | int() as second, correlation]:
            return _Edge(str(first), str(second), _correlation(correlation))
    raise InputError(f'an edge is two risks and a correlation, as in edges = [["A", "B", 0.6]]; got {given!r:.60}')


def _within(given: object) -> float | dict[str, float]:
    if not isinstance(given, dict):
        return _correlation(given)
    by_sector = {}
    for sector, value in given.items():
        with located(f"{sector!r:.60}"):
            by_sector[sector] = _correlation(value)
    return by_sector


Edge: TypeAlias = Annotated[_Edge, PlainValidator(_edge)]
Within: TypeAlias = Annotated[float | dict[str, float], PlainValidator(_within)]


def tree_law(book: Book, p: FloatArray, edges: list[_Edge]) -> Law:
    return bernoulli.tree(dict(zip(book.names, p.tolist(), strict=True)), edges)


def sectors_law(book: Book, p: FloatArray, within: float | dict[str, float], between: float) -> Law:
    sector_of, within = stated_sectors(book, within, needed_by='law = "sectors"')
    return bernoulli.sectors(p, sector_of, within, between)


def stated_sectors(
    book: Book, within: float | dict[str, float], needed_by: str
) -> tuple[dict[str, str], float | dict[str, float]]:
    """Each risk's sector, and ``within`` in the same spelling."""
    if without := [risk.name for risk in book.risks if not risk.sector]:
        others = f", nor have {len(without) - 1:,} more" if len(without) > 1 else ""
        raise InputError(
            f"{without[0]!r} has no sector{others}; {needed_by} needs one for each risk, "
            'from its table\'s column "sector" or from a key such as sector = "Retail" in its [[risk]]'
        )
    sector_of = {risk.name: str(risk.sector) for risk in book.risks}
    if isinstance(within, dict):
        within = _by_sector(within, list(dict.fromkeys(sector_of.values())))
    return sector_of, within


def tree_words(book: Book, p: FloatArray, edges: list[_Edge]) -> str:
    if not edges:
        return "The law: a tree without edges, so the risks are independent."
    scale = dict(zip(book.names, _rank_scales(p), strict=True))
    stated = [edge.correlation for edge in edges]
    ranks = [edge.correlation * scale[edge.first] * scale[edge.second] for edge in edges]
    words = (
        f"The law: a tree of {counted(len(edges), 'edge')}. Along an edge the indicators have a correlation of "
        f"{span(stated)}, which gives continuous losses a rank correlation of {span(ranks)}."
    )
    if (parts := len(book.names) - len(edges)) > 1:
        words += f" It falls into {parts:,} parts, which are independent."
    return words


def sectors_words(law: Law, within: float | dict[str, float], between: float) -> str:
    stated = list(within.values()) if isinstance(within, dict) else [within]
    strongest = _rank_scales(law.p).max() ** 2
    return (
        f"The law: {counted(len(set(law.sectors or ())), 'sector')}. The indicators have a correlation of "
        f"{span(stated)} within a sector and {between:.3g} between sectors, which gives continuous losses a rank "
        f"correlation of at most {max(stated) * strongest:.3g} and {between * strongest:.3g}."
    )


def _rank_scales(p: FloatArray) -> FloatArray:
    """A pair's Spearman rho is its indicators' correlation times both scales."""
    return spearman_loadings(p) * np.sqrt(p * (1 - p))


def span(values: list[float]) -> str:
    low, high = f"{min(values):.3g}", f"{max(values):.3g}"
    return low if low == high else f"{low} to {high}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _by_sector(stated: dict[str, float], sectors: list[str]) -> dict[str, float]:
    """The table under the book's own spelling of each sector."""
    known = Names(sectors)
    within: dict[str, float] = {}
    for name, value in stated.items():
        sector = known.find(name)
        if sector is None:
            raise InputError(f"within names {name!r:.60}, which is no risk's sector; {suggest(name, sectors)}")
        if sector in within:
            raise InputError(f"within gives the sector {sector!r} twice")
        within[sector] = value
    if missing := [sector for sector in sectors if sector not in within]:
        raise InputError(f"within lacks the sector {missing[0]!r}; give each sector a value, or one number for all")
    return within
