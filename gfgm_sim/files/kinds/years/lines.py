"""The lines of business in a year loss table, of which each may become a risk."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.kinds.years.columns import Columns, Keys
from gfgm_sim.files.tables.names import named
from gfgm_sim.files.tables.reading import SUM_LABEL, sum_row
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.table import Table
from gfgm_sim.numerics.types import IntArray
from gfgm_sim.support.names import folded


class Lines(NamedTuple):
    names: list[str]
    """The one name is empty where the entry is a single risk."""
    of_row: IntArray
    """Each row's place in ``names``, or -1."""


def find_lines(source: Source, table: Table, columns: Columns, keys: Keys) -> Lines:
    everything = Lines([""], np.zeros(len(table.rows), int))
    if not columns.line:
        return everything
    texts = table.texts(columns.line)
    if named("summaryid", [columns.line]):  # A data frame may have written these ids as 1.0, 2.0.
        texts = [text.removesuffix(".0") for text in texts]
    spelling = {text: folded(text) for text in dict.fromkeys(texts)}
    names = {label: text for text, label in reversed(spelling.items())}
    codes = {label: code for code, label in enumerate(dict.fromkeys(spelling.values()))}
    own = np.array([codes[spelling[text]] for text in texts])
    if keys.line is not None:
        if (label := folded(str(keys.line))) not in codes:
            raise InputError(f"{table.name}: has no line {keys.line!r}; {suggest(keys.line, names.values())}")
        return Lines([""], np.where(own == codes[label], 0, -1))
    if total := next(filter(SUM_LABEL.fullmatch, spelling), None):
        raise sum_row(table.place(columns.line, texts.index(total)))
    if keys.line_column is None and (len(codes) == 1 or _is_plain_year_table(source, table, columns, keys)):
        return everything
    return Lines([names[label] for label in codes], own)


def _is_plain_year_table(source: Source, table: Table, columns: Columns, keys: Keys) -> bool:
    """Stated years and one outcome of each make an ordinary table, whose lines are added up unless asked for."""
    version = columns.sample or columns.mean_type
    return keys.years is not None and not source.where and (not version or len(set(table.cells[version])) == 1)
