"""The rows below a header, gathered into columns. A row that does not fit is refused, never dropped."""

import re
from collections.abc import Sequence
from pathlib import Path

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.cells.cell import MISSING, Cell, Row, cell_text
from gfgm_sim.files.cells.notation import is_number
from gfgm_sim.files.cells.plain import DIGITS
from gfgm_sim.files.cells.sheets import Rows
from gfgm_sim.files.tables.header import Header, find_header
from gfgm_sim.files.tables.names import key
from gfgm_sim.files.tables.table import Dialect, Table

SUM_LABEL = re.compile(r"(grand ?|sub-?)?(totals?|sum|summe|gesamt|totale|totaal)\b[.:]?", re.IGNORECASE)

_Body = tuple[Sequence[int], dict[str, Sequence[Cell]]]
"""The numbers of the rows, and the cells by column."""


def read_table(path: Path, columns: Sequence[str], dialect: Dialect, others: bool = False) -> Table:
    """Find the header that has these columns, and read them; with ``others``, all the rest as well."""
    if len({key(column) for column in columns}) < len(columns):
        raise InputError(f"a column is named twice in {', '.join(columns)}")
    header = find_header(path, columns, dialect)
    name = header.sheet.name_in(path)
    positions = _positions(header, columns, others or not columns, name)
    _warn_of_data_above(header, list(positions.values()), name)

    numbers, cells = _all_at_once(header, positions) or _row_by_row(header, positions, name)
    if not numbers:
        raise InputError(f"{name}: has no rows below its header in row {header.number}")
    length = len(numbers) if len(positions) >= len(header.names) else _length(list(cells.values()), len(numbers))
    rows_below = len(numbers) - length
    if rows_below:
        numbers, cells = numbers[:length], {column: values[:length] for column, values in cells.items()}
    heading = Row(header.number, header.cells)
    return Table(name, cells, numbers, header.sheet, dialect, header.names, heading, rows_below)


def sum_row(place: str) -> InputError:
    return InputError(f"{place}: looks like a sum of other rows; remove it, or give it another label")


def _length(columns: list[Sequence[Cell]], rows: int) -> int:
    """Where these columns all end, as others beside them may go on. Columns with no value at all are left whole."""
    return next((k + 1 for k in reversed(range(rows)) if any(cell_text(column[k]) for column in columns)), rows)


def _positions(header: Header, columns: Sequence[str], others: bool, table: str) -> dict[str, int]:
    """Where in a row each column stands that is to be read."""
    keys = list(map(key, header.cells))
    positions = {column: keys.index(key(column)) for column in columns}
    if others:
        rest = [k for k in range(len(keys)) if keys[k] and k not in positions.values()]
        positions |= {cell_text(header.cells[k]): k for k in rest}
    for column, k in positions.items():
        if keys.count(keys[k]) > 1:
            raise InputError(f"{table}, row {header.number}: the header has {column!r} more than once; rename one")
    return positions


def _warn_of_data_above(header: Header, positions: list[int], table: str) -> None:
    """What stands above the header is taken for a title, but a title is no row of numbers."""
    above = header.cells_above()
    if len(above) > max(positions) and all(is_number(above[k]) for k in [0, *positions]):
        warn(f"{table}: row {header.number} is taken for the header, so the numbers above it are not read")


def _all_at_once(header: Header, positions: dict[str, int]) -> _Body | None:
    """The quick way, for plain rows of which ``_body`` would skip, fill or refuse none."""
    rows = header.sheet.plain_rows(header.number)
    if rows is None or rows.width != header.width or _is_final_sum(rows.last_row()):
        return None
    columns = {k: column for k in {0, *positions.values()} if (column := rows.column(k))}
    if not columns.keys() >= {0, *positions.values()}:
        return None
    labels = set(map(str.strip, columns[0][~columns[0].starts_with(DIGITS)]))
    if "" in labels or any(map(SUM_LABEL.fullmatch, labels)):
        return None
    return rows.numbers, {name: columns[k] for name, k in positions.items()}


def _row_by_row(header: Header, positions: dict[str, int], table: str) -> _Body:
    cells: dict[str, list[Cell]] = {column: [] for column in positions}
    targets = [(cells[column], position) for column, position in positions.items()]
    numbers: list[int] = []
    for number, row in _body(header, table):
        numbers.append(number)
        for column, position in targets:
            column.append(row[position])
    return numbers, dict(cells)


def _body(header: Header, table: str) -> Rows:
    """The rows that are not blank, each at least as wide as the header."""
    width = header.width
    last_number = start = header.number
    last_row: Sequence[Cell] = ()
    for number, row in header.sheet.rows():
        if number <= start or not row:
            continue
        # The row's first text. Most rows are settled by their first cell, which keeps a long table quick.
        label = str(row[0]).strip() or next(filter(None, map(cell_text, row)), "")
        if not label and not (len(header.cells) == 1 and row[0] is MISSING):
            continue
        if len(row) > width and any(map(cell_text, row[width:])):
            raise InputError(
                f"{table}, row {number}: has more cells than the header's {width}; "
                "a number with a comma in it must be in quotes"
            )
        if not label[:1].isdigit() and SUM_LABEL.fullmatch(label):
            raise sum_row(f"{table}, row {number}")
        if len(row) < width:
            row = [*row, *[""] * (width - len(row))]
        yield number, row
        last_number, last_row = number, row
    if last_row and _is_final_sum(last_row):
        raise sum_row(f"{table}, row {last_number}")


def _is_final_sum(row: Sequence[Cell]) -> bool:
    """The last row is a sum on weaker signs: a label such as ``Total 2024``, or ``Total`` in any column."""
    texts = list(map(cell_text, row))
    return bool(SUM_LABEL.match(texts[0])) or any(map(SUM_LABEL.fullmatch, texts))
