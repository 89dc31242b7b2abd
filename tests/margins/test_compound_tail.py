"""The far tail of a compound, against series and recursions that have no cancellation."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import book_of

TAILS = [1e-2, 1e-4, 1e-6, 1e-8, 1e-12]


def gamma_series(frequency, shape, tail):
    """The quantile with this tail, and the premium above it."""
    k = np.arange(1, 3 * frequency.mean() + 400)
    weights, shapes = frequency.pmf(k), shape * k
    at = optimize.brentq(lambda x: weights @ stats.gamma.sf(x, shapes) / tail - 1, 1e-3, 1e5)
    return at, weights @ (shapes * stats.gamma.sf(at, shapes + 1)) - at * tail


def check(margin, tail, quantile, premium, rtol):
    """The quantile, the premium above it and the shortfall lie within their errors, which are small."""
    found = float(margin.isf(tail))
    shortfall, blur = quantile + premium / tail, margin.blur(found)
    assert abs(found - quantile) <= blur <= rtol * shortfall
    above = margin.profile.stop_loss(found)
    assert abs(found + above.value / tail - shortfall) <= margin.blur(shortfall) + above.error / tail
    at_truth = margin.profile.stop_loss(quantile)
    assert abs(at_truth.value - premium) <= at_truth.error


@pytest.mark.parametrize(
    ("frequency", "shape"),
    [
        (stats.poisson(3), 1),
        (stats.poisson(20), 1),
        (stats.poisson(0.05), 0.4),
        (stats.poisson(2000), 2),
        (stats.nbinom(2.5, 0.2), 3),
        (stats.binom(12, 0.4), 1),
    ],
)
def test_gamma_claims_against_their_series(frequency, shape):
    margin = gs.Compound(frequency, stats.gamma(shape))
    for tail in TAILS:
        check(margin, tail, *gamma_series(frequency, shape, tail), 3e-5)


@pytest.mark.parametrize("claims", [3, 20])
def test_the_far_shortfall_of_exponential_claims(claims):
    quantile, premium = gamma_series(stats.poisson(claims), 1, 1e-8)
    book = book_of([gs.Compound(stats.poisson(claims), stats.expon())], B.independent([0.5]))
    result = gs.evaluate(book, gs.ES(1 - 1e-8))
    assert abs(result["value"].item() - quantile - premium / 1e-8) <= result["error"].item() < 2e-5 * quantile


def poisson_recursion(mean, claims, size):
    pmf = np.zeros(size)
    pmf[0] = np.exp(mean * (claims[0] - 1))
    weighted = (mean * np.arange(len(claims)) * claims)[:0:-1].copy()
    for s in range(1, size):
        reach = min(s, len(weighted))
        pmf[s] = weighted[len(weighted) - reach :] @ pmf[s - reach : s] / s
    return pmf


@pytest.mark.parametrize("severity", [stats.poisson(4), stats.geom(0.1), stats.zipf(7), stats.binom(1, 0.01, loc=1)])
def test_whole_claims_against_panjers_recursion(severity):
    margin, k = gs.Compound(stats.poisson(5), severity), np.arange(8000)
    pmf = poisson_recursion(5, severity.pmf(k), len(k))
    sf = np.cumsum(pmf[::-1])[::-1][1:]
    for tail in TAILS[:4]:
        at = np.argmax(sf <= tail)
        check(margin, tail, at, sf[at:].sum(), 1e-4)


def lognormal_premium(x):
    return np.exp(0.5) * special.ndtr(1 - np.log(x)) - x * special.ndtr(-np.log(x))


@pytest.mark.parametrize(
    ("severity", "premium"),
    [
        (stats.lomax(1.5), lambda x: 2 / np.sqrt(1 + x)),
        (stats.lomax(4), lambda x: (1 + x) ** -3 / 3),
        (stats.lognorm(1), lognormal_premium),
    ],
)
def test_up_to_two_heavy_claims_against_quadrature(severity, premium):
    def of_two(of_one, x):
        """Twice the expectation over the smaller claim, where that is below half of x."""
        logs = np.linspace(-30, np.log(x / 2), 4001)
        y = np.exp(logs)
        return 2 * integrate.simpson(y * severity.pdf(y) * of_one(x - y), x=logs)

    def sf(x):
        return severity.sf(x) / 2 + (of_two(severity.sf, x) + severity.sf(x / 2) ** 2) / 4

    margin = gs.Compound(stats.binom(2, 0.5), severity)
    for tail in TAILS:
        at = np.exp(optimize.brentq(lambda log_x, tail=tail: np.log(sf(np.exp(log_x)) / tail), 0, 25))
        both_large = 2 * severity.sf(at / 2) * premium(at / 2)
        check(margin, tail, at, premium(at) / 2 + (of_two(premium, at) + both_large) / 4, 5e-5)


def test_the_largest_float_lies_beyond_a_compound_of_small_claims():
    compound = gs.Compound(stats.poisson(2), stats.expon(scale=1e-3))
    assert compound.sf(np.finfo(float).max) == 0
