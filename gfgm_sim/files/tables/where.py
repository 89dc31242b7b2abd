"""The key ``where``, which keeps the rows of a table that have given values."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.cells.cell import Cell, Unreadable, cell_text
from gfgm_sim.files.cells.notation import is_number
from gfgm_sim.files.settings import Listed
from gfgm_sim.files.tables.table import Table
from gfgm_sim.numerics.types import BoolArray
from gfgm_sim.support.names import folded

Value = bool | int | float | str
Wanted = Annotated[list[Value], Listed]
Where = Mapping[str, Sequence[Value]]

_VALUES_SHOWN = 12
_EVIDENT_DECIMAL_COMMA = re.compile(r"[-+]?(0,\d+|\d+,(\d{1,2}|\d{4,}))%?")
"""A comma that cannot separate thousands."""


def filtered(table: Table, where: Where) -> Table:
    """The rows that have, in each of these columns, one of its values."""
    if not where:
        return table
    keep = np.all([_matches(table, column, wanted) for column, wanted in where.items()], axis=0)
    if not keep.any():
        raise InputError(f"{table.name}: where finds each of its values, but no row in which {described(where)}")
    return table.kept(keep)


def described(where: Where) -> str:
    return " and ".join(f"{column} is {' or '.join(map(_shown, wanted))}" for column, wanted in where.items())


def shown_values(values: Sequence[object]) -> str:
    return ", ".join(map(_shown, values[:_VALUES_SHOWN])) + ", ..." * (len(values) > _VALUES_SHOWN)


def as_setting(cell: Cell) -> str:
    """A name or a value as a portfolio file would have it."""
    return json.dumps(cell_text(cell)[:100], ensure_ascii=not cell_text(cell).isprintable())


def _matches(table: Table, column: str, wanted: Sequence[Value]) -> BoolArray:
    if not wanted:
        raise InputError(f"where: the list for {column} is empty")
    cells = table.cells[column]
    distinct = list(dict.fromkeys(cells))
    for cell in distinct:
        if isinstance(cell, Unreadable) and cell.shown:
            raise InputError(f"{table.place(column, cells.index(cell))}: {cell.problem}")
    comma = table.dialect.decimal == "," or (table.dialect.decimal is None and table.sheet.delimiter == ";")
    forms = {cell: _forms(cell, comma) for cell in distinct}

    def equal_to(value: Value) -> set[Cell]:
        wanted_forms = _forms(value, comma=False)
        return {cell for cell in distinct if forms[cell] & wanted_forms}

    found = [equal_to(value) for value in wanted]
    matching = set().union(*found)
    if absent := [value for value, cells in zip(wanted, found, strict=True) if not cells]:
        message = (
            f"{table.name}: where finds no row in which {described({column: absent})}; it has {shown_values(distinct)}"
        )
        if not matching:
            raise InputError(message)
        warn(message)
    return np.array([cell in matching for cell in cells])


def _forms(cell: object, comma: bool) -> set[str | float]:
    """What a cell is equal to: its text, and its value if it is a number, so that ``1.0`` is ``1``."""
    text = folded(str(cell))
    if isinstance(cell, bool) or not is_number(cell):
        return {text}
    if isinstance(cell, int | float):
        return {text, cell}
    digits = re.sub("[ '\u2019]", "", text).replace("\u2212", "-")
    if "," in digits and (comma or _EVIDENT_DECIMAL_COMMA.fullmatch(digits)):
        digits = digits.replace(".", "").replace(",", ".")
    digits = digits.replace(",", "").replace("%", "e-2")
    try:
        # Long identifiers would lose their last digits as floats.
        return {text, int(digits) if digits.lstrip("+-").isdigit() else float(digits)}
    except ValueError:
        return {text}


def _shown(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()[:40] if is_number(value) else f"{str(value).strip()[:40]!r}"
