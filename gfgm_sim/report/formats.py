"""Numbers and names as text."""

import math
import re
from typing import Any

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


def figure(value: float, error: float = 0.0, digits: int = 6) -> str:
    """At most ``digits`` significant digits, and none past the first that the error touches.

    >>> figure(1234.5678), figure(1234.5678, error=0.3), figure(12345678.9)
    ('1,234.57', '1,234.6', '12,345,679')
    """
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    decimals = digits - 1 - size
    if 0 < error < math.inf:
        decimals = min(decimals, -math.floor(math.log10(error)))
    if not -5 < size < 15:
        return f"{value:.{max(decimals + size, 0)}e}"
    text = f"{value:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text and error == 0 else text


def rounded(value: float, error: float) -> float:
    """With zeros in place of the whole digits that the error swamps, which ``figure`` would print.

    >>> rounded(162_274_288.0, 23_000), rounded(3.14159, 0.1)
    (162270000.0, 3.14159)
    """
    return round(value, -math.floor(math.log10(error))) if 10 <= error < math.inf else value


def small(error: float) -> str:
    """An error, to two digits.

    >>> small(1_734_000), small(0.01234), small(3e-9)
    ('1,700,000', '0.012', '3e-09')
    """
    if not math.isfinite(error):
        return "-" if math.isnan(error) else "none exists"
    return f"{float(f'{error:.2g}'):,.15g}"


def printable(text: Any) -> str:
    """Text that a terminal shows and does not obey, and that XML and UTF-8 can hold."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def printable_lines(text: str) -> str:
    """As ``printable``, but line breaks and tabs stay."""
    return _CONTROL.sub(lambda match: match[0] if match[0] in "\t\r\n" else printable(match[0]), text)


def orientation(survival: bool) -> str:
    return "survival" if survival else "direct"
