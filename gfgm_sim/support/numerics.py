"""Small array tools that several parts share."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gfgm_sim.support.types import BoolArray, FloatArray, WordArray

EPS = float(np.finfo(float).eps)
NEGLIGIBLE = 1e-16
"""A probability that may be left out."""
LARGEST_BELOW_ONE = 1 - 2**-53
"""Stands for a chance of 1, whose cut would not fit in a word and whose hazard is infinite."""
LOG_OF_ZERO = -1e200
"""Stands for minus infinity, which a matrix product would turn into NaN. Any number of them sum without overflow."""
LEAST_MODULUS = 1e-30
"""Stands for a complex 0. It is far below a transform's round-off, and its logarithm costs a sum no digits."""
_NOISE_OF_A_SUM = 8 * EPS
"""As a share of the largest term."""
_NOISE_OF_A_SHARE = 4 * EPS
"""That of two differences and their quotient."""
_TRUSTED_DIGITS = 13
"""A sum of many decimals keeps this many."""
_LEAST_SIZE = 1e-200
"""Keeps the power of ten finite for a size of 0."""
_MOST_FROM_ONE_END = 0.75
"""Only sums up to 1/2 are used as cuts. The cap keeps the others from overflowing a word."""
_DENOMINATORS = [4**k for k in range(1, 16)]
"""Ever larger bounds, so that a simple fraction is found before one that fits the noise."""
_CACHE_LINE = 64
"""In bytes."""

Inexact = TypeVar("Inexact", bound=np.inexact)
Number = TypeVar("Number", bound=np.number)


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that releases the GIL, cached on disk wherever a folder can be written."""
    from gfgm_sim.support.compiling import kernel

    return kernel(function)


def aligned_empty(size: int, dtype: type[Number]) -> NDArray[Number]:
    """A flat array that starts on a cache line. NumPy's may not, and then a kernel's vector stores cost double."""
    item = np.dtype(dtype).itemsize
    spacious = np.empty(size + _CACHE_LINE // item, dtype)
    start = -spacious.ctypes.data % _CACHE_LINE // item
    return spacious[start : start + size]


def chunks(n: int, width: int, cells: int = 2**21) -> Iterator[slice]:
    """Slices over ``n`` rows of the given width, each of about ``cells`` cells."""
    rows = max(1, cells // max(1, width))
    return (slice(start, min(n, start + rows)) for start in range(0, n, rows))


def safe_log(values: NDArray[Inexact]) -> NDArray[Inexact]:
    """Real or complex logarithms that stay finite at zero, so that they can enter matrix products."""
    if np.iscomplexobj(values):
        return np.log(np.maximum(np.abs(values), LEAST_MODULUS)) + 1j * np.angle(values)
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(values), LOG_OF_ZERO)


def log_dot(weights: FloatArray, logs: NDArray[Inexact]) -> NDArray[Inexact]:
    """``log(weights @ exp(logs))`` for real or complex logarithms and positive weights."""
    top = logs.real.max(axis=0)
    return top + safe_log(weights @ np.exp(logs - top))


def real_matmul(real: FloatArray, other: NDArray[Inexact]) -> NDArray[Inexact]:
    """``real @ other`` without promoting a large real matrix to complex."""
    as_real_columns = np.ascontiguousarray(other).view(float)
    return (real @ as_real_columns).view(other.dtype)


def from_each(values: NDArray[Number]) -> NDArray[Number]:
    """The sum from each position to the end."""
    return np.cumsum(values[::-1])[::-1]


def thresholds(pmf: FloatArray) -> WordArray:
    """Cut points that turn uniform 64-bit words into outcomes; each tail is summed from its own end.

    The pmf runs along the last axis.
    """
    below, above = np.cumsum(pmf[..., :-1], axis=-1), np.cumsum(pmf[..., :0:-1], axis=-1)[..., ::-1]
    from_bottom = np.ldexp(np.minimum(below, _MOST_FROM_ONE_END), 64).astype(np.uint64)
    from_top = ~np.ldexp(np.minimum(above, _MOST_FROM_ONE_END), 64).astype(np.uint64)
    return np.maximum.accumulate(np.where(below < above, from_bottom, from_top), axis=-1)


def common_step(values: FloatArray, most: int = 2**30) -> float | None:
    """The widest spacing of a lattice through sorted values, or None if it needs over ``most`` steps.

    >>> common_step(np.array([0.1, 0.3, 0.4]))
    0.1
    """
    span = values[-1] - values[0]
    if span == 0:
        return 0.0
    shares = (values - values[0]) / span
    slack = _NOISE_OF_A_SHARE * np.abs(values).max() / span
    steps = 1
    while (off := np.abs(shares * steps - np.rint(shares * steps)) > slack * steps).any():
        fraction = _simple_fraction(shares[off.argmax()], slack)
        if fraction is None:
            return None
        finer = math.lcm(steps, fraction.denominator)
        if finer == steps or finer > most:
            return None
        steps = finer
    short = float(f"{span / steps:.9g}")  # 0.1 rather than 0.10000000000000002, if it fits as well.
    return short if abs(short * steps / span - 1) <= slack else float(span / steps)


def _simple_fraction(value: float, slack: float) -> Fraction | None:
    """A fraction with a small denominator within ``slack`` of the value."""
    exact = Fraction(value)
    for largest in _DENOMINATORS:
        simple = exact.limit_denominator(largest)
        if abs(simple - exact) <= slack:
            return simple
    return None


def tidy(values: FloatArray, size: float | FloatArray) -> FloatArray:
    """Round away the noise of adding decimals no larger than ``size``, so that 0.1 + 0.2 is 0.3."""
    whole_digits = np.ceil(np.log10(np.maximum(size, _LEAST_SIZE)))
    scale = 10.0 ** np.clip(_TRUSTED_DIGITS - whole_digits, 0, None)
    return np.rint(values * scale) / scale


def means_the_sum(points: float | FloatArray, terms: FloatArray) -> BoolArray:
    """Whether each point is the sum of the terms but for round-off, as 0.3 is that of 0.1 and 0.2."""
    if not np.isfinite(terms).all():
        return np.zeros(np.shape(points), bool)
    return np.abs(points - math.fsum(terms)) <= _NOISE_OF_A_SUM * np.abs(terms).sum()


def without_noise(values: FloatArray, size: float | FloatArray) -> FloatArray:
    """As ``tidy``, but a value that only looks like a short decimal keeps its last digits."""
    short = tidy(values, size)
    return np.where(np.abs(short - values) <= _NOISE_OF_A_SUM * size, short, values)
