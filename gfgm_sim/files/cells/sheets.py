"""The rows of a text table, a workbook or a Parquet file, each with its number as an editor shows it."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.cell import Cell, Row
from gfgm_sim.files.cells.delimited import text_rows
from gfgm_sim.files.cells.packed import unpacked
from gfgm_sim.files.cells.parquet import ParquetTable, is_parquet
from gfgm_sim.files.cells.plain import PlainRows, plain_rows
from gfgm_sim.files.cells.workbook import read_workbook
from gfgm_sim.files.text import decode, read_bytes
from gfgm_sim.support import limits

Rows = Iterator[tuple[int, Sequence[Cell]]]
"""Each row's number and its cells, as plain pairs: there may be millions."""

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HEADER_WITHIN = 200
"""No title is longer than this many rows."""
_DELIMITERS = "\t;|,"
_SUFFIXES = {".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods", ".gz", ".parquet", ".pq", ".json", ".jsonl"}
_JSON = re.compile(r'\s*(\[\s*)*(\{\s*"[^"\n]*"\s*:|\[\s*("[^"\n]*"|[-+.\deE]+)\s*(,|\]\s*(\Z|,\s*\[\s*[-\d"])))')
"""The start of an object or of a list, which a header such as ``[Year],[Loss]`` is not."""


class Sheet(NamedTuple):
    """One way to see a file as rows: a sheet of a workbook, or a text split at one delimiter."""

    rows: Callable[[], Rows]
    title: str | None = None
    delimiter: str | None = None
    guessed_encoding: str | None = None
    hidden: bool = False
    """A sheet that was left unread, because it is hidden and was not asked for."""
    plain_rows: Callable[[int], PlainRows | None] = lambda below: None
    """The rows below the one of this number, all at once, if they are plain text."""

    def top_rows(self) -> list[Row]:
        """The rows among which a header is looked for."""
        top = []
        # With the wrong delimiter, quotes need not pair up. With the right one, reading the body says so.
        with suppress(InputError):
            for number, cells in islice(self.rows(), _HEADER_WITHIN):
                top.append(Row(number, cells))
        return top

    @property
    def prefers_point(self) -> bool:
        """Files with semicolons come from where the point separates thousands."""
        return self.delimiter != ";"

    def name_in(self, path: Path) -> str:
        return path.name if self.title is None else f"{path.name}, sheet {self.title!r}"


def is_table_name(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


_Opener = Callable[[Path, str | None, str | None, tuple[str, ...]], list[Sheet]]
_remembering: ContextVar[_Opener] = ContextVar("remembering")


@contextmanager
def remembering_last_table() -> Iterator[None]:
    """Within this block, a table that is opened for its header and then for its columns is unpacked only once."""
    token = _remembering.set(lru_cache(maxsize=1)(_open))
    try:
        yield
    finally:
        _remembering.reset(token)


def open_sheets(path: Path, sheet: str | None, encoding: str | None, expected: Sequence[str]) -> list[Sheet]:
    """``expected`` are words in the table. Those that are not ASCII tell its code page."""
    telling = tuple(sorted({word for word in expected if not word.isascii()}))
    return _remembering.get(_open)(path, sheet, encoding, telling)


def _open(path: Path, sheet: str | None, encoding: str | None, expected: tuple[str, ...]) -> list[Sheet]:
    raw = unpacked(read_bytes(path, limits.TABLE_BYTES), path.name, limits.TABLE_BYTES)
    if is_parquet(raw):
        return [Sheet(ParquetTable(raw, path.name).rows)]
    if raw.startswith(_WORKBOOK):
        book = read_workbook(raw, path.name, sheet)
        shown = [Sheet(grid.rows, title) for title, grid in book.grids.items()]
        return shown + [Sheet(lambda: iter(()), title, hidden=True) for title in book.hidden]
    lines = max((raw.count(end) for end in (b"\n", b"\r") if end in raw), default=0)
    limits.TABLE_ROWS.check(lines - 1, path.name)
    text, guessed = decode(raw, path.name, encoding, expected)
    if _JSON.match(text):
        raise InputError(f"{path.name}: is JSON, which is not read; save the table as CSV, xlsx or Parquet")
    return [
        Sheet(
            partial(text_rows, text, delimiter, path.name),
            delimiter=delimiter,
            guessed_encoding=guessed,
            plain_rows=cache(partial(plain_rows, text, delimiter)),
        )
        for delimiter in _possible_delimiters(text)
    ]


def _possible_delimiters(text: str) -> str:
    """Excel lets a first line such as ``sep=;`` state the delimiter."""
    declared = re.match(r'"?sep=(?P<delimiter>[^" \r\n])"?[\r\n]', text)
    return declared["delimiter"] if declared else _DELIMITERS
