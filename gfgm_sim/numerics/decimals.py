"""Sums of decimals as people mean them: 0.1 + 0.2 is 0.3, and tenths lie on a lattice."""

import math
from fractions import Fraction

import numpy as np

from gfgm_sim.numerics.tolerances import EPS, ROUND_OFF
from gfgm_sim.numerics.types import BoolArray, FloatArray

_NOISE_OF_A_SHARE = 4 * EPS
"""That of two differences and their quotient."""
_TRUSTED_DIGITS = 13
"""A sum of many decimals keeps this many."""
_LEAST_SIZE = 1e-200
"""Keeps the power of ten finite for a size of 0."""
_DENOMINATORS = [4**k for k in range(1, 16)]
"""Ever larger bounds, so that a simple fraction is found before one that fits the noise."""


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
    return np.abs(points - math.fsum(terms)) <= ROUND_OFF * np.abs(terms).sum()


def without_noise(values: FloatArray, size: float | FloatArray) -> FloatArray:
    """As ``tidy``, but a value that only looks like a short decimal keeps its last digits."""
    short = tidy(values, size)
    return np.where(np.abs(short - values) <= ROUND_OFF * size, short, values)
