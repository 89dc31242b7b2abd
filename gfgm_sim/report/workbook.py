"""The tables of a run as one workbook, in which nothing is a formula or a link."""

import io
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from gfgm_sim.support.formats import printable_lines

# The limits of the format. One row of each sheet is its header.
_MOST_ROWS = 1_048_576 - 1
_MOST_COLUMNS = 16_384
_LONGEST_SHEET_NAME = 31
_NOT_IN_A_SHEET_NAME = re.compile(r"[\[\]:*?/\\']")

_NARROWEST, _WIDEST = 14, 60
"""Of a column, in characters. The narrowest shows ten digits of a number."""


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table. One that is too large for a sheet goes on in further ones."""
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        # With the prefix, text stays text even after the reader has edited its cell.
        plain, bold = (book.add_format({"quote_prefix": True, "bold": is_bold}) for is_bold in (False, True))
        for name, table in tables.items():
            for part in _parts(table):
                taken = {sheet.name.casefold() for sheet in book.worksheets()}
                _fill(book.add_worksheet(_sheet_name(name, taken)), part, plain, bold)
    path.write_bytes(content.getvalue())


def _parts(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    rows, columns = table.shape
    for top, left in itertools.product(range(0, rows, _MOST_ROWS), range(0, columns, _MOST_COLUMNS)):
        yield table.iloc[top : top + _MOST_ROWS, left : left + _MOST_COLUMNS]


def _sheet_name(table_name: str, taken: set[str]) -> str:
    """Shortened to fit, and numbered where another sheet has it. Names that differ only in case clash."""
    name = _NOT_IN_A_SHEET_NAME.sub("_", table_name)
    endings = itertools.chain([""], (f" ({number})" for number in itertools.count(2)))
    candidates = (name[: _LONGEST_SHEET_NAME - len(ending)] + ending for ending in endings)
    return next(each for each in candidates if each.casefold() not in taken)


def _fill(sheet: Worksheet, table: pd.DataFrame, plain: Format, bold: Format) -> None:
    sheet.freeze_panes(1, 0)
    for column, (title, series) in enumerate(table.items()):
        cells = series.tolist()
        longest = max(len(cell) for cell in [str(title), *cells] if isinstance(cell, str))
        sheet.set_column(column, column, min(max(longest + 2, _NARROWEST), _WIDEST))
        _write_text(sheet, 0, column, str(title), bold)
        for row, cell in enumerate(cells, start=1):
            _write_cell(sheet, row, column, cell, plain)


def _write_cell(sheet: Worksheet, row: int, column: int, cell: object, style: Format) -> None:
    """A workbook has no infinity: that becomes the text ``inf``, and a missing value an empty cell."""
    if isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell))
    elif isinstance(cell, Real) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif not pd.isna(cell):
        _write_text(sheet, row, column, str(cell), style)


def _write_text(sheet: Worksheet, row: int, column: int, text: str, style: Format) -> None:
    text = printable_lines(text)
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter takes this for its own markup, unless in pieces.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    else:
        sheet.write_string(row, column, text, style)
