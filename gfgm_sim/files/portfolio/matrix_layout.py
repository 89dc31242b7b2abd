"""Where a matrix stands in its table, and which pair of risks each of its cells belongs to."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.cells.cell import Cell, cell_text
from gfgm_sim.files.cells.notation import is_number
from gfgm_sim.files.cells.sheets import Sheet, open_sheets
from gfgm_sim.files.tables.names import key
from gfgm_sim.files.tables.table import Dialect
from gfgm_sim.support.labels import listed
from gfgm_sim.support.names import Names

_BLANKS = {"", "-", "--", "\u2013", "\u2014", ".", "na", "n/a", "nan"}
"""What people and programs put in the half of a matrix that they leave out."""
_MOST_NOTES = 200
"""Lines of text that may stand among and below a matrix's rows."""


class Pair(NamedTuple):
    """The risks of a cell's row and column."""

    row: str
    column: str


class _Row(NamedTuple):
    number: int
    cells: dict[int, Cell]
    """The cells that are not blank, by their position."""


class _Header(NamedTuple):
    sheet: Sheet
    row: _Row
    risks_named: int


class Entry(NamedTuple):
    place: str
    cell: Cell

    def __str__(self) -> str:
        return f"{cell_text(self.cell):.40} ({self.place})"


class _Risks(Names):
    """Finds the risk that a cell names."""

    def find(self, given: Cell) -> str | None:
        return super().find(cell_text(given))


class Found(NamedTuple):
    sheet: Sheet
    entries: dict[Pair, Entry]
    """The filled cells of the book's part of the matrix."""
    other_lines: list[str]
    """The matrix's names that are no risk's."""
    next_table: int | None
    """The row at which another table starts."""


def find_entries(path: Path, names: Sequence[str], dialect: Dialect) -> Found:
    """The matrix of these risks, which may have other lines too, and another table below it."""
    risks = _Risks(names)
    header = _find_header(open_sheets(path, dialect.sheet, dialect.encoding, names), risks, path.name)
    name = header.sheet.name_in(path)
    rows, next_table = _body(header, risks, name)
    entries, others = _entries(header, rows, risks, name)
    return Found(header.sheet, entries, others, next_table)


def _filled(number: int, row: Sequence[Cell], risks: _Risks) -> _Row:
    cells = {k: cell for k, cell in enumerate(row) if cell_text(cell).casefold() not in _BLANKS or risks.find(cell)}
    return _Row(number, cells)


def _find_header(sheets: list[Sheet], risks: _Risks, name: str) -> _Header:
    """The first row of names that has the most of the risks' names; or, where none has two, the widest."""

    def merit(header: _Header) -> tuple[int, int]:
        return header.risks_named, len(header.row.cells) if header.risks_named < 2 else 0

    found = [max(headers, key=merit) for sheet in sheets if (headers := list(_possible_headers(sheet, risks)))]
    if not found:
        hidden = [sheet.title or "" for sheet in sheets if sheet.hidden]
        hint = f" (a hidden sheet is read only when sheet names it: {listed(hidden)})" if hidden else ""
        raise InputError(f"{name}: a correlation matrix needs the risks' names along its top{hint}")
    best = max(found, key=merit)
    rivals = [each.sheet.title for each in found if each.sheet.title and each.risks_named == best.risks_named]
    if len(rivals) > 1:
        raise InputError(f"{name}: the matrix could be on any of the sheets {listed(rivals)}; set sheet")
    return best


def _possible_headers(sheet: Sheet, risks: _Risks) -> Iterator[_Header]:
    for number, cells in sheet.top_rows():
        row = _filled(number, cells, risks)
        is_only_a_side_name = set(row.cells) <= {0}
        has_numbers = any(is_number(cell) and not risks.find(cell) for cell in row.cells.values())
        if not (is_only_a_side_name or has_numbers):
            yield _Header(sheet, row, len(set(map(risks.find, row.cells.values())) - {None}))


def _body(header: _Header, risks: _Risks, name: str) -> tuple[list[_Row], int | None]:
    """The matrix's rows, and the number of the row at which another table starts, if one does.

    That is a second header, or a name that comes again after a gap. Remarks, which name no risk, count as gaps.
    """
    filled = (_filled(number, cells, risks) for number, cells in header.sheet.rows() if number > header.row.number)
    most = len(header.row.cells) + _MOST_NOTES
    rows: list[_Row] = []
    seen: set[str] = set()
    for count, row in enumerate(row for row in filled if row.cells):
        cells = list(row.cells.values())
        label = key(next((cell for cell in cells if not is_number(cell)), cells[0]))
        has_numbers, named = any(map(is_number, cells)), sum(bool(risks.find(cell)) for cell in cells)
        if rows:
            is_header = len(cells) > 1 and not has_numbers and (named > 1 or not risks.find(cells[0]))
            comes_again = label in seen and risks.find(label) and row.number > rows[-1].number + 1
            if is_header or comes_again:
                return rows, row.number
        if count == most:
            raise InputError(f"{name}: has more than {most} rows, so it is no matrix of the names along its top")
        if has_numbers or named:
            rows.append(row)
            seen.add(label)
    if not rows:
        raise InputError(f"{name}: has no correlations below the names in row {header.row.number}")
    return rows, None


def _entries(header: _Header, rows: list[_Row], risks: _Risks, name: str) -> tuple[dict[Pair, Entry], list[str]]:
    """Each filled cell, by the risks of its row and of its column; and the names that are no risk's."""
    top = header.row.cells
    side = _side(rows, risks)
    side_cells = [row.cells[side] for row in rows if side in row.cells]
    if all(map(is_number, side_cells)) and not all(map(risks.find, side_cells)) and risks.find(top.get(side, "")):
        raise InputError(f"{name}: a correlation matrix needs the risks' names down its side too")
    starts_with_a_name = side in top and (risks.find(top[side]) or key(top[side]) in map(key, side_cells))
    if starts_with_a_name and max(max(row.cells) for row in rows) == max(top) + 1:
        top = {k + 1: cell for k, cell in top.items()}  # R's write.table leaves the corner out.
    remarks = _remarks(top, rows, risks) - {side}
    top = {k: cell for k, cell in top.items() if k not in {side, *remarks}}
    rows = [_Row(row.number, {k: cell for k, cell in row.cells.items() if k not in remarks}) for row in rows]
    for row in rows:
        if side not in row.cells:
            raise InputError(f"{name}, row {row.number}: has no risk's name at its side")
        if stray := [cell for k, cell in row.cells.items() if k != side and k not in top]:
            raise InputError(
                f"{name}, row {row.number}: {cell_text(stray[0])!r:.40} has no name above it; "
                "a number with a comma in it must be in quotes"
            )
    top_labels = [Entry(f"row {header.row.number}, column {k + 1}", cell) for k, cell in top.items()]
    side_labels = [Entry(f"row {row.number}, column {side + 1}", row.cells[side]) for row in rows]
    _check_names(top_labels, side_labels, risks, name)
    entries = {}
    for row in rows:
        for k, cell in row.cells.items():
            if k != side and (first := risks.find(row.cells[side])) and (second := risks.find(top[k])):
                entries[Pair(first, second)] = Entry(f"row {row.number}, column {cell_text(top[k])!r}", cell)
    others = {
        key(label.cell): cell_text(label.cell) for label in top_labels + side_labels if not risks.find(label.cell)
    }
    return entries, list(others.values())


def _side(rows: list[_Row], risks: _Risks) -> int:
    """The column that has the most of the risks' names in words; or else the first."""
    named = Counter(k for row in rows for k, cell in row.cells.items() if risks.find(cell) and not is_number(cell))
    return max(sorted(named), key=named.__getitem__) if named else min(min(row.cells) for row in rows)


def _remarks(top: dict[int, Cell], rows: list[_Row], risks: _Risks) -> set[int]:
    """The columns that have neither a risk's name above them nor a number in them."""
    with_numbers = {k for row in rows for k, cell in row.cells.items() if is_number(cell)}
    return {k for k, cell in top.items() if not risks.find(cell)} - with_numbers


def _in_place_of_a_risk(edge: list[Entry], other: list[Entry], risks: _Risks) -> list[Entry]:
    """The names that only this edge has, where it lacks a risk: those are misspelt, and not other lines."""
    own, opposite = ([key(label.cell) for label in labels] for labels in (edge, other))
    is_triangle = own[1:] == opposite[:-1] or own[:-1] == opposite[1:]
    if is_triangle or {risks.find(label.cell) for label in edge} >= set(risks.names):
        return []
    return [label for label in edge if key(label.cell) not in opposite]


def _check_names(top: list[Entry], side: list[Entry], risks: _Risks, name: str) -> None:
    """A triangle without its diagonal has one name only at the top, and one only at the side."""
    present = {risks.find(label.cell) for label in top + side}
    missing = [risk for risk in risks.names if risk not in present]
    suspects = top + side if missing else _in_place_of_a_risk(top, side, risks) + _in_place_of_a_risk(side, top, risks)
    if unknown := [label for label in suspects if not risks.find(label.cell)]:
        texts = dict.fromkeys(cell_text(label.cell) for label in unknown)
        lacks = f", and lacks {listed(missing)}" if missing else ""
        raise InputError(
            f"{name}, {unknown[0].place}: the names in the matrix are not those of the risks: it has the unknown "
            f"{listed(texts)}{lacks}; {suggest(cell_text(unknown[0].cell), missing or risks.names)}"
        )
    if missing:
        raise InputError(f"{name}: the names in the matrix are not those of the risks: it lacks {listed(missing)}")
    for labels in (top, side):
        seen: dict[str | None, Entry] = {}
        for label in (label for label in labels if risks.find(label.cell)):
            if (first := seen.setdefault(risks.find(label.cell), label)) is not label:
                raise InputError(f"{name}: a name stands twice: {first} and {label}")
