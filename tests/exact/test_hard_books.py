"""Books on which lattices agree by accident, or on which the level falls on a flat stretch of the cdf."""

import warnings

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import book_of

SCENARIO = gs.Discrete([0, 1000], [0.995, 0.005])


def independent(*margins):
    return book_of(margins, B.independent([0.5] * len(margins)))


def figure(book, measure, **options):
    with warnings.catch_warnings(action="ignore", category=gs.ModelWarning):
        return gs.evaluate(book, measure, **options).isel(measure=0)


def assert_covers(result, truth, rtol=1e-5):
    assert abs(result["value"] - truth) <= result["error"] + 1e-14 * abs(truth)
    assert result["error"] <= rtol * abs(truth)


@pytest.mark.parametrize(("measure", "truth"), [("VaR 0.999", 1_000_045), ("ES 0.999", 1_000_047.5)])
def test_a_narrow_peak_at_the_end_of_the_support(measure, truth):
    assert_covers(figure(independent(gs.Discrete([0, 1e6], [0.99, 0.01]), stats.uniform(0, 50)), measure), truth)


def test_quantiles_of_unlike_sizes_in_one_call():
    book = independent(gs.Discrete([0, 1e8], [0.99, 0.01]), stats.uniform(0, 50))
    result = gs.evaluate(book, ["VaR 0.9", "VaR 0.999"])
    assert (abs(result["value"] - [50 * 0.9 / 0.99, 1e8 + 45]) <= result["error"]).all()


def test_shares_are_doubted_where_the_lattice_cannot_order_two_peaks():
    rare = [gs.Discrete([0, size], [0.999, 0.001]) for size in (1e8, 1e8 + 100)]
    result = figure(independent(*rare, stats.uniform(0, 50)), "ES 0.999", allocate=True)
    assert (abs(result["allocation"] - [1e5, 1e8 + 100, 25]) <= result["allocation_error"]).all()


@pytest.mark.parametrize("count", [1, 3, 12])
def test_a_flat_stretch_after_bounded_risks_gives_its_start(count):
    book = independent(gs.Discrete([0, 2 * count], [0.5, 0.5]), *[stats.uniform()] * count)
    result = figure(book, "VaR 0.5", allocate=True)
    assert result["value"] == count
    assert result["allocation"].values.tolist() == [0] + [1] * count


@pytest.mark.parametrize("law", [B.independent, B.comonotone])
@pytest.mark.parametrize("body", [stats.gamma(2), stats.expon(), stats.poisson(3), stats.weibull_min(0.8)])
def test_a_1_in_200_scenario_at_0_995(body, law):
    with pytest.warns(gs.ModelWarning, match="slightly different level"):
        result = gs.evaluate(book_of([body, SCENARIO], law([0.5, 0.5])), "VaR 0.995", allocate=True).isel(measure=0)
    assert_covers(result, 1000)
    assert (abs(result["allocation"] - [0, 1000]) <= result["allocation_error"]).all()


def test_a_light_tail_that_ends_before_the_scenario():
    assert figure(independent(stats.binom(100, 0.1), SCENARIO), "VaR 0.995")["value"] == 100


def balance(log_milder, log_worse, low, high):
    return optimize.brentq(lambda t: np.log(199) + log_milder(t) - log_worse(t), low, high, xtol=1e-12)


@pytest.mark.parametrize("body", [stats.lognorm(0.5, scale=10), stats.norm(100, 25), stats.lognorm(0.2, scale=100)])
def test_the_two_tails_decide_within_a_flat_stretch(body):
    truth = balance(body.logsf, lambda t: body.logcdf(t - 1000), max(1000 + 1e-9 + body.support()[0], 300), 1100)
    assert_covers(figure(independent(body, SCENARIO), "VaR 0.995"), truth, 1e-4)


def test_a_flat_stretch_after_many_risks():
    def log_gamma(*ends):
        return float(mpmath.log(mpmath.gammainc(200, *ends, regularized=True)))

    truth = balance(log_gamma, lambda t: log_gamma(0, t - 1000), 1001, 1100)
    assert_covers(figure(independent(SCENARIO, *[stats.gamma(2)] * 100), "VaR 0.995"), truth, 1e-3)


def test_a_scenario_of_uncertain_size():
    size, noise = stats.norm(1000, 30), stats.norm(100, 20)
    truth = balance(noise.logsf, stats.norm(1100, np.hypot(30, 20)).logcdf, 100, 1000)
    assert_covers(figure(independent(gs.ZeroInflated(size, 0.995), noise), "VaR 0.995"), truth, 1e-3)


def test_a_flat_stretch_between_the_states_of_a_large_book():
    """Given a common indicator at p = 1/2, each exponential is the least or the greatest of two."""
    d = 400
    phases = np.arange(4000)
    log_weights = stats.nbinom(d, 0.5).logpmf(phases)

    def log_high_cdf(t):
        return special.logsumexp(log_weights + np.log(special.gammainc(2 * d + phases, 2 * t) + 1e-320))

    truth = optimize.brentq(lambda t: stats.gamma(d, scale=0.5).logsf(t) - log_high_cdf(t), 250, 500)
    assert_covers(figure(book_of([stats.expon()] * d, B.comonotone([0.5] * d)), "VaR 0.5"), truth, 0.03)


def test_a_level_just_below_a_vast_scenario():
    book = independent(stats.gamma(2), gs.Discrete([0, 1e9], [0.995, 0.005]))
    with pytest.warns(gs.ModelWarning, match=r"1e\+09"):
        result = gs.evaluate(book, "VaR 0.99499")
    assert_covers(result, stats.gamma(2).ppf(0.99499 / 0.995))


def test_a_level_clear_of_the_scenario_needs_no_warning():
    assert_covers(gs.evaluate(independent(stats.gamma(2), SCENARIO), "VaR 0.99"), stats.gamma(2).ppf(0.99 / 0.995))


def test_a_lone_scenario_warns_too():
    with pytest.warns(gs.ModelWarning, match="slightly different level"):
        assert gs.evaluate(independent(SCENARIO), "VaR 0.995")["value"] == 0


def test_a_level_within_an_atom_among_continuous_values():
    book = independent(gs.Discrete([0, np.pi], [0.9, 0.1]), gs.ZeroInflated(stats.expon(), 0.8))
    with pytest.warns(gs.ModelWarning, match="shares of ES 0.95 are rough"):
        result = gs.evaluate(book, ["VaR 0.95", "ES 0.95"], allocate=True)
    assert result["value"][0] == np.pi
    assert result["allocation"][0].values.tolist() == [np.pi, 0]
    assert_covers(result.isel(measure=1), np.pi + (0.02 + 0.18 * np.exp(-np.pi)) / 0.05)
    assert gs.total(book).cdf(np.pi) == pytest.approx(0.98 - 0.18 * np.exp(-np.pi), abs=1e-5)


def test_a_vast_loss_takes_no_digits_from_a_listed_total():
    book = independent(gs.Discrete([0, np.e], [0.5, 0.5]), gs.Discrete([0, np.pi * 1e9], [0.999, 0.001]))
    assert gs.evaluate(book, "VaR 0.9")["value"] == np.e


@pytest.mark.parametrize("body", [stats.expon(), stats.gamma(0.3)])
def test_the_sf_where_a_scenario_begins(body):
    assert gs.total(independent(body, SCENARIO)).sf(1000) == pytest.approx(0.005, rel=1e-5)


def test_shortfall_from_a_flat_stretch():
    book = book_of([stats.uniform(0, 5e-6), gs.Discrete([0, 0.37], [1 - 1e-6, 1e-6])], B.independent([0.5, 0.01]), True)
    assert_covers(figure(book, ["ES 0.999999", "VaR 0.999999"], rtol=1e-3), 0.37 + 2.5e-6, 1e-3)


@pytest.mark.parametrize("survival", [False, True])
def test_the_sf_and_premiums_just_past_a_vast_scenario(survival):
    """Given the scenario, an FGM copula with theta 1 gives the other risk the cdf ``u - 0.999 u (1 - u)``."""
    book = book_of([gs.Discrete([0, 1e9], [0.999, 0.001]), stats.uniform()], B.comonotone([0.5, 0.5]), survival)
    u, total = np.array([0.25, 0.5]), gs.total(book)
    assert total.sf(1e9 + u) == pytest.approx(0.001 * (1 - u) * (1 + 0.999 * u), abs=1e-8)
    premiums = 0.001 * (1 - u) ** 2 * (1 / 2 + 0.999 * (1 + 2 * u) / 6)
    assert total.stop_loss(1e9 + u) == pytest.approx(premiums, abs=3e-9)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(gs.ModelWarning, match="level") as caught:
        gs.analyse(independent(SCENARIO, stats.gamma(2)), "VaR 0.995", draws=10_000, rng=1)
    assert {warning.filename for warning in caught} == {__file__}
