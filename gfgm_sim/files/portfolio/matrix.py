"""A correlation matrix in a table: names along the top and the side, and a full matrix or a triangle."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.cells.cell import cell_text
from gfgm_sim.files.cells.numbers import parse_shares
from gfgm_sim.files.cells.sheets import Sheet
from gfgm_sim.files.portfolio.matrix_layout import Entry, Pair, find_entries
from gfgm_sim.files.tables.table import Dialect
from gfgm_sim.support import limits
from gfgm_sim.support.labels import listed

_MOST_MISMATCH = 1e-8
"""Computed correlations may differ from their mirror images, or pass 1, by this much."""


class Matrix(NamedTuple):
    correlations: dict[tuple[str, ...], float]
    note: str
    """How the table was understood, in one line."""


def read_matrix_file(path: Path, names: Sequence[str], dialect: Dialect) -> Matrix:
    """The correlation of each pair of these risks that the table states."""
    limits.CORRELATED_RISKS.check(len(names))
    dialect.check()
    sheet, entries, other_lines, next_table = find_entries(path, names, dialect)
    name = sheet.name_in(path)
    values = _without_padding(_values(entries, sheet, dialect, name), names, name, is_part=bool(other_lines))
    _check_symmetry(values, entries, name)
    pairs = [Pair(*two) for two in combinations(names, 2)]
    mirrored = {Pair(second, first): value for (first, second), value in values.items()} | values
    known = {tuple(pair): min(max(mirrored[pair], -1), 1) for pair in pairs if pair in mirrored}
    if not known:
        raise InputError(f"{name}: has no correlation of two different risks")
    if unknown := [" with ".join(pair) for pair in pairs if pair not in mirrored]:
        warn(f"{name}: has no correlation for {listed(unknown)}; a blank is taken as unknown, not as 0")
    span = f"from {min(known.values()):.4g} to {max(known.values()):.4g}"
    passed_over = [f"{listed(other_lines)}, which the book lacks"] if other_lines else []
    passed_over += [f"what stands from row {next_table} on"] if next_table else []
    left_out = f" (leaving out {', and '.join(passed_over)})" if passed_over else ""
    return Matrix(known, f"{name}: correlations for {len(known)} of {len(pairs)} pairs, {span}{left_out}")


def _values(entries: dict[Pair, Entry], sheet: Sheet, dialect: Dialect, name: str) -> dict[Pair, float]:
    """A diagonal of 100 shows that numbers without a per cent sign are percentages too."""
    each = list(entries.values())
    cells = [entry.cell for entry in each]
    values = parse_shares(cells, lambda k: f"{name}, {each[k].place}", dialect.decimal, sheet.prefers_point)
    diagonal = np.array([row == column for row, column in entries], bool)
    if diagonal.any() and np.allclose(values[diagonal], 100):
        unmarked = np.array(["%" not in str(cell) for cell in cells])
        if 0 < np.abs(values[unmarked & ~diagonal]).max(initial=0) < 1:
            raise InputError(f"{name}: has percentages on its diagonal, but decimals off it; write 1 on the diagonal")
        values = np.where(unmarked, values / 100, values)
    for entry, value, on_diagonal in zip(each, values, diagonal, strict=True):
        got = cell_text(entry.cell)
        if on_diagonal and abs(value - 1) > _MOST_MISMATCH:
            raise InputError(f"{name}, {entry.place}: a correlation matrix has 1 or 100% on its diagonal; got {got}")
        if abs(value) > 1 + _MOST_MISMATCH:
            hint = f"; for per cent, write {got}%, or put 100 on the diagonal" if abs(value) <= 100 else ""
            raise InputError(
                f"{name}, {entry.place}: a correlation lies between -1 and 1; got {got}{hint * ('%' not in got)}"
            )
    return dict(zip(entries, values.tolist(), strict=True))


def _without_padding(values: dict[Pair, float], names: Sequence[str], name: str, is_part: bool) -> dict[Pair, float]:
    """Programs fill the other half of a triangle with zeros. A single 0 opposite a number is more likely a slip.

    In a part of a larger matrix, that single 0 may be all that is left of the half.
    """
    fewest = 1 if is_part else 2
    order = {risk: k for k, risk in enumerate(dict.fromkeys([*(row for row, _ in values), *names]))}
    upper = {pair: value for pair, value in values.items() if order[pair.row] < order[pair.column]}
    lower = {pair: value for pair, value in values.items() if order[pair.row] > order[pair.column]}
    for word, half, other in (("above", upper, lower), ("below", lower, upper)):
        if len(half) == len(other) and not any(half.values()) and np.count_nonzero(list(other.values())) >= fewest:
            warn(f"{name}: has only zeros {word} its diagonal, so it is read as a triangle")
            return other
    return values


def _check_symmetry(values: dict[Pair, float], entries: dict[Pair, Entry], name: str) -> None:
    for (row, column), value in values.items():
        if abs(values.get(Pair(column, row), value) - value) > _MOST_MISMATCH:
            raise InputError(
                f"{name}: the matrix is not symmetric: {row!r} with {column!r} is {entries[Pair(row, column)]}, "
                f"but {column!r} with {row!r} is {entries[Pair(column, row)]}"
            )
