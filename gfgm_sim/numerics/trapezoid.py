"""Trapezoid rules over a copula's common factor, with a step that is known to be fine enough.

Let ``post(v)`` be the factor's density given all the risks. The rule turns the copula's density ``c`` into
``c * h sum_k post(k h)``, and by Poisson's summation formula that factor is within ``2 |cf(2 pi / h)|`` of 1, where
``cf`` is the posterior's characteristic function (Trefethen and Weideman 2014). The posterior is normal, or the
logarithm of a gamma, of a width that does not depend on the losses. So one relative error holds for every probability.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, special
from scipy.optimize import elementwise

from gfgm_sim.errors import LimitError
from gfgm_sim.numerics.stable import log_kanter
from gfgm_sim.numerics.types import FloatArray

MOST_NODES = 2**18

_WIDTH_OF_THE_SPIKE = 6.0
"""In units of ``theta - 1``: the stable density's peak and left flank, on which its logarithm's nodes are closest."""
_STEP_ON_THE_SPIKE = 0.35
"""In the same units. The flank is that of Gumbel's density, for which this step has an error of 1e-11."""
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(16)
_EXPONENTS = np.array([-36, -28, -20, -14, -9, -6, -4, -2.5, -1, 0, 1, 2, 3, 4])
"""The panels of Zolotarev's integral end where its exponent has these values."""
_SMALL_ANGLES = np.array([-30.0, -22, -15, -10, -7])
_ANGLES = np.append(np.arange(-7, 30, 0.02), np.arange(30.0, 700))
"""Both are logits of the angle over pi."""


class Nodes(NamedTuple):
    points: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, points: FloatArray, log_weights: FloatArray) -> "Nodes":
        return cls(points, special.softmax(log_weights))


ONE_NODE = Nodes(np.zeros(1), np.ones(1))


def normal_step(precision: float, error: float) -> float:
    """For a normal posterior with this inverse variance."""
    return math.pi * math.sqrt(2 / (precision * math.log(2 / error)))


def log_gamma_step(shape: float, error: float) -> float:
    """For the logarithm of a gamma posterior, whose characteristic function is ``Gamma(k + i w) / Gamma(k)``."""

    def excess(frequency: float) -> float:
        return float(special.loggamma(shape + 1j * frequency).real - special.gammaln(shape)) - math.log(error / 2)

    if shape > 1 / error:  # The difference would lose its digits, and the posterior is as good as normal.
        return normal_step(shape, error)
    return float(2 * math.pi / optimize.brentq(excess, 0, 100 * (1 + math.sqrt(shape))))


def normal_nodes(step: float, depth: float) -> Nodes:
    """A standard normal, out to the tail probability ``depth`` on both sides."""
    reach = -special.ndtri(depth)
    points = _multiples(step, -reach, reach)
    return Nodes.of(points, -(points**2) / 2)


def log_gamma_nodes(shape: float, step: float, depth: float) -> Nodes:
    """``log(G / shape)``, for a gamma variable ``G``."""
    least = special.gammaincinv(shape, depth)
    low = math.log(least) if least > 0 else (math.log(depth) + special.gammaln(shape + 1)) / shape
    points = _multiples(step, low - math.log(shape), math.log(special.gammainccinv(shape, depth) / shape))
    return Nodes.of(points, shape * (points - np.expm1(points)))


def log_stable_nodes(theta: float, step: float, depth: float) -> Nodes:
    """``log V``, where ``E[exp(-t V)] = exp(-t^(1 / theta))``.

    Its density has a spike of width ``theta - 1``. So the rule is even in a variable that stretches the spike.
    """
    scale, index = theta - 1, 1 / theta
    peak = scale * (_least_log_zolotarev(index) - 1)
    low, high = peak + scale * (1 - math.log(-math.log(depth))), -theta * math.log(depth)
    width, gain = _WIDTH_OF_THE_SPIKE * scale, _WIDTH_OF_THE_SPIKE / _STEP_ON_THE_SPIKE

    def stretched(points: FloatArray, less: FloatArray) -> FloatArray:
        return (points - peak) / step + gain * np.arcsinh((points - peak) / width) - less

    places = _multiples(1.0, *stretched(np.array([low, high]), np.zeros(2)))
    points = elementwise.find_root(stretched, (low - 2 * step, high + 2 * step), args=(places,)).x
    nodes_to_a_unit = 1 / step + gain / np.hypot(width, points - peak)
    return Nodes.of(points, _log_stable_density(points / scale, index) - np.log(nodes_to_a_unit))


def _multiples(step: float, low: float, high: float) -> FloatArray:
    if (high - low) / step > MOST_NODES:
        raise too_many_nodes()
    return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=float)


def too_many_nodes() -> LimitError:
    return LimitError(
        f"the common factors need more than {MOST_NODES:,} nodes, as the risks are very many or all but comonotone; "
        "use gs.simulate"
    )


def _log_stable_density(y: FloatArray, index: float) -> FloatArray:
    """Of ``log V / (theta - 1)``, which is ``log A(uniform angle) - log(exponential)`` (Kanter 1975)."""
    least = _least_log_zolotarev(index)
    at_edges = np.logaddexp(least, y[:, None] + _EXPONENTS)
    edges = np.interp(at_edges, _log_zolotarev(_ANGLES, index), _ANGLES)
    edges = np.hstack([np.tile(_SMALL_ANGLES, (len(y), 1)), edges])

    half_widths = np.diff(edges)[..., None] / 2
    logits = edges[:, :-1, None] + half_widths * (1 + _GAUSS_NODES)
    exponents = _log_zolotarev(logits, index) - y[:, None, None]
    logs = exponents - np.exp(exponents) + special.log_expit(logits) + special.log_expit(-logits)
    return np.asarray(special.logsumexp(logs, b=half_widths * _GAUSS_WEIGHTS, axis=(1, 2)))


def _log_zolotarev(logits: FloatArray, index: float) -> FloatArray:
    """``log A``, which rises with the angle. Kanter's function is ``A^(theta - 1)``."""
    theta = 1 / index
    return log_kanter(special.expit(logits), special.expit(-logits), theta) / (theta - 1)


def _least_log_zolotarev(index: float) -> float:
    return index / (1 - index) * math.log(index) + math.log1p(-index)
