"""Which row is a table's header, on which sheet or at which delimiter. What stands above it is a title."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.files.cells.cell import Cell, Row, cell_text
from gfgm_sim.files.cells.notation import is_number
from gfgm_sim.files.cells.sheets import Sheet, open_sheets
from gfgm_sim.files.tables.names import key
from gfgm_sim.files.tables.table import Dialect

_SPOILT_NUMBER = re.compile(r"\d|^#|^(n[./]?a\.?|nan|null|none|nil|missing|unknown|tb[acd]|-?inf)$", re.IGNORECASE)
"""A missing or mistyped number, which must not pass for a header."""
_LOSS_WORD = re.compile(r"loss|claim|amount|value|cost|paid|incurred", re.IGNORECASE)


class Header(NamedTuple):
    sheet: Sheet
    number: int
    """Of its row."""
    cells: Sequence[Cell]

    @property
    def names(self) -> list[str]:
        return _names(self.cells)

    @property
    def width(self) -> int:
        """Up to its last cell that is filled."""
        return max(k for k, cell in enumerate(self.cells) if cell_text(cell)) + 1

    def cells_above(self) -> Sequence[Cell]:
        """Those of the row right above."""
        return dict(self.sheet.top_rows()).get(self.number - 1, ())


def find_header(path: Path, columns: Sequence[str], dialect: Dialect) -> Header:
    """The header that has these columns; without any, the likeliest."""
    dialect.check()
    sheets = open_sheets(path, dialect.sheet, dialect.encoding, columns)
    try:
        header = _best_header([sheet for sheet in sheets if not sheet.hidden], columns, path.name)
    except InputError as error:
        if hidden := ", ".join(repr(sheet.title) for sheet in sheets if sheet.hidden):
            raise InputError(f"{error} (a hidden sheet is read only when sheet names it: {hidden})") from None
        raise
    if not columns:
        _warn_of_words_above(header, header.sheet.name_in(path))
    return header


def _best_header(sheets: list[Sheet], columns: Sequence[str], file: str) -> Header:
    """A workbook must have just one sheet with such a header. Of a text's delimiters, the widest header wins."""
    wanted = set(map(key, columns))
    found = [header for sheet in sheets if (header := _header_of(sheet, wanted))]
    if not found:
        raise _no_header(sheets, columns, file)
    if not columns:  # Any words would do as a header, but a sheet of words alone is no table of losses.
        found = [header for header in found if header.sheet.title and _has_numbers(header.sheet)] or found
    titles = [repr(header.sheet.title) for header in found if header.sheet.title is not None]
    if len(titles) > 1:
        raise InputError(f"{file}: the sheets {' and '.join(titles)} each have such columns; set sheet (or --sheet)")
    return max(found, key=lambda header: (len(header.names), len(header.cells)))


def _header_of(sheet: Sheet, wanted: set[str]) -> Header | None:
    """The widest row that holds all the wanted keys, and has no data above it."""
    top = sheet.top_rows()
    candidates: list[Header] = []
    for number, cells in top:
        is_data = any(is_number(cell) and key(cell) not in wanted for cell in cells)
        if candidates and is_data and (wanted or not _is_caption(cells)):
            break
        could_be_header = wanted <= set(map(key, cells)) if wanted else _names(cells) and not is_data
        if could_be_header:
            candidates.append(Header(sheet, number, cells))
    if len(candidates) > 1 and _heads_one_column(candidates[-1].number, top):
        return candidates[-1]
    return max(candidates, key=lambda header: len(header.names), default=None)


def _no_header(sheets: list[Sheet], columns: Sequence[str], file: str) -> InputError:
    """The refusal, which names a missing column if some row comes near."""
    rows_of_names = [_names(row.cells) for sheet in sheets for row in sheet.top_rows()]
    if not columns or not any(rows_of_names):
        for sheet in sheets:
            next(sheet.rows(), None)  # A quotation mark left open in the first row hides all others, and says so.
        return InputError(f"{file}: has no header row that names its columns")
    wanted = set(map(key, columns))
    nearest = max(rows_of_names, key=lambda names: (len(wanted & set(map(key, names))), len(names)))
    missing = next(column for column in columns if key(column) not in map(key, nearest))
    return InputError(f"{file}: has no column {missing!r}; {suggest(missing, nearest)}")


def _is_caption(cells: Sequence[Cell]) -> bool:
    """Whether this could be a line of a title, such as ``As of, 2024``: a word and one value."""
    filled = _filled(cells)
    return len(filled) == 2 and bool(_names(filled[:1]))


def _heads_one_column(start: int, top: list[Row]) -> bool:
    """Whether this row is a lone name above lone numbers, so that the words above it are a title, however wide."""
    rows = [_filled(row.cells) for row in top if row.number >= start]
    header, *body = filter(None, rows)
    if len(header) > 1 or not body:
        return False
    (name,) = header
    if _SPOILT_NUMBER.search(name) and not _LOSS_WORD.search(name):
        return False
    return is_number(",".join(body[0]))  # A decimal comma splits a number in two.


def _warn_of_words_above(header: Header, table: str) -> None:
    """Above one column, a title and a header look like a header and a word in place of the first number."""
    names, above = header.names, _names(header.cells_above())
    if len(names) == len(above) == 1 and not _LOSS_WORD.search(names[0]):
        warn(f"{table}: {names[0]!r:.60} in row {header.number} is read as the header, and {above[0]!r:.60} as a title")


def _has_numbers(sheet: Sheet) -> bool:
    return any(is_number(cell) for row in sheet.top_rows() for cell in row.cells)


def _filled(cells: Sequence[Cell]) -> list[str]:
    return [text for text in map(cell_text, cells) if text]


def _names(cells: Sequence[Cell]) -> list[str]:
    """The cells that could be names of columns: those with a letter, which are no number."""
    return [text for text in map(cell_text, cells) if re.search(r"[^\W\d]", text) and not is_number(text)]
