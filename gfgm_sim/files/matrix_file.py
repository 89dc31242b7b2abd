"""A correlation matrix in a table: names along the top and the side, and a full matrix or a triangle."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.files.numbers import is_number, parse_columns
from gfgm_sim.files.sheets import Sheet, open_sheets
from gfgm_sim.files.tables import Dialect, cell_text, key, top_rows
from gfgm_sim.support import limits
from gfgm_sim.support.labels import listed

_BLANKS = {"", "-", "--", "\u2013", "\u2014", ".", "na", "n/a", "nan"}
"""What people and programs put in the half of a matrix that they leave out."""
_ROUND_OFF = 1e-8
"""Computed correlations may differ from their mirror images, or pass 1, by this much."""
_MOST_NOTES = 200
"""Lines of text that may stand among and below a matrix's rows."""

Pair = tuple[str, str]


class Matrix(NamedTuple):
    correlations: dict[Pair, float]
    note: str
    """How the table was understood, in one line."""


class _Row(NamedTuple):
    number: int
    cells: dict[int, Any]
    """The cells that are not blank, by their position."""


class _Header(NamedTuple):
    sheet: Sheet
    row: _Row
    risks_named: int


class _Entry(NamedTuple):
    place: str
    cell: Any

    def __str__(self) -> str:
        return f"{cell_text(self.cell):.40} ({self.place})"


class _Risks:
    """Finds a risk by its name as it is, or else without regard to case and spaces."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        keys = [key(name) for name in names]
        self._by_key = {each: name for each, name in zip(keys, names, strict=True) if keys.count(each) == 1}

    def find(self, cell: Any) -> str | None:
        return cell_text(cell) if cell_text(cell) in self.names else self._by_key.get(key(cell))


def read_matrix_file(path: Path, names: Sequence[str], dialect: Dialect) -> Matrix:
    """The correlation of each pair of these risks that the table states."""
    limits.CORRELATED_RISKS.check(len(names))
    dialect.check()
    risks = _Risks(names)
    header = _find_header(open_sheets(path, dialect.sheet, dialect.encoding, names), risks, path.name)
    name = header.sheet.name_in(path)
    entries = _entries(header, risks, name)
    values = _without_padding(_values(entries, header.sheet, dialect, name), names, name)
    _check_symmetry(values, entries, name)
    pairs = list(combinations(names, 2))
    mirrored = {(second, first): value for (first, second), value in values.items()} | values
    known = {pair: min(max(mirrored[pair], -1), 1) for pair in pairs if pair in mirrored}
    if not known:
        raise InputError(f"{name}: has no correlation of two different risks")
    if unknown := [" with ".join(pair) for pair in pairs if pair not in known]:
        warn(f"{name}: has no correlation for {listed(unknown)}; a blank is taken as unknown, not as 0")
    span = f"from {min(known.values()):.4g} to {max(known.values()):.4g}"
    return Matrix(known, f"{name}: correlations for {len(known)} of {len(pairs)} pairs, {span}")


def _filled(number: int, row: Sequence[Any], risks: _Risks) -> _Row:
    cells = {k: cell for k, cell in enumerate(row) if cell_text(cell).casefold() not in _BLANKS or risks.find(cell)}
    return _Row(number, cells)


def _find_header(sheets: list[Sheet], risks: _Risks, name: str) -> _Header:
    """The first row of names that has the most of the risks' names."""

    def merit(header: _Header) -> tuple[int, int]:
        return header.risks_named, len(header.row.cells)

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
    for number, cells in top_rows(sheet):
        row = _filled(number, cells, risks)
        is_only_a_side_name = set(row.cells) <= {0}
        has_numbers = any(is_number(cell) and not risks.find(cell) for cell in row.cells.values())
        if not (is_only_a_side_name or has_numbers):
            yield _Header(sheet, row, len(set(map(risks.find, row.cells.values())) - {None}))


def _body(header: _Header, risks: _Risks, name: str) -> list[_Row]:
    """The rows below the header, without the remarks: those of words alone, which name no risk."""
    filled = (_filled(number, cells, risks) for number, cells in header.sheet.rows() if number > header.row.number)
    most = len(risks.names) + _MOST_NOTES
    rows = list(islice((row for row in filled if row.cells), most + 1))
    if len(rows) > most:
        raise InputError(f"{name}: has more than {most} rows, so it is no matrix of {len(risks.names)} risks")
    rows = [row for row in rows if any(is_number(cell) or risks.find(cell) for cell in row.cells.values())]
    if not rows:
        raise InputError(f"{name}: has no correlations below the names in row {header.row.number}")
    return rows


def _entries(header: _Header, risks: _Risks, name: str) -> dict[Pair, _Entry]:
    """Each filled cell, by the risks of its row and of its column."""
    top, rows = header.row.cells, _body(header, risks, name)
    side = _side(rows, risks)
    side_cells = [row.cells[side] for row in rows if side in row.cells]
    if all(map(is_number, side_cells)) and not all(map(risks.find, side_cells)) and risks.find(top.get(side, "")):
        raise InputError(f"{name}: a correlation matrix needs the risks' names down its side too")
    if side in top and risks.find(top[side]) and max(max(row.cells) for row in rows) == max(top) + 1:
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
    top_labels = [_Entry(f"row {header.row.number}, column {k + 1}", cell) for k, cell in top.items()]
    side_labels = [_Entry(f"row {row.number}, column {side + 1}", row.cells[side]) for row in rows]
    _check_names(top_labels, side_labels, risks, name)
    return {
        (risks.find(row.cells[side]) or "", risks.find(top[k]) or ""): _Entry(
            f"row {row.number}, column {cell_text(top[k])!r}", cell
        )
        for row in rows
        for k, cell in row.cells.items()
        if k != side
    }


def _side(rows: list[_Row], risks: _Risks) -> int:
    """The column that has the most of the risks' names in words; or else the first."""
    named = Counter(k for row in rows for k, cell in row.cells.items() if risks.find(cell) and not is_number(cell))
    return max(sorted(named), key=named.__getitem__) if named else min(min(row.cells) for row in rows)


def _remarks(top: dict[int, Any], rows: list[_Row], risks: _Risks) -> set[int]:
    """The columns that have neither a risk's name above them nor a number in them."""
    with_numbers = {k for row in rows for k, cell in row.cells.items() if is_number(cell)}
    return {k for k, cell in top.items() if not risks.find(cell)} - with_numbers


def _check_names(top: list[_Entry], side: list[_Entry], risks: _Risks, name: str) -> None:
    """A triangle without its diagonal has one name only at the top, and one only at the side."""
    present = {risks.find(label.cell) for label in top + side}
    missing = [risk for risk in risks.names if risk not in present]
    if unknown := [label for label in top + side if not risks.find(label.cell)]:
        texts = dict.fromkeys(cell_text(label.cell) for label in unknown)
        lacks = f", and lacks {listed(missing)}" if missing else ""
        raise InputError(
            f"{name}, {unknown[0].place}: the names in the matrix are not those of the risks: it has the unknown "
            f"{listed(texts)}{lacks}; {suggest(cell_text(unknown[0].cell), missing or risks.names)}"
        )
    if missing:
        raise InputError(f"{name}: the names in the matrix are not those of the risks: it lacks {listed(missing)}")
    for labels in (top, side):
        seen: dict[str | None, _Entry] = {}
        for label in labels:
            if (first := seen.setdefault(risks.find(label.cell), label)) is not label:
                raise InputError(f"{name}: a name stands twice: {first} and {label}")


def _values(entries: dict[Pair, _Entry], sheet: Sheet, dialect: Dialect, name: str) -> dict[Pair, float]:
    """A diagonal of 100 shows that numbers without a per cent sign are percentages too."""
    each = list(entries.values())
    cells = [entry.cell for entry in each]
    values = parse_columns(
        {"": cells}, lambda _, k: f"{name}, {each[k].place}", dialect.decimal, sheet.prefers_point, shares=[""]
    )[""]
    diagonal = np.array([row == column for row, column in entries], bool)
    if diagonal.any() and np.allclose(values[diagonal], 100):
        bare = np.array(["%" not in str(cell) for cell in cells])
        if 0 < np.abs(values[bare & ~diagonal]).max(initial=0) < 1:
            raise InputError(f"{name}: has percentages on its diagonal, but decimals off it; write 1 on the diagonal")
        values = np.where(bare, values / 100, values)
    for entry, value, on_diagonal in zip(each, values, diagonal, strict=True):
        got = cell_text(entry.cell)
        if on_diagonal and abs(value - 1) > _ROUND_OFF:
            raise InputError(f"{name}, {entry.place}: a correlation matrix has 1 or 100% on its diagonal; got {got}")
        if abs(value) > 1 + _ROUND_OFF:
            hint = f"; for per cent, write {got}%, or put 100 on the diagonal" if abs(value) <= 100 else ""
            raise InputError(
                f"{name}, {entry.place}: a correlation lies between -1 and 1; got {got}{hint * ('%' not in got)}"
            )
    return dict(zip(entries, values.tolist(), strict=True))


def _without_padding(values: dict[Pair, float], names: Sequence[str], name: str) -> dict[Pair, float]:
    """Programs fill the other half of a triangle with zeros. A single 0 opposite a number is more likely a slip."""
    order = {risk: k for k, risk in enumerate(dict.fromkeys([*(row for row, _ in values), *names]))}
    upper = {pair: value for pair, value in values.items() if order[pair[0]] < order[pair[1]]}
    lower = {pair: value for pair, value in values.items() if order[pair[0]] > order[pair[1]]}
    for word, half, other in (("above", upper, lower), ("below", lower, upper)):
        if len(half) == len(other) and not any(half.values()) and np.count_nonzero(list(other.values())) > 1:
            warn(f"{name}: has only zeros {word} its diagonal, so it is read as a triangle")
            return other
    return values


def _check_symmetry(values: dict[Pair, float], entries: dict[Pair, _Entry], name: str) -> None:
    for (row, column), value in values.items():
        if abs(values.get((column, row), value) - value) > _ROUND_OFF:
            raise InputError(
                f"{name}: the matrix is not symmetric: {row!r} with {column!r} is {entries[row, column]}, "
                f"but {column!r} with {row!r} is {entries[column, row]}"
            )
