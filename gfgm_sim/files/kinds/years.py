"""A year loss table."""

import re
from typing import Any

import numpy as np

from gfgm_sim import inputs, limits
from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.settings import Section, Whole
from gfgm_sim.files.source import Reading, Series, Source, TableRisk, refuse_rows
from gfgm_sim.files.tables import SUM_LABEL, sum_row
from gfgm_sim.files.where import folded as fold
from gfgm_sim.inputs import Array
from gfgm_sim.margins.discrete import Empirical


class Keys(Section):
    years: Whole | None = None
    year_column: str = "year"
    line_column: str | None = None
    line: str | None = None


def read(source: Source, keys: Keys) -> Reading:
    totals = _totals(source, keys)
    risks = [TableRisk(Empirical(x), line, series=Series(str(source.where), x)) for line, x in totals.items()]
    return Reading(risks, f"a year loss table of {keys.years:,} years", keys.line)


def _totals(source: Source, keys: Keys) -> dict[str, Array]:
    count, line, loss = keys.years, keys.line, source.column or "loss"
    if count is None:
        raise InputError("a year loss table needs years, the number of years it covers, those without loss too")
    limits.TABLE_ROWS.check(count := inputs.whole(count, "years"), "years")
    line_column = keys.line_column or (line and "line")
    table = source.read([keys.year_column, loss, *([line_column] if line_column else [])])
    # Years are whole numbers, so a mark in one, as in 10,000, can only separate thousands.
    cells = [_without_grouping(cell) for cell in table.cells[keys.year_column]]
    labels, (losses,) = table.parse({keys.year_column: cells}, ())[keys.year_column], table.numbers(loss)
    refuse_rows(table, keys.year_column, labels % 1 != 0, "a whole number")
    listed, year = np.unique(labels, return_inverse=True)
    if listed[-1] - listed[0] >= count:
        raise InputError(f"{table.name}: runs from year {listed[0]:.0f} to {listed[-1]:.0f}, but years = {count}")
    if not line_column:
        return {"": np.bincount(year, losses, count)}
    texts = table.texts(line_column)
    spelling = {text: fold(text) for text in dict.fromkeys(texts)}
    for text in filter(SUM_LABEL.fullmatch, spelling if line is None else []):
        raise sum_row(table.place(line_column, texts.index(text)))
    lines = {folded: text for text, folded in reversed(spelling.items())}
    if line is not None and fold(line) not in lines:
        raise InputError(f"{table.name}: has no line {line!r}; {suggest(line, lines.values())}")
    wanted = {fold(line): ""} if line is not None else {folded: lines[folded] for folded in spelling.values()}
    limits.SHEET_CELLS.check(len(wanted) * count, f"{table.name}, as lines times years")
    own = np.array([spelling[text] for text in texts])
    return {name: np.bincount(year, losses * (own == folded), count) for folded, name in wanted.items()}


def _without_grouping(cell: Any) -> Any:
    grouped = isinstance(cell, str) and not cell.isdigit() and re.fullmatch(r"\d{1,3}([.,]\d{3})+", cell.strip())
    return re.sub("[.,]", "", cell) if grouped else cell
