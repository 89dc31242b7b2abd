"""A loan book's PDs from its ratings, and a table with the PD of each rating."""

import re

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.cell import cell_text
from gfgm_sim.files.kinds.loans.columns import Keys, rating_and_pd
from gfgm_sim.files.kinds.loans.shares import as_shares
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.table import Table
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.labels import listed

_DASHES = re.compile("[\u2010-\u2015\u2212]")
"""A word processor turns the minus of ``BBB-`` into one of these."""


def pds_by_rating(book: Table, column: str, scale: Source, keys: Keys) -> FloatArray:
    """Each loan's PD, by its rating in this column of the book."""
    rating, pd = rating_and_pd(scale, keys)
    table = scale.read([rating, pd])
    (stated,) = table.numbers(pd, shares=[pd])
    pds = as_shares(table, pd, stated, keys.pd_unit, "pd_unit")
    known: dict[str, float] = {}
    for k, grade in enumerate(_grades(table, rating)):
        if known.setdefault(grade, pds[k]) != pds[k]:
            raise InputError(f"{table.place(rating, k)}: {cell_text(table.cells[rating][k])!r:.60} has a second PD")
    grades = _grades(book, column)
    unknown = np.array([grade not in known for grade in grades])
    book.refuse_rows(column, unknown, f"a rating of {table.name}, which has {listed(table.texts(rating))}")
    return np.array([known[grade] for grade in grades])


def _grades(table: Table, column: str) -> list[str]:
    """Alike however they are cased or spaced. A blank is refused."""
    table.texts(column)
    return [_DASHES.sub("-", code).replace(" ", "") for code in table.codes(column)]
