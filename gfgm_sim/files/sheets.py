"""The rows of a text table or a workbook, each with its number as an editor shows it."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from gfgm_sim import limits
from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.text import decode, read_bytes

Rows = Iterator[tuple[int, Sequence[Any]]]

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FAULTY_CELL = re.compile(
    rb'<c r="([A-Z]{1,3})(\d{1,7})"(?:[^>]* t="e"|(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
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
        faults = _faulty_cells(raw) if raw.startswith(b"PK") else {}
        grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, KeyError, ElementTree.ParseError) as error:
        raise InputError(f"{name}: is not a workbook that can be read: {error}") from None
    for title, grid in grids.items():
        for row, column in faults.get(title, []):
            grid.extend([] for _ in range(row - len(grid)))
            grid[row - 1].extend([""] * (column - len(grid[row - 1])))
            grid[row - 1][column - 1] = "#ERROR"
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
                limits.SHEET_CELLS.check(_column_number(corner[1]) * int(corner[2]), name)


def _faulty_cells(raw: bytes) -> dict[str, list[tuple[int, int]]]:
    """By sheet, the cells that hold an error or a formula never calculated. The reader gives both as blanks."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        parts = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/") for link in links}
        faults = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            link = next(value for name, value in sheet.items() if name.endswith("}id"))
            cells = _FAULTY_CELL.findall(archive.read(parts[link]))
            faults[sheet.get("name", "")] = [(int(row), _column_number(letters)) for letters, row in cells]
        return faults


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
