"""Small array tools that several parts share."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.support.inputs import Array

EPS = float(np.finfo(float).eps)
NEGLIGIBLE = 1e-16
"""A probability that may be left out."""
_NOISE_OF_A_SUM = 8 * EPS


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
    import numba

    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def chunks(n: int, width: int, cells: int = 2**21) -> Iterator[slice]:
    """Slices over ``n`` rows of the given width, each of about ``cells`` cells."""
    rows = max(1, cells // max(1, width))
    return (slice(start, min(n, start + rows)) for start in range(0, n, rows))


def safe_log(values: Array) -> Array:
    """Real or complex logarithms that stay finite at zero, so that they can enter matrix products."""
    if np.iscomplexobj(values):
        return np.log(np.maximum(np.abs(values), 1e-30)) + 1j * np.angle(values)
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(values), -1e200)


def log_dot(weights: Array, logs: Array) -> Array:
    """``log(weights @ exp(logs))`` for real or complex logarithms and positive weights."""
    top = logs.real.max(axis=0)
    return top + safe_log(weights @ np.exp(logs - top))


def real_matmul(real: Array, other: Array) -> Array:
    """``real @ other`` without promoting a large real matrix to complex."""
    return (real @ np.ascontiguousarray(other).view(float)).view(other.dtype)


def from_each(values: Array) -> Array:
    """The sum from each position to the end."""
    return np.cumsum(values[::-1])[::-1]


def thresholds(pmf: Array) -> Array:
    """Cut points that turn uniform 64-bit words into outcomes; each tail is summed from its own end."""
    below, above = np.cumsum(pmf[:-1]), from_each(pmf[1:])
    low, high = (np.ldexp(np.minimum(side, 0.75), 64).astype(np.uint64) for side in (below, above))
    return np.maximum.accumulate(np.where(below < above, low, ~high))


def common_step(values: Array, most: int = 2**30) -> float | None:
    """The widest spacing of a lattice through sorted values, or None if it needs over ``most`` steps.

    >>> common_step(np.array([0.1, 0.3, 0.4]))
    0.1
    """
    span = values[-1] - values[0]
    if span == 0:
        return 0.0
    shares = (values - values[0]) / span
    slack = 4 * EPS * np.abs(values).max() / span
    steps = 1
    while (off := np.abs(shares * steps - np.rint(shares * steps)) > slack * steps).any():
        share = Fraction(shares[off.argmax()])
        tries = (share.limit_denominator(4**k) for k in range(1, 16))
        fit = next((simple for simple in tries if abs(simple - share) <= slack), None)
        if fit is None or (finer := math.lcm(steps, fit.denominator)) == steps or finer > most:
            return None
        steps = finer
    short = float(f"{span / steps:.9g}")
    return short if abs(short * steps / span - 1) <= slack else float(span / steps)


def tidy(values: Array, size: float | Array) -> Array:
    """Round away the noise of adding decimals no larger than ``size``, so that 0.1 + 0.2 is 0.3."""
    scale = 10.0 ** np.clip(13 - np.ceil(np.log10(np.maximum(size, 1e-200))), 0, None)
    return np.rint(values * scale) / scale


def without_noise(values: Array, size: float | Array) -> Array:
    """As ``tidy``, but a value that only looks like a short decimal keeps its last digits."""
    short = tidy(values, size)
    return np.where(np.abs(short - values) <= _NOISE_OF_A_SUM * size, short, values)
