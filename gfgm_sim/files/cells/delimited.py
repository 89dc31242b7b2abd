"""The rows of a text table. Where the quotation marks do not pair up, ``csv`` guesses; here that is refused."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.cell import MISSING, Unreadable
from gfgm_sim.files.cells.notation import is_number

_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_RUNS_ON = "a quoted cell runs on over the next rows"


def text_rows(text: str, delimiter: str, name: str) -> Iterator[tuple[int, Sequence[str | Unreadable]]]:
    """Each row, with the number of the line on which it starts."""
    record: list[str] = []  # The lines of the row that is being read.

    def each_line() -> Iterator[str]:
        for match in _LINE.finditer(text):
            record.append(line := match[0])
            yield line

    lines = each_line()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        while True:
            try:
                row = next(reader)
            except StopIteration:
                return
            except csv.Error:
                row = next(csv.reader(chain(record.copy(), lines), delimiter=delimiter, skipinitialspace=True))
                _check_quotes(record, delimiter)
            if len(record) > 1 and _swallows_rows(row, record, delimiter):
                raise csv.Error(_RUNS_ON)
            # In a table of one column, "" is how a missing value differs from a blank line.
            yield number, [MISSING] if row == [""] and '"' in record[0] else row
            number += len(record)
            record.clear()
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}; look for a quotation mark left open or astray") from None


def after_lines(text: str, count: int) -> str:
    return text[sum(len(line[0]) for line in islice(_LINE.finditer(text), count)) :]


def _check_quotes(record: list[str], delimiter: str) -> None:
    """Of what strict CSV forbids, let pass only spaces after a closing mark, and words such as ``"Big" storm``."""
    between = re.escape(delimiter)
    quoted = rf'(?:^|{between}) *"((?:[^"]|"")*+)("?)([^{between}\r\n]*)'
    for inside, closing, after in re.findall(quoted, "".join(record)):
        if not closing:
            raise csv.Error("a quoted cell never ends")
        if not after.strip():
            continue
        if len(record) > 1:
            raise csv.Error(_RUNS_ON)
        if delimiter in inside or is_number(inside + after):
            cell = f'"{inside}"{after}'
            raise csv.Error(f"the cell {cell!r:.40} goes on after its closing mark")


def _swallows_rows(row: list[str], record: list[str], delimiter: str) -> bool:
    """Two stray marks pair up as valid CSV. They show in that the lines between them are whole rows."""

    def is_whole_row(line: str) -> bool:
        cells = line.replace('"', "").split(delimiter)
        return len(cells) >= len(row) and any(map(is_number, cells))

    within_cells = (line for cell in row for line in cell.splitlines()[1:])
    return any(map(is_whole_row, within_cells)) or sum(map(is_whole_row, record)) > 1
