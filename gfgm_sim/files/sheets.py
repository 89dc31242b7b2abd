"""The rows of a text table or a workbook, each with its number as an editor shows it."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gfgm_sim import limits
from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.text import decode, read_bytes

Rows = Iterator[tuple[int, Sequence[Any]]]

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITERS = "\t;|,"


class Sheet(NamedTuple):
    """One way to see a file as rows: a sheet of a workbook, or a text split at one delimiter."""

    rows: Callable[[], Rows]
    title: str | None = None
    delimiter: str | None = None
    guessed_encoding: str | None = None


def open_sheets(path: Path, sheet: str | None, encoding: str | None, expected: Sequence[str]) -> list[Sheet]:
    raw = read_bytes(path, limits.TABLE_BYTES)
    if raw.startswith(_WORKBOOK):
        return _workbook(raw, path.name, sheet)
    limits.TABLE_ROWS.check(max(raw.count(b"\n"), raw.count(b"\r")) - 1, path.name)
    text, guessed = decode(raw, path.name, encoding, expected)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    delimiters = declared[1] if declared and declared[1] not in '" \r' else _DELIMITERS
    return [Sheet(partial(_text_rows, text, each, path.name), None, each, guessed) for each in delimiters]


def _text_rows(text: str, delimiter: str, name: str) -> Rows:
    lines = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A stray quote would swallow the rows after it into one cell.
            if reader.line_num > start and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                raise csv.Error("a quoted cell runs on over the next rows")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {start}: {error}; look for a quotation mark left open") from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    return any(line.count(delimiter) >= width - 1 and re.search(r"\d", line) for line in cell.splitlines()[1:])


def _workbook(raw: bytes, name: str, sheet: str | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            _check_archive(raw, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        titles = [title for title in book.sheet_names if sheet is None or title.casefold() == sheet.casefold()]
        if not titles:
            raise InputError(f"{name}: has no sheet {sheet!r}; {suggest(sheet, book.sheet_names)}")
        grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(f"{name}: is not a workbook that can be read: {error}") from None
    return [Sheet(partial(_grid_rows, grid), title) for title, grid in grids.items()]


def _grid_rows(grid: list[list[Any]]) -> Rows:
    return enumerate(grid, 1)


def _check_archive(raw: bytes, name: str) -> None:
    """A small workbook can unpack to a vast one, or have one stray cell in a far corner."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        limits.TABLE_BYTES.check(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked")
        for member in archive.namelist():
            with archive.open(member) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', part.read(4096))
            if corner:
                width = sum((letter - 64) * 26**k for k, letter in enumerate(corner[1][::-1]))
                limits.SHEET_CELLS.check(width * int(corner[2]), name)
