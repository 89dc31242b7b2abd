"""Columns of cells, each of which knows its place in the file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.cells.cell import MISSING, Cell, Row, Unreadable, cell_text
from gfgm_sim.files.cells.numbers import Columns, parse_columns
from gfgm_sim.files.cells.plain import PlainColumn
from gfgm_sim.files.cells.sheets import Sheet
from gfgm_sim.numerics.types import BoolArray, FloatArray
from gfgm_sim.support.names import folded


class Dialect(NamedTuple):
    """What a user may have to state where a file is ambiguous."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def check(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {self.decimal!r}")


@dataclass(frozen=True)
class Table:
    name: str
    cells: dict[str, Sequence[Cell]]
    rows: Sequence[int]
    """Each row's number in the file."""
    sheet: Sheet
    dialect: Dialect
    header: Sequence[str]
    """The names of all columns, those that were not read too."""
    heading: Row
    """The header's row, as it stands in the file."""
    rows_below: int
    """How many rows follow the last, filled only in longer columns that were not read."""

    def place(self, column: str, k: int) -> str:
        return f"{self.name}, row {self.rows[k]}, column {column!r}"

    def numbers(self, *columns: str, shares: Sequence[str] = ()) -> list[FloatArray]:
        """These columns under one decimal mark. Those among ``shares`` may hold ``5%`` or ``1/3``."""
        parsed = self.parse({column: self.cells[column] for column in columns}, shares)
        return [parsed[column] for column in columns]

    def parse(self, columns: Columns, shares: Sequence[str]) -> dict[str, FloatArray]:
        """As ``numbers``, for cells that the caller has prepared."""
        return parse_columns(columns, self.place, self.dialect.decimal, self.sheet.prefers_point, shares)

    def texts(self, column: str, blanks: bool = False) -> list[str]:
        texts = [cell_text(cell) for cell in self.cells[column]]
        if "" in texts and not blanks:
            raise InputError(f"{self.place(column, texts.index(''))}: the cell is empty")
        for k, cell in enumerate(self.cells[column]):
            if isinstance(cell, Unreadable) and cell is not MISSING:
                raise InputError(f"{self.place(column, k)}: {cell.problem}")
        if (page := self.sheet.guessed_encoding) and not all(map(str.isascii, texts)):
            warn(f"{self.name} is not Unicode and was read as {page}; if names look wrong, set encoding")
        return texts

    def codes(self, column: str) -> NDArray[np.object_]:
        """A column of labels as text, alike however they are cased or spaced, and ``2.0`` as ``2``."""
        cells = self.cells[column]
        spelling = {cell: re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", folded(str(cell))) for cell in set(cells)}
        return np.array([spelling[cell] for cell in cells], object)

    def kept(self, keep: BoolArray) -> "Table":
        """The table with only the rows at which ``keep`` is true."""
        if keep.all():
            return self
        flags = keep.tolist()
        cells: dict[str, Sequence[Cell]] = {
            name: column[keep] if isinstance(column, PlainColumn) else list(compress(column, flags))
            for name, column in self.cells.items()
        }
        return replace(self, cells=cells, rows=list(compress(self.rows, flags)))

    def refuse_rows(self, column: str, wrong: BoolArray, expected: str) -> None:
        """Name the first of the ``wrong`` rows, if there is one."""
        if np.any(wrong):
            k = int(np.argmax(wrong))
            raise InputError(f"{self.place(column, k)}: expected {expected}; got {self.cells[column][k]!r}")
