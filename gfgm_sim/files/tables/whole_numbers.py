"""The whole numbers that label years, samples and types of sample."""

import re
from collections.abc import Sequence

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.plain import DIGITS, PlainColumn
from gfgm_sim.files.tables.table import Table
from gfgm_sim.numerics.types import FloatArray


def whole_numbers(table: Table, column: str, cells: Sequence[object] | None = None) -> FloatArray:
    """The column as numbers, or only these ``cells`` of it."""
    cells = table.cells[column] if cells is None else cells
    are_digits = isinstance(cells, PlainColumn) and cells.has_only(DIGITS)
    numbers = table.parse({column: cells if are_digits else [_without_grouping(cell) for cell in cells]}, ())[column]
    if np.any(numbers % 1 != 0):
        cell = cells[int(np.argmax(numbers % 1 != 0))]
        place = table.place(column, table.cells[column].index(cell))
        raise InputError(f"{place}: expected a whole number; got {cell!r}")
    return numbers


def _without_grouping(cell: object) -> object:
    """A mark in a whole number, as in 10,000, can only separate thousands."""
    if isinstance(cell, str) and not cell.isdigit() and re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell.strip()):
        return re.sub("[.,]", "", cell)
    return cell
