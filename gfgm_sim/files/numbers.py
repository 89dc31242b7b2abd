"""Numbers as spreadsheets and people write them."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.support.inputs import Array

Place = Callable[[str, int], str]
"""Names the place of a column's ``k``-th cell."""


class Unreadable(NamedTuple):
    """A cell that its file marks as holding no value. Unlike a blank, it keeps its row in the table."""

    shown: str
    problem: str

    def __str__(self) -> str:
        return self.shown


MISSING = Unreadable("", "the cell is empty")
ERROR = Unreadable("#ERROR", "the cell holds an error, such as #N/A")
UNCALCULATED = Unreadable(
    "#UNCALCULATED", "the formula was never calculated (a spreadsheet program does so: recalculate, and save)"
)

_CODES = "AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|INR|JPY|KRW|MXN|NOK|NZD|PLN|RON|RUB|SEK|SGD|TRY|USD|ZAR"
_CURRENCY = rf"(?:[A-Z]{{0,2}}[$¢£¤¥₠-₿￥]|{_CODES}|[kK]r\.?|Fr\.|zł|Kč|Ft)"
_DRESSED = re.compile(
    rf"(?P<before>[-+(]?) *(?P<left>{_CURRENCY})? *(?P<sign>[-+(]?)(?P<digits>[\d.,]+(?:[ '][\d.,]+)*)"
    rf"(?P<exponent>[eE][-+]?\d{{1,3}})?(?P<close>\)?) *(?P<right>{_CURRENCY}|%)?(?P<after>[-)]?)",
    re.ASCII,
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_LOOKALIKES = str.maketrans("\u00a0\u202f\u2009\u2019\u2212\u2013", "   '--") | {0xFEE0 + k: k for k in range(33, 127)}
_GROUPED = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{2,3}})*[{other} ']\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_ALIKE = {
    mark: re.compile(rf"(?:-?(?:{digits.pattern})(?:[eE][-+]?\d{{1,3}})?\n)*+", re.ASCII)
    for mark, digits in _GROUPED.items()
}
_EARLY = 2000
_FRACTION = re.compile(r"(\d{1,15}) ?/ ?([1-9]\d{0,14})", re.ASCII)


class _Readings(NamedTuple):
    """A column with a decimal point and with a decimal comma: NaN where a cell cannot be read so."""

    point: Array
    comma: Array
    currency: bool = False


def parse_columns(
    columns: Mapping[str, Sequence[Any]],
    place: Place,
    decimal: str | None = None,
    prefer_point: bool = True,
    shares: Sequence[str] = (),
) -> dict[str, Array]:
    """Read columns that share one decimal mark. Only those named in ``shares`` may hold ``5%`` or ``1/3``.

    With ``prefer_point``, a ``1.234`` that nothing else explains has a decimal point; ``1,234`` never is guessed.
    """
    read = {name: _read(cells, name, place, name in shares) for name, cells in columns.items()}

    def first(test: Callable[[_Readings], Array]) -> tuple[str, str] | None:
        found = [(int(hits.argmax()), name) for name, each in read.items() if (hits := test(each)).any()]
        return next(((place(name, k), repr(str(columns[name][k]).strip())) for k, name in sorted(found)), None)

    not_point, not_comma = first(lambda each: np.isnan(each.point)), first(lambda each: np.isnan(each.comma))
    if wrong := {".": not_point, ",": not_comma}.get(decimal or ""):
        raise InputError(f"{wrong[0]}: {wrong[1]} is not a number with the decimal mark {decimal!r}")
    if not decimal and not_point and not_comma:
        raise InputError(
            f"{not_point[0]}: {not_point[1]} has a decimal comma, but {not_comma[1]} ({not_comma[0]}) has a "
            "decimal point; use one mark throughout"
        )
    if not (decimal or not_point or not_comma):
        trust = prefer_point and not any(each.currency for each in read.values())
        if unclear := first(lambda e: abs(e.point) > abs(e.comma) if trust else e.point != e.comma):
            raise InputError(
                f"{unclear[0]}: {unclear[1]} is ambiguous, as its mark may separate thousands or decimals; "
                'set decimal = "." or "," (on the command line, --decimal)'
            )
    use_comma = decimal == "," or (not decimal and not_point)
    return {name: each.comma if use_comma else each.point for name, each in read.items()}


def is_number(cell: Any) -> bool:
    return not np.isnan(_read_cell(cell, share=True)[:2]).all()


def _read(cells: Sequence[Any], name: str, place: Place, share: bool) -> _Readings:
    if quick := _read_stored(cells) or _read_alike(cells):
        return quick
    point, comma = np.empty(len(cells)), np.empty(len(cells))
    currencies: set[str] = set()
    for k, cell in enumerate(cells):
        point[k], comma[k], currency = _read_cell(cell, share)
        if currency and currency not in currencies:
            currencies.add(currency)
            if len(currencies) > 1:
                raise InputError(f"{place(name, k)}: the column mixes {' and '.join(sorted(currencies))}")
    for k in np.flatnonzero(~np.isfinite(point) & ~np.isfinite(comma))[:1].tolist():
        text = str(cells[k]).strip()
        problem = f"{text!r:.40} is not a number" if text else "the cell is empty"
        if isinstance(cell := cells[k], Unreadable):
            problem = cell.problem
        raise InputError(f"{place(name, k)}: {problem}; write a number there, or remove the row")
    return _Readings(point, comma, bool(currencies))


def _read_stored(cells: Sequence[Any]) -> _Readings | None:
    """The quick way, for a column that a workbook stores as numbers."""
    if not set(map(type, cells)) <= {int, float}:
        return None
    values = np.array(cells, float)
    return _Readings(values, values) if np.isfinite(values).all() else None


def _read_alike(cells: Sequence[Any]) -> _Readings | None:
    """The quick way, for a column of text in one style in which an early cell settles the decimal mark."""
    try:
        joined = "\n".join(cells)
    except TypeError:
        return None
    if joined.count("\n") != len(cells) - 1:
        return None
    early = [_read_cell(cell, False) for cell in cells[:_EARLY]]
    proof = next((k for k, each in enumerate(early) if np.isnan(each[0]) != np.isnan(each[1])), None)
    if proof is None and re.search("[.,]", joined):
        return None
    mark, currency = "," if proof is not None and np.isnan(early[proof][0]) else ".", early[0][2]
    if currency:
        symbol = re.escape(currency)
        joined = re.sub(rf"(?m)^{symbol} ?| ?{symbol}$", "", joined.translate(_LOOKALIKES))
    if not _ALIKE[mark].fullmatch(joined + "\n"):
        return None
    try:
        values = np.array(joined.translate(_TO_PLAIN[mark]).split("\n"), float)
    except ValueError:
        return None
    other = np.where(np.arange(len(values)) == proof, np.nan, values)
    point, comma = (values, other) if mark == "." else (other, values)
    return _Readings(point, comma, bool(currency)) if np.isfinite(values).all() else None


def _read_cell(cell: Any, share: bool) -> tuple[float, float, str | None]:
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, int | float) and not isinstance(cell, bool) else np.nan
        return value, value, None
    text = (cell if cell.isascii() else cell.translate(_LOOKALIKES)).strip()
    if share and (fraction := _FRACTION.fullmatch(text)):
        return (value := int(fraction[1]) / int(fraction[2])), value, None
    if len(text) > 400 or not (match := _DRESSED.fullmatch(text)):
        return np.nan, np.nan, None
    before, left, sign, digits, exponent, close, right, after = match.groups()
    minus = _SIGNS.get(before + sign + close + after)
    if minus is None or (left and right) or (right == "%" and (exponent or not share)) or digits in ".,":
        return np.nan, np.nan, None
    exponent = "e-2" if right == "%" else exponent or ""
    point, comma = (
        float(minus + digits.translate(_TO_PLAIN[mark]) + exponent) if pattern.fullmatch(digits) else np.nan
        for mark, pattern in _GROUPED.items()
    )
    return point, comma, None if right == "%" else left or right
