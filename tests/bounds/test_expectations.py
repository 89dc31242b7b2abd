"""``E[phi(S)]`` for functions that jump, grow or are no functions of the total, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.exact.expectation.expectation import expectation
from tests.oracles import book_of

EXPON, GAMMA = [stats.expon()] * 3, stats.gamma(3)
RARE = gs.Discrete([0, math.pi], [0.7, 0.3])


def window(low, high):
    return lambda s: (s > low) & (s < high)


def butterfly(s):
    return np.maximum(1e-3 - np.abs(s - 3), 0) * 1e3


def two_paretos_above(t, shape):
    one = stats.pareto(shape)
    both = integrate.quad(lambda x: one.pdf(x) * one.sf(t - x), 1, t / 2, epsabs=0, epsrel=1e-12, limit=200)[0]
    return 2 * both + one.sf(t / 2) ** 2


@pytest.mark.parametrize(
    ("margins", "phi", "truth"),
    [
        (EXPON, window(3, 3.001), GAMMA.cdf(3.001) - GAMMA.cdf(3)),
        (EXPON, lambda s: s > 40, GAMMA.sf(40)),
        (EXPON, butterfly, 1e-3 * GAMMA.pdf(3)),
        (EXPON, np.log, 1.5 - np.euler_gamma),
        (EXPON, np.floor, GAMMA.sf(np.arange(1, 99)).sum()),
        (EXPON, lambda s: np.exp(0.9 * s), 1000),
        ([stats.expon()] * 20, lambda s: np.exp(0.3 * s), 0.7**-20),
        ([stats.norm()] * 3, lambda s: np.exp(-2 * s), math.exp(6)),
        ([stats.expon(scale=1e6)] * 2, lambda s: math.exp(5e-7 * s), 4),
        ([stats.poisson(3)] * 2, np.exp, math.exp(6 * (math.e - 1))),
        ([stats.pareto(1.2)] * 2, lambda s: s, 12),
        ([stats.pareto(3)] * 2, np.square, 10.5),
        ([stats.t(4)] * 2, np.square, 4),
        ([stats.lognorm(1)] * 2, np.square, 2 * math.e**2 + 2 * math.e),
        ([stats.pareto(1.1)] * 2, window(500, 501), two_paretos_above(500, 1.1) - two_paretos_above(501, 1.1)),
        ([RARE, gs.Layer(stats.expon(), 0, 1)], lambda s: abs(s - math.pi - 1) < 1e-9, 0.3 * math.exp(1e-9 - 1)),
    ],
)
def test_the_error_of_one_expectation_covers_and_is_small(margins, phi, truth):
    book = book_of(margins, B.independent([0.4] * len(margins)))
    value, error = expectation(book.risks, book.law, phi, rtol=1e-4)
    assert abs(value - truth) <= error <= 3e-4 * max(truth, 1e-3)


@pytest.mark.parametrize(
    ("margins", "phi", "survival", "lower", "upper"),
    [
        (EXPON, window(3, 3.01), True, 0.001498, 0.002482),
        ([stats.pareto(2.5)] * 3, lambda s: np.maximum(s - 10, 0), False, 0.11130, 0.14153),
    ],
)
def test_a_narrow_window_and_a_stop_loss_on_power_tails(margins, phi, survival, lower, upper):
    bounds = gs.expectation_bounds(margins, "1/2", phi, survival)
    assert [bounds.lower.sharp, bounds.upper.sharp] == [True, True]
    assert [bounds.lower.value, bounds.upper.value] == pytest.approx([lower, upper], rel=4e-4)


def test_an_exponential_has_the_bounds_of_the_entropic_measure():
    bounds, entropic = (
        gs.expectation_bounds(EXPON, "1/2", lambda s: np.exp(0.6 * s)),
        gs.risk_bounds(EXPON, "1/2", "entropic 0.6"),
    )
    assert bounds.upper.value == pytest.approx(24.2347, rel=1e-5)
    assert abs(bounds.lower.value - math.exp(0.6 * entropic.lower.value)) <= bounds.lower.error


@pytest.mark.parametrize("phi", [lambda x: x[0] * x[1], np.max, max, lambda x: x - x.mean(), np.cumsum, lambda x, y: x])
def test_a_function_of_the_vector_is_refused(phi):
    with pytest.raises(gs.InputError, match="phi takes the total"):
        gs.expectation_bounds(EXPON, "1/2", phi)


@pytest.mark.parametrize(
    ("margin", "phi"),
    [
        (stats.lognorm(0.25), lambda s: np.exp(0.1 * s)),
        (stats.lognorm(0.05), lambda s: math.exp(0.001 * s)),
        (stats.expon(), np.exp),
        (stats.expon(), lambda s: np.exp(1e-6 * s**2)),
        (stats.laplace(), lambda s: np.exp(-1.5 * s)),
        (stats.pareto(20), lambda s: s**20),
        (stats.cauchy(), lambda s: s),
    ],
)
def test_an_infinite_expectation_is_refused(margin, phi):
    with pytest.raises(gs.LimitError, match="cannot be finite"):
        gs.expectation_bounds([margin] * 3, "1/2", phi)


def test_a_function_of_which_nothing_was_seen_warns():
    with pytest.warns(gs.ModelWarning, match="same value"):
        gs.expectation_bounds(EXPON, "1/2", window(3, 3 + 1e-10))
