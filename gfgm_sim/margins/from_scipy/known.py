"""What is known of SciPy's families in closed form: their tails, and their cumulant generating functions.

Every entry is a function of the family's shape parameters, in SciPy's order, for ``loc = 0`` and ``scale = 1``.
A side on which the support ends needs no entry, and whatever the entry says of it is ignored.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from gfgm_sim.margins.tails import Tail, Tails, power
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import EPS

_ERROR_OF_A_FORMULA = 2e-15
LIGHT = Tail()
SUBEXPONENTIAL = Tail(rate=0.0)
"""Every moment is finite, and the mgf is not."""


def _exponential(rate: float = 1.0, finite_at_rate: bool = False) -> Tail:
    return Tail(rate=rate, finite_at_rate=finite_at_rate)


def _stretched(exponent: float) -> Tail:
    """A tail like ``exp(-x ** exponent)``."""
    if exponent == 1:
        return _exponential()
    return LIGHT if exponent > 1 else SUBEXPONENTIAL


def _pareto_type(xi: float) -> Tail:
    return power(1 / xi) if xi > 0 else _exponential()


def _hyperbolic(p: float, rate: float) -> Tail:
    """A density like ``x ** (p - 1) * exp(-rate * x)``."""
    return _exponential(rate, finite_at_rate=p < 0) if rate > 0 else power(-p)


def _stable(alpha: float, beta: float) -> Tail:
    return LIGHT if alpha == 2 or beta == -1 else power(alpha)


def _pearson(skew: float) -> Tail:
    return _exponential(2 / skew) if skew > 0 else LIGHT


def _geometric(p: float) -> Tail:
    return _exponential(-math.log1p(-p)) if p < 1 else LIGHT


def _always(tail: Tail, names: str) -> dict[str, Callable[..., Tail]]:
    return dict.fromkeys(names.split(), lambda *shapes: tail)


# Families with one unbounded side, or with two of the same weight.
_ALIKE: dict[str, Callable[..., Tail]] = {
    **_always(LIGHT, "chi exponpow foldnorm gompertz halfnorm kstwobign maxwell nakagami norm powernorm rayleigh"),
    **_always(LIGHT, "rice skewnorm truncnorm poisson skellam"),
    **_always(SUBEXPONENTIAL, "gibrat johnsonsu lognorm powerlognorm"),
    **_always(_exponential(), "dgamma erlang expon gamma halflogistic hypsecant laplace logistic truncexpon"),
    **_always(_exponential(0.5), "chi2 ncx2 recipinvgauss"),
    **_always(power(1), "alpha cauchy foldcauchy halfcauchy skewcauchy"),
    **_always(power(0.5), "levy levy_l"),
    **dict.fromkeys(["dweibull", "gennorm", "halfgennorm", "weibull_max", "weibull_min"], _stretched),
    **dict.fromkeys(["fisk", "invgamma", "invweibull", "kappa3", "loglaplace", "lomax", "pareto", "t"], power),
    "betaprime": lambda a, b: power(b),
    "burr": lambda c, d: power(c),
    "burr12": lambda c, d: power(c * d),
    "dpareto_lognorm": lambda u, s, a, b: power(a),
    "exponweib": lambda a, c: _stretched(c),
    "f": lambda dfn, dfd: power(dfd / 2),
    "fatiguelife": lambda c: _exponential(0.5 / c**2),
    "genexpon": lambda a, b, c: _exponential(a + b),
    "gengamma": lambda a, c: _stretched(c) if c > 0 else power(-a * c),
    "geninvgauss": lambda p, b: _hyperbolic(p, b / 2),
    "genpareto": _pareto_type,
    "invgauss": lambda mu: _exponential(0.5 / mu**2, finite_at_rate=True),
    "mielke": lambda k, s: power(s),
    "ncf": lambda dfn, dfd, nc: power(dfd / 2),
    "nct": lambda df, nc: power(df),
    "rel_breitwigner": lambda rho: power(3),
    "studentized_range": lambda k, df: power(df),
    "truncweibull_min": lambda c, a, b: _stretched(c),
    "tukeylambda": lambda lam: _pareto_type(-lam),
    "wald": lambda: _exponential(0.5, finite_at_rate=True),
    "betanbinom": lambda n, a, b: power(a),
    "dlaplace": _exponential,
    "geom": _geometric,
    "logser": lambda p: _exponential(-math.log(p)),
    "nbinom": lambda n, p: _geometric(p),
    "planck": _exponential,
    "yulesimon": power,
    "zipf": lambda a: power(a - 1),
}
_UNLIKE: dict[str, Callable[..., Tails]] = {
    "crystalball": lambda beta, m: Tails(power(m - 1), LIGHT),
    "exponnorm": lambda k: Tails(LIGHT, _exponential(1 / k)),
    "genextreme": lambda c: Tails(_stretched(1 / c) if c > 0 else LIGHT, _pareto_type(-c)),
    "genhyperbolic": lambda p, a, b: Tails(_hyperbolic(p, a + b), _hyperbolic(p, a - b)),
    "genlogistic": lambda c: Tails(_exponential(c), _exponential()),
    "gumbel_l": lambda: Tails(_exponential(), LIGHT),
    "gumbel_r": lambda: Tails(LIGHT, _exponential()),
    "jf_skew_t": lambda a, b: Tails(power(2 * a), power(2 * b)),
    "landau": lambda: Tails(LIGHT, power(1)),
    "laplace_asymmetric": lambda kappa: Tails(_exponential(1 / kappa), _exponential(kappa)),
    "levy_stable": lambda alpha, beta: Tails(_stable(alpha, -beta), _stable(alpha, beta)),
    "loggamma": lambda c: Tails(_exponential(c), LIGHT),
    "moyal": lambda: Tails(LIGHT, _exponential(0.5)),
    "norminvgauss": lambda a, b: Tails(_hyperbolic(-0.5, a + b), _hyperbolic(-0.5, a - b)),
    "pearson3": lambda skew: Tails(_pearson(-skew), _pearson(skew)),
}


def _root(x: float) -> float:
    """The square root of a number that round-off may have left on either side of zero, at the tail's rate."""
    return math.sqrt(x) if x > _ERROR_OF_A_FORMULA else 0.0


def _inverse_gaussian(t: float, mu: float = 1.0) -> float:
    return 2 * mu * t / (1 + _root(1 - 2 * mu**2 * t))


def _gamma(t: float, a: float = 1.0) -> float:
    return -a * np.log1p(-t)


def _negative_binomial(t: float, n: float, p: float) -> float:
    return -n * np.log1p(-(1 - p) / p * np.expm1(t)) if p < 1 else 0.0


def _binomial(t: float, n: float, p: float) -> float:
    return n * (np.log1p(p * np.expm1(t)) if t < 1 else t + np.log(p + (1 - p) * np.exp(-t)))


# log E[exp(t X)], for positive t at which it is finite.
_CUMULANTS: dict[str, Callable[..., float]] = {
    **dict.fromkeys(["erlang", "expon", "gamma"], _gamma),
    **dict.fromkeys(["invgauss", "wald"], _inverse_gaussian),
    "chi2": lambda t, df: _gamma(2 * t, df / 2),
    "exponnorm": lambda t, k: t * t / 2 + _gamma(k * t),
    "gumbel_r": lambda t: special.gammaln(1 - t),
    "laplace": lambda t: _gamma(t * t),
    "logistic": lambda t: -np.log(np.sinc(t)),
    "ncx2": lambda t, df, nc: nc * t / (1 - 2 * t) + _gamma(2 * t, df / 2),
    "norm": lambda t: t * t / 2,
    "norminvgauss": lambda t, a, b: a * (_root(1 - (b / a) ** 2) - _root(1 - ((b + t) / a) ** 2)),
    "binom": _binomial,
    "geom": lambda t, p: t + _negative_binomial(t, 1, p),
    "logser": lambda t, p: np.log(np.log1p(-p * np.exp(t)) / np.log1p(-p)),
    "nbinom": _negative_binomial,
    "poisson": lambda t, mu: mu * np.expm1(t),
    "skellam": lambda t, mu1, mu2: mu1 * np.expm1(t) + mu2 * np.expm1(-t),
}


def is_stock(family: Any) -> bool:
    """Whether a classic family is SciPy's own: neither a subclass with the same name, nor one with other ends."""
    own = getattr(stats, str(getattr(family, "name", "")), None)
    return own is not None and type(own) is type(family) and (own.a, own.b) == (family.a, family.b)


def shape_names(family: Any) -> list[str]:
    """A classic family's shape parameters, in order."""
    return (family.shapes or "").replace(",", " ").split()


class Stock(NamedTuple):
    """A member of one of SciPy's own families."""

    name: str
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    def tails(self) -> Tails | None:
        if self.name in _ALIKE:
            left = right = _ALIKE[self.name](*self.shapes)
        elif self.name in _UNLIKE:
            left, right = _UNLIKE[self.name](*self.shapes)
        else:
            return None
        return Tails(left.scaled(self.scale), right.scaled(self.scale))

    def cumulant(self, gamma: float) -> Estimate | None:
        """``log E[exp(gamma X)]``, where there is a formula."""
        if self.name not in _CUMULANTS:
            return None
        value = self._cumulant(gamma)
        # Near the tail's rate, the last digit of gamma moves the value a long way.
        nudged = self._cumulant(gamma * (1 - 4 * EPS))
        return Estimate(value, abs(value - nudged) + 8 * EPS * abs(value))

    def _cumulant(self, gamma: float) -> float:
        with np.errstate(all="ignore"):
            return float(gamma * self.loc + _CUMULANTS[self.name](gamma * self.scale, *self.shapes))

    @property
    def exponential_rate(self) -> float | None:
        exponential = (self.name, self.shapes) in [("expon", ()), ("gamma", (1.0,))]
        return 1 / self.scale if exponential and self.loc == 0 else None
