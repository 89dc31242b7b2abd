"""What one cell of a table may hold."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

Cell: TypeAlias = object
"""Text, a number or ``Unreadable``; from a workbook or Parquet, also a truth value, a date or a duration."""


class Row(NamedTuple):
    number: int
    """As an editor shows it."""
    cells: Sequence[Cell]


class Unreadable(NamedTuple):
    """A cell that its file marks as holding no value. Unlike a blank, it keeps its row in the table."""

    shown: str
    problem: str

    def __str__(self) -> str:
        return self.shown


MISSING = Unreadable("", "the cell is empty")
ERROR = Unreadable("#ERROR", "the cell holds an error, such as #N/A")
UNCALCULATED = Unreadable(
    "#UNCALCULATED", "the formula was never calculated (a spreadsheet program does so: recalculate, and save)"
)


def cell_text(cell: Cell) -> str:
    """The cell as a spreadsheet shows it, so that ``2.0`` is ``2``."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
