"""A margin where a book is expected."""

from typing import TypeAlias

from gfgm_sim.bernoulli.product import independent
from gfgm_sim.errors import InputError
from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio

BookLike: TypeAlias = Portfolio | MarginLike


def as_book(source: BookLike) -> Portfolio:
    """A portfolio as it is. A margin, a total or one of SciPy's distributions stands for a book of one risk."""
    if isinstance(source, Portfolio):
        return source
    if not (isinstance(source, Margin) or hasattr(source, "support")):
        raise InputError(f"book must be a gs.Portfolio, or a single margin; got {source!r:.60}")
    return Portfolio([as_margin(source, "book")], GFGM(independent([0.5])))
