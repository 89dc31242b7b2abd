"""An order, an infinity or a limit is claimed where it holds, and only there."""

import math

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.bounds.any_copula.envelope import Envelope
from tests.oracles import book_of

INF = math.inf


def lognormal(sigma):
    return stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2))


def pair(margin):
    return book_of([margin] * 2, B.independent([0.5] * 2))


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        (stats.pareto(5, scale=0.8), stats.expon(), "incomparable"),
        (lognormal(0.2), stats.expon(), "incomparable"),
        (lognormal(0.1), stats.weibull_min(0.9, scale=1 / math.gamma(1 + 1 / 0.9)), "incomparable"),
        (stats.norm(1, 0.05), stats.uniform(0, 2), "incomparable"),
        (stats.gamma(20, scale=0.05), lognormal(0.8), "incomparable"),  # They cross next to 0.
        (stats.expon(), stats.lomax(5, scale=4), "smaller"),
        (lognormal(0.3), lognormal(0.5), "smaller"),
        (stats.gamma(2, scale=0.5), stats.expon(), "smaller"),
        (stats.norm(1, 2), stats.norm(1, 1), "larger"),
    ],
)
def test_the_convex_order_looks_beyond_the_grid(first, second, order):
    assert gs.convex_order(pair(first), pair(second)) == order


@pytest.mark.parametrize("margin", [stats.lognorm(0.5), stats.pareto(3), stats.uniform(1, 2)])
def test_more_dependence_is_still_larger(margin):
    assert gs.convex_order(pair(margin), book_of([margin] * 2, B.comonotone([0.5] * 2))) == "smaller"


@pytest.mark.parametrize(
    ("margins", "measure", "lower"),
    [
        ([stats.t(2)] * 2, "std", 0),
        ([stats.laplace()] * 2, "entropic 1", 0),
        ([stats.t(5)] * 2, "entropic 1", 0),
        ([stats.t(2), stats.norm()], "std", INF),
        ([stats.pareto(2)] * 2, "std", INF),
        ([stats.expon()] * 2, "entropic 1", INF),
        ([stats.lognorm(1), stats.laplace()], "entropic 1", INF),
        ([stats.cauchy(), stats.norm()], "ES 0.9", INF),
    ],
)
def test_the_envelope_is_infinite_only_where_no_gains_can_offset_the_losses(margins, measure, lower):
    assert gs.risk_bounds(margins, 0.5, measure).envelope == pytest.approx((lower, INF), abs=1e-9)


def simulated(margin, correlation, measure):
    book = gs.Portfolio([margin] * 2, gs.Gaussian([[1, correlation], [correlation, 1]]))
    return gs.simulate(book, measure, 200_000, rng=1)["value"].item()


@pytest.mark.parametrize(
    ("margin", "correlation", "measure", "truth"),
    [(stats.laplace(), -0.9, "entropic 1", 0.22755), (stats.t(2), -1, "std", 0), (stats.cauchy(), -1, "ES 0.9", 0)],
)
def test_a_simulated_measure_that_gains_offset_is_estimated(margin, correlation, measure, truth):
    with pytest.warns(gs.ModelWarning, match="may be infinite"):
        assert simulated(margin, correlation, measure) == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(
    ("margin", "correlation", "measure"),
    [(stats.laplace(), 0.2, "entropic 1"), (stats.expon(), -0.9, "entropic 1"), (stats.t(2), -0.5, "std")],
)
def test_a_simulated_measure_that_nothing_offsets_is_infinite(margin, correlation, measure):
    with pytest.warns(gs.ModelWarning, match="is infinite for these margins"):
        assert simulated(margin, correlation, measure) == INF


@pytest.mark.parametrize("tail", [0.016, 0.0007, 0.31, 0.8])
def test_the_envelope_of_a_distortion_with_a_jump_holds_its_quantile(tail):
    risks = book_of([stats.expon(), stats.uniform(0, 1e-4)], B.independent([0.5] * 2)).risks
    lower, upper = Envelope(risks).distorted(gs.Distortion(lambda s: 1.0 * (s > tail), "step"))
    quantile = -math.log(tail)
    assert quantile - 1e-4 < lower <= quantile < quantile + 1e-4 <= upper < quantile + 2e-4


def test_a_distortion_is_concave_only_if_it_is_so_far_out_too():
    assert gs.Distortion(lambda s: 1 - (1 - s) ** 2, "dual").is_concave
    assert not gs.Distortion(lambda s: np.sqrt(s) * (s > 1e-12), "cut").is_concave
