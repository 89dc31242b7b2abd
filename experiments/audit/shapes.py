"""Continuous laws on the scale of log odds, ``z = log(cdf / sf)``, on which both tails keep their digits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special, stats
from scipy.interpolate import make_interp_spline
from scipy.special import expit

from experiments.audit.quadrature import Array

Curve = Callable[[Array], Array]


@dataclass(frozen=True)
class Shape:
    """A law of unit scale with a density on ``(low, high)``. Its curves are called only inside that interval."""

    log_odds: Curve
    quantile: Curve
    """The inverse of ``log_odds``."""
    density: Curve
    low: float = 0.0
    high: float = math.inf
    order: float = math.inf
    """Moments below this order are finite."""
    rate: float = math.inf
    """Exponential moments below this rate are finite."""
    depth: float = 60.0
    """The log odds to which the upper tail is followed."""
    singular: bool = False
    """Whether the density is unbounded."""
    accuracy: float = 1e-13
    """The relative error of the curves."""


def _log_odds(cdf: Curve, sf: Curve) -> Curve:
    return lambda x: np.log(cdf(x)) - np.log(sf(x))


def _quantile(ppf: Curve, isf: Curve) -> Curve:
    return lambda z: np.piecewise(z, [z < 0], [lambda low: ppf(expit(low)), lambda high: isf(expit(-high))])


def uniform() -> Shape:
    return Shape(special.logit, expit, np.ones_like, high=1.0)


def beta(a: float, b: float) -> Shape:
    return Shape(
        _log_odds(lambda x: special.betainc(a, b, x), lambda x: special.betainc(b, a, 1 - x)),
        _quantile(lambda u: special.betaincinv(a, b, u), lambda s: 1 - special.betaincinv(b, a, s)),
        lambda x: x ** (a - 1) * (1 - x) ** (b - 1) / special.beta(a, b),
        high=1.0,
        singular=min(a, b) < 1,
    )


def _gamma_density(a: float | Array, x: Array) -> Array:
    return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


def gamma(a: float) -> Shape:
    return Shape(
        _log_odds(lambda x: special.gammainc(a, x), lambda x: special.gammaincc(a, x)),
        _quantile(lambda u: special.gammaincinv(a, u), lambda s: special.gammainccinv(a, s)),
        lambda x: _gamma_density(a, x),
        rate=1.0,
        depth=480.0,
        singular=a < 1,
    )


def normal() -> Shape:
    return Shape(
        lambda x: special.log_ndtr(x) - special.log_ndtr(-x),
        lambda z: -np.sign(z) * special.ndtri(expit(-np.abs(z))),
        lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),
        low=-math.inf,
        depth=480.0,
    )


def lognormal(sigma: float) -> Shape:
    logs = normal()
    return Shape(
        lambda x: logs.log_odds(np.log(x) / sigma),
        lambda z: np.exp(sigma * logs.quantile(z)),
        lambda x: logs.density(np.log(x) / sigma) / (sigma * x),
        rate=0.0,
        depth=120.0,
    )


def lomax(order: float) -> Shape:
    """Pareto's law, moved to start at 0."""
    return Shape(
        lambda x: np.log(np.expm1(order * np.log1p(x))),
        lambda z: np.expm1(np.logaddexp(0, z) / order),
        lambda x: order * (1 + x) ** (-order - 1),
        order=order,
        rate=0.0,
        depth=240.0,
    )


MOST_CLAIMS = 250
"""The frequencies that the audit draws have less than 1e-45 of their mass beyond this."""


@cache
def gamma_sum(family: str, parameters: tuple[float, ...], a: float) -> Shape:
    """A random, positive number of gamma claims: a series of gammas, read off splines for speed."""
    counts = np.arange(1, MOST_CLAIMS)
    chances = getattr(stats, family)(*parameters).pmf(counts)
    shapes, chances = a * counts[chances > 1e-60], chances[chances > 1e-60] / chances.sum()
    series = _log_odds(
        lambda x: special.gammainc(shapes, x[:, None]) @ chances,
        lambda x: special.gammaincc(shapes, x[:, None]) @ chances,
    )
    logs = np.concatenate([np.arange(-70 / a, -6, 0.2), np.arange(-5.9, 6.5, 0.0125)])
    odds = series(np.exp(logs))
    logs, odds = logs[odds < 75], odds[odds < 75]
    forward, backward = make_interp_spline(logs, odds, k=9), make_interp_spline(odds, logs, k=9)
    between = (logs[1:] + logs[:-1]) / 2
    true_odds = series(np.exp(between))
    miss = max(np.abs(forward(between) - true_odds).max(), np.abs(backward(true_odds) - between).max())

    def log_odds(x: Array) -> Array:
        at = np.log(x)
        return np.select([at < logs[0], at > logs[-1]], [-np.inf, np.inf], forward(at))

    return Shape(
        log_odds,
        lambda z: np.exp(backward(z)),
        lambda x: _gamma_density(shapes, x[..., None]) @ chances,
        rate=1 - (1 - parameters[-1]) ** (1 / a) if family == "nbinom" else 1.0,
        singular=a < 1,
        accuracy=1e-13 + 2 * miss,
    )
