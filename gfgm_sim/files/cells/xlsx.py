"""What calamine does not tell of an xlsx sheet: its true size, and the cells that hold no value though they seem to.

This second parser stands beside calamine because no library does both jobs at speed. Calamine returns an error cell,
such as #N/A, as a blank, so a row of losses would vanish without a word. It returns a formula's stored value whether
or not that was ever calculated, and it fills the whole rectangle that the cells span, whatever size the sheet states.
openpyxl tells all three, but takes about ten times as long: it needs one pass for formulas and another for values.
"""

import io
import posixpath
import re
import zipfile
from functools import cache, lru_cache
from string import ascii_uppercase, digits
from typing import IO, NamedTuple
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.parsers import expat

from gfgm_sim.files.cells.cell import ERROR, MISSING, UNCALCULATED, Unreadable
from gfgm_sim.support import limits

Faults = dict[int, dict[int, Unreadable]]
"""By row and then by column, both counted from 1."""

_USUAL_WORKBOOK = "xl/workbook.xml"
_BLOCK = 2**16
"""A sheet's XML is read this many bytes at a time."""
_LETTERS = len(ascii_uppercase)


class Scan(NamedTuple):
    cells: int
    """In the rectangle from A1 to the last row and column with a value."""
    faults: Faults


class _Link(NamedTuple):
    kind: str
    part: str


class Package:
    """The parts of a zipped workbook."""

    def __init__(self, raw: bytes, name: str) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(raw))
        members = self._archive.infolist()
        limits.TABLE_BYTES.check(sum(member.file_size for member in members), f"{name}, unpacked")
        if any(member.flag_bits & 1 for member in members):
            raise zipfile.BadZipFile("it is locked by a password")
        self._members = {_part_name(member.filename): member for member in members}
        documents = (link.part for link in self._links("").values() if link.kind == "officeDocument")
        main = next(documents, _USUAL_WORKBOOK)
        self.is_xlsx = main in self._members and main.endswith(".xml")
        if self.is_xlsx:
            workbook, links = self._tree(main), self._links(main)
            self._sheets = {sheet.get("name"): links.get(_link_id(sheet)) for sheet in workbook.iterfind(".//{*}sheet")}
            self._awaits_calculation = any(map(_awaits_calculation, workbook.iterfind(".//{*}calcPr")))

    def scan(self, title: str, place: str) -> Scan:
        if (link := self._sheets.get(title)) is None:
            raise zipfile.BadZipFile("the sheet's part is missing")
        with self._archive.open(self._members[link.part]) as part:
            return _Scanner(place, self._awaits_calculation).read(part)

    def _tree(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(self._members[part]).lstrip())

    def _links(self, part: str) -> dict[str, _Link]:
        """The parts to which a part refers, by their ids."""
        folder, file = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{file}.rels")
        links = {}
        for link in self._tree(listing) if listing in self._members else ():
            target = link.get("Target", "")
            path = _part_name(posixpath.join(folder, target))
            kind = posixpath.basename(link.get("Type", ""))
            links[link.get("Id", "")] = _Link(kind, path if path in self._members else _part_name(target))
        return links


def _part_name(path: str) -> str:
    return posixpath.normpath(unquote(path).replace("\\", "/")).lstrip("/").lower()


def _link_id(sheet: ElementTree.Element) -> str:
    return next((value for name, value in sheet.items() if name.endswith("}id")), "")


def _awaits_calculation(settings: ElementTree.Element) -> bool:
    """A program that cannot calculate stores 0 for each formula, and leaves the work to whoever opens the file."""
    return settings.get("fullCalcOnLoad") in ("1", "true") or settings.get("calcOnSave") in ("0", "false")


class _Scanner:
    """One pass over a sheet's XML. The ends of elements are followed only within a cell that may be at fault."""

    def __init__(self, place: str, awaits_calculation: bool) -> None:
        self._place, self._awaits_calculation = place, awaits_calculation
        self._faults: Faults = {}
        self._height = self._width = 0
        self._current_row = self._row = self._column = 0
        self._cell: dict[str, str] | None = None
        self._formula: dict[str, str] | None = None
        self._stored: str | None = None
        self._text: list[str] = []
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start

    def read(self, part: IO[bytes]) -> Scan:
        pending = part.read(_BLOCK).lstrip()
        while pending:
            head, row_end, tail = pending.rpartition(b"</row>")
            block, rest = (head + row_end, tail) if row_end else (pending, b"")
            if not self._skip_plain_rows(block):
                self._parser.Parse(block)
            pending = rest + part.read(_BLOCK)
        self._parser.Parse(b"", True)
        return Scan(self._height * self._width, self._faults)

    def _skip_plain_rows(self, block: bytes) -> bool:
        """A short cut, for the parser would double the time of reading: pass over a block of nothing but sound rows.

        One byte that is spelt otherwise sends the whole block to the parser, so no spelling can hide a fault.
        """
        parts = _plain_row(self._width, self._awaits_calculation).split(block)
        between, numbers = parts[::2], parts[1::2]
        if any(between):
            return False
        self._reach(max(map(int, numbers)), self._width)
        self._current_row = int(numbers[-1])
        return True

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell = attributes
            if reference := attributes.get("r"):
                letters = reference.rstrip(digits)
                self._row, self._column = int(reference[len(letters) :]), _column_number(letters)
            else:
                self._row, self._column = self._current_row, self._column + 1
            if (kind := attributes.get("t")) == "e":
                self._mark(self._row, self._column, ERROR)
            elif kind == "inlineStr":
                self._follow_cell()
        elif tag in {"v", "is"}:
            if self._row > self._height or self._column > self._width:
                self._reach(self._row, self._column)
        elif tag == "row":
            self._current_row, self._column = int(attributes.get("r") or self._current_row + 1), 0
        elif tag == "f" and self._cell is not None:
            self._formula = attributes
            self._follow_cell()
        elif tag == "extLst":  # Extensions have formulas of their own, which belong to no cell.
            self._cell = None

    def _follow_cell(self) -> None:
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag in {"v", "is"}:
            self._stored = "".join(self._text).strip()
        elif tag == "c":
            self._judge_cell()
            self._parser.EndElementHandler = self._parser.CharacterDataHandler = None
            self._formula = self._stored = None
        self._text.clear()

    def _judge_cell(self) -> None:
        if self._formula is None:
            if self._stored is None:  # Text without content: pandas' missing value.
                self._mark(self._row, self._column, MISSING)
            return
        gives_text = (self._cell or {}).get("t") in ("str", "inlineStr")
        has_no_value = self._stored is None or (not self._stored and not gives_text)
        has_placeholder = self._awaits_calculation and self._stored in ("0", "0.0")
        if not (has_no_value or has_placeholder):
            return
        last_row, last_column = self._row, self._column
        if self._formula.get("t") == "array" and "ref" in self._formula:  # It fills a range, from this cell on.
            corner = self._formula["ref"].rpartition(":")[2].replace("$", "")
            letters = corner.rstrip(digits)
            last_row, last_column = int(corner[len(letters) :]), _column_number(letters)
            self._reach(last_row, last_column)
        for row in range(self._row, last_row + 1):
            for column in range(self._column, last_column + 1):
                self._mark(row, column, UNCALCULATED)

    def _mark(self, row: int, column: int, fault: Unreadable) -> None:
        if fault is not MISSING:
            self._reach(row, column)
        elif column > self._width:
            return
        self._faults.setdefault(row, {})[column] = fault

    def _reach(self, row: int, column: int) -> None:
        if row > self._height:
            self._height = row
        if column > self._width:
            self._width = column
        if (cells := self._height * self._width) > limits.SHEET_CELLS.most:
            limits.SHEET_CELLS.check(cells, f"{self._place}, with {self._height:,} rows of {self._width:,} columns")


@lru_cache(4)
def _plain_row(width: int, awaits_calculation: bool) -> re.Pattern[bytes]:
    """A row as most programs spell it, with values in the first ``width`` columns only. The group is its number."""
    column = _first_columns(width)
    style = r'(?: s="\d+")?+'
    no_placeholder = "(?!0<|0.0<)" if awaits_calculation else ""
    formula = rf"<f[^<>]*+(?:(?<=/)>|>[^<]*+</f>)<v>{no_placeholder}"
    value = rf'(?: t="(?:s|n|b|str)")?+>(?:<v>|{formula})[^<&\s][^<]*+</v>'
    text = r' t="inlineStr"><is><t>[^<]++</t></is>'
    filled = rf'<c r="(?:{column})\1"{style}(?:{value}|{text})</c>'
    blank = rf'<c r="[A-Z]+\1"{style}/>'
    return re.compile(rf'<row r="(\d{{1,9}})"[^<>]*+>(?:{blank})*{filled}(?:{filled}|{blank})*</row>'.encode())


def _first_columns(width: int) -> str:
    """A pattern for the names of the first ``width`` columns, as far as ZZ: for 54, ``[A-Z]|[A][A-Z]|B[AB]``."""
    alphabets, rest = divmod(width, _LETTERS)
    patterns = [f"[{ascii_uppercase[: max(width, 1)]}]"]
    if alphabets > 1:
        patterns.append(f"[{ascii_uppercase[: alphabets - 1]}][A-Z]")
    if 1 <= alphabets <= _LETTERS and rest:
        patterns.append(f"{ascii_uppercase[alphabets - 1]}[{ascii_uppercase[:rest]}]")
    return "|".join(patterns)


@cache
def _column_number(letters: str) -> int:
    if not (letters.isascii() and letters.isalpha()):
        raise ValueError(f"{letters!r:.20} is no column")
    return sum((ord(letter) - ord("A") + 1) * _LETTERS**k for k, letter in enumerate(reversed(letters.upper())))
