"""Numbers and names as text."""

import math
import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")
_PLAIN_EXPONENTS = range(-4, 15)
"""A number of another order of magnitude is written with a power of ten."""
LARGE_ERROR = 1e-3
"""As a share of the value. A reader must be told of an error beyond it."""
_LEAST_DIGITS = 4
"""As many as any smaller error leaves. A large error takes no more away."""


def figure(value: float, error: float = 0.0, digits: int = 6) -> str:
    """No decimal past ``digits`` significant digits, and after the first four no digit finer than the error.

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
        decimals = min(decimals, _decimals_left(value, error))
    if exponent not in _PLAIN_EXPONENTS:
        return f"{value:.{max(decimals + exponent, 0)}e}"
    if decimals < 0:
        return f"{rounded(value, error) if error >= 1 else value:,.0f}"
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text and error == 0 else text


def with_error(value: float, error: float = 0.0, digits: int = 6) -> str:
    """A figure that stands alone. Where its error is large, that follows it.

    >>> with_error(1_029_475.0, 9), with_error(1_029_475.0, 2_000_000)
    ('1,029,475', '1,029,000 ± 2,000,000')
    """
    text = figure(value, error, digits)
    if not is_large(error, value):
        return text
    return f"{text} ± {small(error) if math.isfinite(error) else error}"


def is_large(error: float, value: float) -> bool:
    return bool(error > LARGE_ERROR * abs(value))


def rounded(value: float, error: float) -> float:
    """To the first digit that the error touches, but to no fewer than four.

    >>> rounded(162_274_288.0, 23_000), rounded(3.14159, 0.1)
    (162270000.0, 3.142)
    """
    is_roundable = 0 < error < math.inf and 0 < abs(value) < math.inf
    return round(float(value), _decimals_left(value, error)) if is_roundable else value


def _decimals_left(value: float, error: float) -> int:
    return max(-_exponent(error), _LEAST_DIGITS - 1 - _exponent(value))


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
