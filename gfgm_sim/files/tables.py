"""Named columns of a CSV, TSV, xlsx or Parquet file. No row is dropped in silence."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.files.numbers import MISSING, Unreadable, is_number, parse_columns
from gfgm_sim.files.sheets import Sheet, open_sheets
from gfgm_sim.support.inputs import Array

_HEADER_WITHIN = 200
_SPOILT_NUMBER = re.compile(r"\d|^#|^(n[./]?a\.?|nan|null|none|nil|missing|unknown|tb[acd]|-?inf)$", re.IGNORECASE)
"""A missing or mistyped number, which must not pass for a header."""
_LOSS_WORD = re.compile(r"loss|claim|amount|value|cost|paid|incurred", re.IGNORECASE)
SUM_LABEL = re.compile(r"(grand ?|sub-?)?(totals?|sum|summe|gesamt|totale|totaal)\b[.:]?", re.IGNORECASE)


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
    cells: dict[str, list[Any]]
    rows: list[int]
    sheet: Sheet
    dialect: Dialect
    header: Sequence[str] = ()
    """The names of all columns, those that were not read too."""

    def place(self, column: str, k: int) -> str:
        return f"{self.name}, row {self.rows[k]}, column {column!r}"

    def numbers(self, *columns: str, shares: Sequence[str] = ()) -> list[Array]:
        parsed = self.parse({column: self.cells[column] for column in columns}, shares)
        return [parsed[column] for column in columns]

    def parse(self, columns: dict[str, list[Any]], shares: Sequence[str]) -> dict[str, Array]:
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


def key(name: Any) -> str:
    """A header without its case, spaces and underscores."""
    return re.sub(r"[\s_\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", cell_text(name)).casefold()).rstrip(".:")


def read_table(path: Path, columns: Sequence[str], dialect: Dialect, others: bool = False) -> Table:
    """Find the header that has these columns, and read them; with ``others``, all the rest as well."""
    if len({key(column) for column in columns}) < len(columns):
        raise InputError(f"a column is named twice in {', '.join(columns)}")
    sheet, start, header = _locate(path, columns, dialect)
    name = sheet.name_in(path)
    keys = list(map(key, header))
    wanted = {column: keys.index(key(column)) for column in columns}
    if others or not columns:
        wanted |= {cell_text(header[k]): k for k in range(len(keys)) if keys[k] and k not in wanted.values()}
    for column, k in wanted.items():
        if keys.count(keys[k]) > 1:
            raise InputError(f"{name}, row {start}: the header has {column!r} more than once; rename one")
    _warn_of_data_above(sheet, start, list(wanted.values()), name)
    cells, rows = _body(sheet, start, header, list(wanted.values()), name)
    if not rows:
        raise InputError(f"{name}: has no rows below its header in row {start}")
    return Table(name, dict(zip(wanted, cells, strict=True)), rows, sheet, dialect, _names(header))


def read_header(path: Path, columns: Sequence[str], dialect: Dialect) -> list[str]:
    """The names in the header that has these columns."""
    _, _, header = _locate(path, columns, dialect)
    return _names(header)


def sum_row(place: str) -> InputError:
    return InputError(f"{place}: looks like a sum of other rows; remove it, or give it another label")


def _locate(path: Path, columns: Sequence[str], dialect: Dialect) -> tuple[Sheet, int, Sequence[Any]]:
    """The sheet, and the number and the cells of its header."""
    dialect.check()
    sheets = open_sheets(path, dialect.sheet, dialect.encoding, columns)
    try:
        sheet, start, header = _find_header([each for each in sheets if not each.hidden], columns, path.name)
    except InputError as error:
        if hidden := ", ".join(repr(each.title) for each in sheets if each.hidden):
            raise InputError(f"{error} (a hidden sheet is read only when sheet names it: {hidden})") from None
        raise
    if not columns:
        _warn_of_words_above(sheet, start, header, sheet.name_in(path))
    return sheet, start, header


def _warn_of_data_above(sheet: Sheet, start: int, wanted: list[int], name: str) -> None:
    """What stands above the header is taken for a title, but a title is no row of numbers."""
    above = dict(takewhile(lambda numbered: numbered[0] < start, top_rows(sheet))).get(start - 1, ())
    if len(above) > max(wanted) and all(is_number(above[k]) for k in [0, *wanted]):
        warn(f"{name}: row {start} is taken for the header, so the numbers above it are not read")


def _body(
    sheet: Sheet, start: int, header: Sequence[Any], wanted: list[int], name: str
) -> tuple[list[list[Any]], list[int]]:
    width = max(k for k, cell in enumerate(header) if cell_text(cell)) + 1
    columns: list[tuple[int, list[Any]]] = [(k, []) for k in wanted]
    rows: list[int] = []
    last: Sequence[Any] = ()
    for number, row in sheet.rows():
        if number <= start or not row:
            continue
        first = str(row[0]).strip()
        is_blank = not first and not any(map(cell_text, row))
        if is_blank and not (len(header) == 1 and row[0] is MISSING):
            continue
        if len(row) > width and any(map(cell_text, row[width:])):
            raise InputError(
                f"{name}, row {number}: has more cells than the header's {width}; "
                "a number with a comma in it must be in quotes"
            )
        if len(row) < width:
            row = [*row, *[""] * (width - len(row))]
        if not first[:1].isdigit() and SUM_LABEL.fullmatch(first or next(filter(None, map(cell_text, row)), "")):
            raise sum_row(f"{name}, row {number}")
        rows.append(number)
        for k, column in columns:
            column.append(row[k])
        last = row
    if last and (SUM_LABEL.match(cell_text(last[0])) or any(SUM_LABEL.fullmatch(cell_text(cell)) for cell in last)):
        raise sum_row(f"{name}, row {rows[-1]}")
    return [column for _, column in columns], rows


def _find_header(sheets: list[Sheet], columns: Sequence[str], name: str) -> tuple[Sheet, int, Sequence[Any]]:
    """In each sheet, the widest row that holds all the columns and has no data above it."""
    wanted = set(map(key, columns))
    tops = [(sheet, top_rows(sheet)) for sheet in sheets]
    found = []
    for sheet, top in tops:
        holding: list[tuple[int, Sequence[Any]]] = []
        for number, row in top:
            is_data = any(is_number(cell) and key(cell) not in wanted for cell in row)
            if holding and is_data and (wanted or not _is_caption(row)):
                break
            if wanted <= set(map(key, row)) and (wanted or (_names(row) and not is_data)):
                holding.append((number, row))
        if len(holding) > 1 and _heads_one_column(holding[-1][0], top):
            found.append((sheet, *holding[-1]))
        elif holding:
            found.append((sheet, *max(holding, key=lambda candidate: len(_names(candidate[1])))))
    if not columns:  # Any words would do as a header, but a sheet of words alone is no table of losses.
        found = [candidate for candidate in found if candidate[0].title and _has_numbers(candidate[0])] or found
    if len(found) > 1 and found[0][0].title is not None:
        titles = " and ".join(repr(sheet.title) for sheet, _, _ in found)
        raise InputError(f"{name}: the sheets {titles} each have such columns; set sheet (or --sheet)")
    if found:
        return max(found, key=lambda candidate: (len(_names(candidate[2])), len(candidate[2])))
    rows = [_names(row) for _, top in tops for _, row in top]
    if not columns or not any(rows):
        for sheet in sheets:
            next(sheet.rows(), None)  # A quotation mark left open in the first row hides all others, and says so.
        raise InputError(f"{name}: has no header row that names its columns")
    header = max(rows, key=lambda names: (len(wanted & set(map(key, names))), len(names)))
    missing = next(column for column in columns if key(column) not in map(key, header))
    raise InputError(f"{name}: has no column {missing!r}; {suggest(missing, header)}")


def _is_caption(row: Sequence[Any]) -> bool:
    """Whether this could be a line of a title, such as ``As of, 2024``."""
    filled = [cell for cell in row if cell_text(cell)]
    return len(filled) == 2 and bool(_names(filled[:1]))


def _heads_one_column(start: int, top: list[tuple[int, Sequence[Any]]]) -> bool:
    """Whether this row is a lone name above lone numbers, so that the words above it are a title, however wide."""
    filled = ([cell_text(cell) for cell in row if cell_text(cell)] for number, row in top if number >= start)
    header, *body = filter(None, filled)
    if len(header) > 1 or not body or (_SPOILT_NUMBER.search(header[0]) and not _LOSS_WORD.search(header[0])):
        return False
    return is_number(",".join(body[0]))  # A decimal comma splits a number in two.


def _warn_of_words_above(sheet: Sheet, start: int, header: Sequence[Any], name: str) -> None:
    """Above one column, a title and a header look like a header and a word in place of the first number."""
    names, above = _names(header), _names(dict(top_rows(sheet)).get(start - 1, ()))
    if len(names) == len(above) == 1 and not _LOSS_WORD.search(names[0]):
        warn(f"{name}: {names[0]!r:.60} in row {start} is read as the header, and {above[0]!r:.60} as a title")


def _has_numbers(sheet: Sheet) -> bool:
    return any(is_number(cell) for _, row in top_rows(sheet) for cell in row)


def top_rows(sheet: Sheet) -> list[tuple[int, Sequence[Any]]]:
    """The rows among which a header is looked for."""
    top: list[tuple[int, Sequence[Any]]] = []
    # With the wrong delimiter, quotes need not pair up. With the right one, reading the body says so.
    with suppress(InputError):
        for row in islice(sheet.rows(), _HEADER_WITHIN):
            top.append(row)
    return top


def _names(row: Sequence[Any]) -> list[str]:
    """The cells of a row that could be names of columns."""
    return [text for text in map(cell_text, row) if re.search(r"[^\W\d]", text) and not is_number(text)]


def cell_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
