"""Small array tools that several parts share."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gfgm_sim.numerics.tolerances import CELLS_AT_ONCE, LEAST_MODULUS, LOG_OF_ZERO
from gfgm_sim.numerics.types import FloatArray, WordArray

_MOST_FROM_ONE_END = 0.75
"""Only sums up to 1/2 are used as cuts. The cap keeps the others from overflowing a word."""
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


def aligned_empty(size: int, dtype: type[Number]) -> NDArray[Number]:
    """A flat array that starts on a cache line. NumPy's may not, and then a kernel's vector stores cost double."""
    item = np.dtype(dtype).itemsize
    spacious = np.empty(size + _CACHE_LINE // item, dtype)
    start = -spacious.ctypes.data % _CACHE_LINE // item
    return spacious[start : start + size]


def chunks(n: int, width: int, cells: int = CELLS_AT_ONCE) -> Iterator[slice]:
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
