"""Secondary uncertainty, against closed forms and plain draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gfgm_sim as gs
from gfgm_sim.margins.event_losses import Events, annual_loss


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(3)
    mean = rng.lognormal(10, 1.5, 200)
    return Events(
        rng.exponential(1.6 / 200, 200), mean, mean * rng.uniform(0.05, 1.5, 200), mean * rng.uniform(4, 50, 200)
    )


@pytest.fixture(scope="module")
def annual(events):
    return annual_loss(events)


def betas(events):
    ratio, variance = events.mean / events.exposure, (events.sd / events.exposure) ** 2
    a = ratio**2 * (1 - ratio) / variance - ratio
    return a, a * (1 - ratio) / ratio


def test_the_computed_law_has_the_closed_variance(events, annual):
    book = gs.Portfolio([annual], gs.GFGM(gs.bernoulli.independent([0.3])))
    result = gs.evaluate(book, ["mean", "std"])
    true = np.array([events.rate @ events.mean, np.sqrt(events.rate @ (events.mean**2 + events.sd**2))])
    assert (abs(result["value"] - true) <= result["error"]).all()
    assert (result["error"] < 1e-5 * true).all()


def test_one_event_s_loss_is_the_mixture_of_its_betas(events, annual):
    x = np.geomspace(100, events.exposure.max() / 3, 40)
    true = stats.beta.sf(x[:, None] / events.exposure, *betas(events)) @ events.rate / events.rate.sum()
    weight_in_a_sum = np.minimum(1, x / annual.severity.mean())
    assert_allclose(weight_in_a_sum * (annual.severity.sf(x) / true - 1), 0, atol=2e-6)


def test_the_tail_agrees_with_plain_draws_and_the_means_alone_do_not(events, annual):
    rng, years = np.random.default_rng(4), 500_000
    which = np.repeat(np.arange(200), rng.poisson(events.rate * years))
    a, b = betas(events)
    losses = events.exposure[which] * rng.beta(a[which], b[which])
    totals = np.bincount(rng.integers(years, size=len(which)), losses, years)
    tails = np.array([0.5, 0.1, 0.01, 0.001])

    def scores(margin):
        seen = (totals[:, None] > margin.isf(tails)).mean(axis=0)
        return abs(seen - tails) / np.sqrt(tails * (1 - tails) / years)

    assert scores(annual).max() < 3.5
    assert scores(annual_loss(events._replace(sd=0 * events.sd))).max() > 10


@pytest.mark.parametrize("sd", [0.001, 10, 40, 47])
def test_the_error_covers_betas_that_are_narrow_or_piled_up_at_the_exposure(sd):
    """An event this rare comes at most once, so the year's tail is the beta's."""
    rate = 1e-7
    event = Events(*np.array([[rate], [40], [sd], [100]]))
    margin, tails = annual_loss(event), np.array([0.5, 0.3, 0.2, 0.1, 0.03, 0.01])
    found = margin.isf(tails * rate)
    errors = np.array([margin.blur(x) for x in found])
    assert (abs(found - 100 * stats.beta.isf(tails, *betas(event))) <= errors).all()
    assert errors.max() < 0.02


@pytest.mark.parametrize("share_of_greatest_variance", [0.99, 0.9999])
def test_the_error_covers_the_flat_stretch_of_a_beta_that_is_nearly_all_or_nothing(share_of_greatest_variance):
    """Below the exposure, the n-fold convolutions of a beta's density are power series, which add up exactly."""
    rate, losses = 0.05, np.array([5.0, 30.0, 50.0, 80.0])
    event = Events(*np.array([[rate], [40], [np.sqrt(share_of_greatest_variance * 40 * 60)], [100]]))
    (a,), (b,) = betas(event)
    k = np.arange(150)
    # The Laplace transform of one claim's density is s^-a times a series in 1 / s, with these coefficients.
    claim = special.binom(k - b, k) * special.gamma(a + k) / special.beta(a, b)
    levels, series = np.full(len(losses), stats.poisson.pmf(0, rate)), 1.0 * (k == 0)
    for n in range(1, 10):
        series = np.convolve(series, claim)[: len(k)]
        cdf = (losses[:, None] / 100) ** (n * a + k) @ (series / special.gamma(n * a + k + 1))
        levels += stats.poisson.pmf(n, rate) * cdf
    margin = annual_loss(event)
    errors = np.array([margin.blur(x) for x in losses])
    assert (abs(margin.ppf(levels) - losses) <= errors).all()
    assert errors.max() < 1e-3
