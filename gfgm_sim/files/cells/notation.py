"""The ways in which people write a number: with either decimal mark, groups, a currency, or a sign in parentheses."""

import math
import re
from typing import NamedTuple

import numpy as np

from gfgm_sim.files.cells.cell import Cell
from gfgm_sim.numerics.types import FloatArray

_CODES = "AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|INR|JPY|KRW|MXN|NOK|NZD|PLN|RON|RUB|SEK|SGD|TRY|USD|ZAR"
_CURRENCY = rf"(?:[A-Z]{{0,2}}[$¢£¤¥₠-₿￥]|{_CODES}|[kK]r\.?|Fr\.|zł|Kč|Ft)"
_DRESSED = re.compile(
    rf"(?P<before>[-+(]?) *(?P<left>{_CURRENCY})? *(?P<sign>[-+(]?)(?P<digits>[\d.,]+(?:[ '][\d.,]+)*)"
    rf"(?P<exponent>[eE][-+]?\d{{1,3}})?(?P<close>\)?) *(?P<right>{_CURRENCY}|%)?(?P<after>[-)]?)",
    re.ASCII,
)
"""Digits, with all that may stand around them, as in ``-€1.234,50`` or ``(12.5%)``."""
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_FRACTION = re.compile(r"(?P<numerator>-?\d{1,15}) ?/ ?(?P<denominator>[1-9]\d{0,14})", re.ASCII)
_LONGEST = 400
"""The largest float has 309 digits. A longer text is not worth the time of matching."""

_FULL_WIDTH = {0xFEE0 + k: k for k in range(ord("!"), ord("~") + 1)}
_LOOKALIKES = str.maketrans("\u00a0\u202f\u2009\u2019\u2212\u2013", "   '--") | _FULL_WIDTH

_GROUPED = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{2,3}})*[{other} ']\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
"""For each decimal mark, the digits that it allows. The last group has three, and the others two (India) or three."""
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_LINES_OF_NUMBERS = {
    mark: re.compile(rf"(?:-?(?:{digits.pattern})(?:[eE][-+]?\d{{1,3}})?\n)*+", re.ASCII)
    for mark, digits in _GROUPED.items()
}


class Number(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma: NaN where it cannot be read so."""

    point: float
    comma: float
    currency: str | None = None

    @property
    def settles_the_mark(self) -> bool:
        return math.isnan(self.point) != math.isnan(self.comma)


_NO_NUMBER = Number(math.nan, math.nan)


def is_number(cell: Cell) -> bool:
    number = read_number(cell, is_share=True)
    return not (math.isnan(number.point) and math.isnan(number.comma))


def read_number(cell: Cell, is_share: bool) -> Number:
    """Only a share may be written as ``5%`` or ``1/3``."""
    if not isinstance(cell, str):
        is_stored_number = isinstance(cell, int | float) and not isinstance(cell, bool)
        return Number(float(cell), float(cell)) if is_stored_number else _NO_NUMBER  # type: ignore[arg-type]
    text = (cell if cell.isascii() else cell.translate(_LOOKALIKES)).strip()
    if is_share and (fraction := _FRACTION.fullmatch(text)):
        value = int(fraction["numerator"]) / int(fraction["denominator"])
        return Number(value, value)
    if len(text) > _LONGEST or not (match := _DRESSED.fullmatch(text)):
        return _NO_NUMBER

    before, left, sign, digits, exponent, close, right, after = match.groups()
    minus = _SIGNS.get(before + sign + close + after)
    has_two_units = left and right
    if minus is None or has_two_units or digits in ".,":
        return _NO_NUMBER
    if right == "%":
        if exponent or not is_share:
            return _NO_NUMBER
        exponent, right = "e-2", None
    point = _value(minus, digits, exponent or "", ".")
    comma = _value(minus, digits, exponent or "", ",")
    return Number(point, comma, left or right)


def read_lines(lines: str, mark: str, currency: str | None) -> FloatArray | None:
    """A number from each line, all at once; None unless all are finite, and plainly written in this one style."""
    if currency:
        symbol = re.escape(currency)
        lines = re.sub(rf"(?m)^{symbol} ?| ?{symbol}$", "", lines.translate(_LOOKALIKES))
    if not _LINES_OF_NUMBERS[mark].fullmatch(lines + "\n"):
        return None
    try:
        values = np.array(lines.translate(_TO_PLAIN[mark]).split("\n"), float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _value(minus: str, digits: str, exponent: str, mark: str) -> float:
    if not _GROUPED[mark].fullmatch(digits):
        return math.nan
    return float(minus + digits.translate(_TO_PLAIN[mark]) + exponent)
