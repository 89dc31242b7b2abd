"""Checks that turn what users pass into plain numbers and arrays, once, at entry."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits

MASS_TOLERANCE = 1e-9
"""How far from 1 the sum of a pmf may be."""
_SIMPLE_DENOMINATORS = (10**3, 10**6, 10**9)
"""Ever larger bounds, so that the simplest fraction is found first."""

_NUMBER = re.compile(r"[+-]?(\d{1,30}/\d{1,30}|(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,3})?)")
"""A fraction or a decimal, with so few digits that reading it exactly is quick."""


def number(value: Any, name: str) -> float:
    """A finite float, from a number or from text such as ``"1/3"``."""
    try:
        if isinstance(value, str) and _NUMBER.fullmatch(text := value.replace(" ", "")):
            value = Fraction(text)
        if not isinstance(value, bool | np.bool_ | str) and math.isfinite(value):
            return float(value)
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(f"{name} must be a finite number, such as 0.25 or '1/4'; got {value!r:.60}")


def positive(value: object, name: str) -> float:
    if (result := number(value, name)) <= 0:
        raise InputError(f"{name} must be positive; got {value}")
    return result


def probability(value: object, name: str = "p") -> float:
    """A float strictly between 0 and 1."""
    if not 0 < (result := number(value, name)) < 1:
        raise _not_a_probability(value, result, name)
    return result


def _not_a_probability(given: object, value: float, name: str) -> InputError:
    hint = f"; for {value:g}% write {value / 100:g}" if 1 < value < 100 else ""
    return InputError(f"{name} must lie strictly between 0 and 1; got {given}{hint}")


def tolerance(value: object) -> float:
    if not 1e-14 <= (result := number(value, "rtol")) <= 0.1:
        raise InputError(f"rtol must lie between 1e-14 and 0.1; got {value}")
    return result


def rational(value: float) -> Fraction:
    """The simple fraction that a float stands for, so that 100 * 0.07 is 7."""
    for most in _SIMPLE_DENOMINATORS:
        if float(simple := Fraction(value).limit_denominator(most)) == value:
            return simple
    return Fraction(value)


def whole(value: Any, name: str, least: int = 1) -> int:
    """An integer; floats such as ``1e6`` pass."""
    exact = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not exact or value < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r:.60}")
    return int(value)


def dimension(d: object) -> int:
    """A number of risks."""
    size = whole(d, "d")
    limits.RISKS.check(size)
    return size


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r:.60}")
    return bool(value)


def floats(values: Any, name: str) -> FloatArray:
    """An array of any shape that may hold infinities but no NaN."""
    try:
        result = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if np.isnan(result).any():
        raise InputError(f"{name} holds NaN")
    return result


def vector(values: Any, name: str) -> FloatArray:
    """A new, non-empty, one-dimensional array of finite floats."""
    try:
        raw = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a flat list of numbers") from None
    if raw.ndim != 1 or raw.size == 0:
        raise InputError(f"{name} must be a flat, non-empty list of numbers; got shape {raw.shape}")
    if raw.dtype.kind not in "fiub":
        return np.array([number(value, f"{name}[{k}]") for k, value in enumerate(values)])
    if not (finite := np.isfinite(raw)).all():
        raise InputError(f"{name}[{finite.argmin()}] must be finite; got {raw[finite.argmin()]}")
    return raw.astype(float)


def pmf(values: Any, name: str) -> FloatArray:
    """Non-negative weights that sum to 1, freed of round-off."""
    weights = vector(values, name)
    if weights.min() < -SAME:  # A computed 0 may come out just below it.
        raise InputError(f"{name}[{weights.argmin()}] is {weights.min():g}; a probability is never negative")
    if abs(weights.sum() - 1) > MASS_TOLERANCE:
        raise InputError(f"{name} must sum to 1; got {weights.sum():.12g}. Divide each by that sum")
    weights = weights.clip(min=0)
    return weights / weights.sum()


def probabilities(p: Any, d: int | None = None, names: Sequence[str] | None = None) -> FloatArray:
    """One ``p`` for each risk, by position. A scalar serves for all where ``d`` is known."""
    if np.isscalar(p) or isinstance(p, Fraction) or getattr(p, "ndim", 1) == 0:
        if d is None:
            raise InputError(f"p must list one probability for each risk, such as [{p!r}] * d")
        return np.full(d, probability(p))
    if names is not None and isinstance(p, list | tuple | np.ndarray) and len(p) == len(names):
        p = [probability(value, f"p of {name!r:.60}") for name, value in zip(names, p, strict=True)]
    result = vector(p, "p")
    limits.RISKS.check(len(result))
    if (is_outside := (result <= 0) | (result >= 1)).any():
        first = is_outside.argmax()
        raise _not_a_probability(result[first], result[first], f"p[{first}]")
    if d is not None and len(result) != d:
        raise InputError(f"p has {len(result)} entries for {d} risks")
    return result
