"""Numbers and names as text."""

import math
import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")
_PLAIN_EXPONENTS = range(-4, 15)
"""A number of another order of magnitude is written with a power of ten."""


def figure(value: float, error: float = 0.0, digits: int = 6) -> str:
    """No digit past the first that the error touches, and no decimal past ``digits`` significant digits.

    >>> figure(1234.5678), figure(1234.5678, error=0.3), figure(12345678.9), figure(12345678.9, error=2300)
    ('1,234.57', '1,234.6', '12,345,679', '12,346,000')
    """
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if value == 0:
        return "0"
    exponent = _exponent(value)
    decimals = digits - 1 - exponent
    if 0 < error < math.inf:
        if rounded(value, error) == 0:
            return "0"
        decimals = min(decimals, -_exponent(error))
    if exponent not in _PLAIN_EXPONENTS:
        return f"{value:.{max(decimals + exponent, 0)}e}"
    if decimals < 0:
        return f"{rounded(value, error) if error >= 1 else value:,.0f}"
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text and error == 0 else text


def rounded(value: float, error: float) -> float:
    """To the first digit that the error touches.

    >>> rounded(162_274_288.0, 23_000), rounded(3.14159, 0.1)
    (162270000.0, 3.1)
    """
    return round(float(value), -_exponent(error)) if 0 < error < math.inf else value


def _exponent(number: float) -> int:
    """The power of ten of the leading digit."""
    return math.floor(math.log10(abs(number)))


def small(error: float) -> str:
    """An error, to two digits.

    >>> small(1_734_000), small(0.01234), small(3e-9)
    ('1,700,000', '0.012', '3e-09')
    """
    if not math.isfinite(error):
        return "-" if math.isnan(error) else "none exists"
    return f"{float(f'{error:.2g}'):,.15g}"


def printable(text: object) -> str:
    """Text that a terminal shows and does not obey, and that XML and UTF-8 can hold."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def printable_lines(text: str) -> str:
    """As ``printable``, but line breaks and tabs stay."""
    return _CONTROL.sub(lambda match: match[0] if match[0] in "\t\r\n" else printable(match[0]), text)


def orientation(survival: bool) -> str:
    return "survival" if survival else "direct"
