"""Columns of cells as numbers. Each is read with both decimal marks, and the cells that allow only one decide."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.cell import Cell, Unreadable
from gfgm_sim.files.cells.notation import read_lines, read_number
from gfgm_sim.files.cells.plain import DIGITS, PlainColumn
from gfgm_sim.numerics.types import BoolArray, FloatArray

Columns = Mapping[str, Sequence[Cell]]
Place = Callable[[str, int], str]
"""Names the place of a column's ``k``-th cell."""

_EARLY_CELLS = 2000
"""The quick way looks among this many cells for one that settles the decimal mark."""


class _Readings(NamedTuple):
    """A column with a decimal point and with a decimal comma: NaN where a cell cannot be read so."""

    point: FloatArray
    comma: FloatArray
    has_currency: bool = False


class _Witness(NamedTuple):
    """A cell that a message quotes."""

    place: str
    text: str


def parse_columns(
    columns: Columns,
    place: Place,
    decimal: str | None = None,
    prefer_point: bool = True,
    shares: Sequence[str] = (),
) -> dict[str, FloatArray]:
    """Read columns that share one decimal mark. Only those named in ``shares`` may hold ``5%`` or ``1/3``.

    With ``prefer_point``, a ``1.234`` that nothing else explains has a decimal point; ``1,234`` never is guessed.
    """
    readings = {name: _read(cells, name, place, name in shares) for name, cells in columns.items()}
    evidence = _Evidence(columns, readings, place)
    if decimal:
        evidence.require(decimal)
    mark = decimal or evidence.mark(prefer_point)
    return {name: each.comma if mark == "," else each.point for name, each in readings.items()}


def parse_shares(
    cells: Sequence[Cell], place: Callable[[int], str], decimal: str | None = None, prefer_point: bool = True
) -> FloatArray:
    """As ``parse_columns``, for cells that form no named column. Any may hold ``5%`` or ``1/3``."""
    return parse_columns({"": cells}, lambda _, k: place(k), decimal, prefer_point, shares=[""])[""]


class _Evidence:
    """What the cells say of the decimal mark."""

    def __init__(self, columns: Columns, readings: dict[str, _Readings], place: Place) -> None:
        self._columns, self._readings, self._place = columns, readings, place
        self._against_point = self._first(lambda each: np.isnan(each.point))
        self._against_comma = self._first(lambda each: np.isnan(each.comma))

    def require(self, mark: str) -> None:
        if wrong := self._against_comma if mark == "," else self._against_point:
            raise InputError(f"{wrong.place}: {wrong.text!r} is not a number with the decimal mark {mark!r}")

    def mark(self, prefer_point: bool) -> str:
        with_comma, with_point = self._against_point, self._against_comma
        if with_comma and with_point:
            raise InputError(
                f"{with_comma.place}: {with_comma.text!r} has a decimal comma, but {with_point.text!r} "
                f"({with_point.place}) has a decimal point; use one mark throughout"
            )
        if with_comma:
            return ","
        if not with_point:
            self._refuse_ambiguity(prefer_point)
        return "."

    def _refuse_ambiguity(self, prefer_point: bool) -> None:
        has_currency = any(each.has_currency for each in self._readings.values())
        if prefer_point and not has_currency:
            # Only a comma is in doubt, and it makes the reading with a point the larger.
            unclear = self._first(lambda each: abs(each.point) > abs(each.comma))
        else:
            unclear = self._first(lambda each: each.point != each.comma)
        if unclear:
            raise InputError(
                f"{unclear.place}: {unclear.text!r} is ambiguous, as its mark may separate thousands or decimals; "
                'set decimal = "." or "," (on the command line, --decimal)'
            )

    def _first(self, test: Callable[[_Readings], BoolArray]) -> _Witness | None:
        """The topmost cell that passes the test."""
        hits = {name: test(each) for name, each in self._readings.items()}
        firsts = [(int(found.argmax()), name) for name, found in hits.items() if found.any()]
        if not firsts:
            return None
        row, name = min(firsts)
        return _Witness(self._place(name, row), str(self._columns[name][row]).strip())


def _read(cells: Sequence[Cell], name: str, place: Place, is_share: bool) -> _Readings:
    if quick := _read_plain(cells) or _read_stored(cells) or _read_alike(cells):
        return quick
    point, comma = np.empty(len(cells)), np.empty(len(cells))
    currencies: set[str] = set()
    for k, cell in enumerate(cells):
        point[k], comma[k], currency = read_number(cell, is_share)
        if currency and currency not in currencies:
            currencies.add(currency)
            if len(currencies) > 1:
                raise InputError(f"{place(name, k)}: the column mixes {' and '.join(sorted(currencies))}")
    unreadable = ~np.isfinite(point) & ~np.isfinite(comma)
    if unreadable.any():
        k = int(unreadable.argmax())
        raise InputError(f"{place(name, k)}: {_problem(cells[k])}; write a number there, or remove the row")
    return _Readings(point, comma, bool(currencies))


def _problem(cell: Cell) -> str:
    if isinstance(cell, Unreadable):
        return cell.problem
    text = str(cell).strip()
    return f"{text!r:.40} is not a number" if text else "the cell is empty"


def _read_plain(cells: Sequence[Cell]) -> _Readings | None:
    """The quickest way, for the likes of ``-12.5``. NumPy rounds them as ``float`` does, which pandas does not."""
    if not isinstance(cells, PlainColumn) or not cells.has_only(DIGITS + b"-."):
        return None
    proof = _early_proof(cells)
    if proof is None and not cells.has_only(DIGITS + b"-"):
        return None
    try:
        values = cells.encoded.astype(float)
    except ValueError:
        return None
    return _Readings(values, _ruled_out(values, proof))


def _read_stored(cells: Sequence[Cell]) -> _Readings | None:
    """The quick way, for a column that a workbook stores as numbers."""
    if not set(map(type, cells)) <= {int, float}:
        return None
    values = np.array(cells, float)
    return _Readings(values, values) if np.isfinite(values).all() else None


def _read_alike(cells: Sequence[Cell]) -> _Readings | None:
    """The quick way, for a column of text in one style in which an early cell settles the decimal mark."""
    try:
        lines = "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:  # Not all are text.
        return None
    if lines.count("\n") != len(cells) - 1:
        return None

    proof = _early_proof(cells)
    if proof is None and re.search("[.,]", lines):
        return None
    mark = "," if proof is not None and np.isnan(read_number(cells[proof], is_share=False).point) else "."
    currency = read_number(cells[0], is_share=False).currency
    values = read_lines(lines, mark, currency)
    if values is None:
        return None

    ruled_out = _ruled_out(values, proof)
    point, comma = (values, ruled_out) if mark == "." else (ruled_out, values)
    return _Readings(point, comma, bool(currency))


def _early_proof(cells: Sequence[Cell]) -> int | None:
    """The first of the early cells that settles the decimal mark."""
    early = (read_number(cell, is_share=False) for cell in cells[:_EARLY_CELLS])
    return next((k for k, number in enumerate(early) if number.settles_the_mark), None)


def _ruled_out(values: FloatArray, proof: int | None) -> FloatArray:
    """The reading with the other mark is never used. It only has to fail at the cell that rules it out."""
    other = values.copy()
    if proof is not None:
        other[proof] = np.nan
    return other
