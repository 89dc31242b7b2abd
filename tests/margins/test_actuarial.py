import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.margins.families import FAMILIES
from tests.oracles import book_of, measure_of, value


@pytest.mark.parametrize("family", [name for name, forms in FAMILIES.items() if "mean sd" in forms])
def test_mean_with_sd_cv_or_variance(family):
    mean, sd = (0.3, 0.36) if family == "beta" else (10, 12)
    for spread in ({"sd": sd}, {"cv": 1.2}, {"variance": sd**2}):
        margin = gs.margin(family, mean=mean, **spread)
        assert (margin.mean(), margin.std()) == pytest.approx((mean, sd), rel=1e-7)


@pytest.mark.parametrize(
    ("family", "parameters", "mean"),
    [
        ("lognormal", {"mu": 1, "sigma": 2}, np.exp(3)),
        ("Log-Normal", {"median": 5, "sigma": 1}, 5 * np.exp(0.5)),
        ("gamma", {"shape": 3, "rate": 2}, 1.5),
        ("gamma", {"shape": 3, "scale": 2}, 6),
        ("pareto", {"shape": 3, "scale": 1}, 1.5),
        ("lomax", {"shape": 3, "scale": 1}, 0.5),
        ("generalized pareto", {"xi": 0.5, "scale": 2, "threshold": 10}, 14),
        ("weibull", {"shape": 0.5, "scale": 2}, 4),
        ("exponential", {"rate": 4}, 0.25),
        ("exponential", {"mean": 4, "no_loss": "3/4"}, 1),
        ("normal", {"mean": -4, "sd": 1}, -4),
        ("negative_binomial", {"n": 2, "prob": 0.2}, 8),
        ("poisson", {"mean": 3}, 3),
        ("scipy.gamma", {"a": 3, "loc": 1}, 4),
        ("nbinom", {"n": 2, "prob": 0.2}, 8),
    ],
)
def test_parameter_conventions(family, parameters, mean):
    assert gs.margin(family, **parameters).mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        ("lognormal", {"mean": 1, "sigma": 1}),
        ("lognormal", {"mean": 1, "sd": 1, "cv": 1}),
        ("lognormal", {"mu": 1e4, "sigma": 1}),
        ("gamma", {"shape": 1, "rate": 1, "scale": 1}),
        ("gamma", {"alpha": 1, "beta": 2}),
        ("lomax", {"mean": 1, "cv": 0.5}),
        ("normal", {"mean": -1, "cv": 0.5}),
        ("negative binomial", {"mean": 4, "variance": 3}),
        ("ttest_ind", {}),
        ("lognorm", {"scale": 1}),
    ],
)
def test_ambiguous_or_impossible_parameters_are_refused(family, parameters):
    with pytest.raises(gs.InputError):
        gs.margin(family, **parameters)


def panjer(frequency, claims, size):
    ratios = frequency.pmf([1, 2]) / frequency.pmf([0, 1])
    a, b = 2 * ratios[1] - ratios[0], 2 * (ratios[0] - ratios[1])
    claims, pmf = np.pad(claims, (0, size - len(claims))), np.zeros(size)
    pmf[0] = frequency.pmf(np.arange(500)) @ claims[0] ** np.arange(500)
    for s in range(1, size):
        k = np.arange(1, s + 1)
        pmf[s] = ((a + b * k / s) * claims[k]) @ pmf[s - k] / (1 - a * claims[0])
    return pmf


@pytest.mark.parametrize(
    "frequency", [stats.poisson(7), stats.poisson(1e-3), stats.nbinom(2.5, 0.3), stats.binom(12, 0.4)]
)
@pytest.mark.filterwarnings("ignore:VaR 0.999 is .* a slightly different level")
def test_compound_against_panjers_recursion(frequency):
    claims = np.array([0.1, 0.4, 0, 0.3, 0.15, 0.05])
    margin, pmf = (
        gs.Compound(frequency, gs.Discrete(np.arange(6) / 10, claims)),
        panjer(frequency, claims, 600).clip(min=0),
    )
    assert_allclose(margin.cdf(np.arange(600) / 10), np.cumsum(pmf), atol=1e-12)
    book = book_of([margin] * 2, B.independent([0.3, 0.6]))
    for measure in (gs.VaR(0.999), gs.ES(0.999), gs.Entropic(0.1)):
        assert value(book, measure) == pytest.approx(
            measure_of(np.convolve(pmf, pmf), measure, np.arange(1199) / 10), rel=1e-7
        )


@pytest.mark.parametrize("claims", [0.02, 3, 5000])
def test_compound_gamma_against_its_series(claims):
    k = np.arange(1, 12_000)
    weights = stats.poisson(2 * claims).pmf(k)
    at = optimize.brentq(lambda x: weights @ stats.gamma(2 * k).sf(x) - 0.01, 1e-3, 1e5)
    shortfall = weights @ (2 * k * stats.gamma(2 * k + 1).sf(at)) / 0.01
    margin = gs.Compound(stats.poisson(claims), stats.gamma(2))
    result = gs.evaluate(book_of([margin] * 2, B.independent([0.5] * 2)), ["VaR 0.99", "ES 0.99"])
    assert (abs(result["value"] - [at, shortfall]) <= result["error"]).all()
    assert (result["error"] < 2e-5 * result["value"]).all()


def test_compound_keeps_a_heavy_tail_and_knows_its_pole():
    heavy = gs.Compound(stats.poisson(20), stats.pareto(1.5))
    book = book_of([heavy], B.independent([0.5]))
    assert value(book, "mean") == pytest.approx(60, rel=1e-6)
    assert heavy.sf(1e12) == pytest.approx(20 * 1e-18, rel=0.01)
    assert value(book, "std") == np.inf
    # Geometric counts of exponential claims are an exponential of rate 1/2, or nothing.
    book = book_of([gs.Compound(stats.nbinom(1, 0.5), stats.expon())], B.independent([0.5]))
    assert value(book, "entropic 0.1") == pytest.approx(10 * np.log(0.5 + 0.5 / 0.8), rel=1e-6)
    assert value(book, "entropic 0.51") == np.inf
    book = book_of([gs.Compound(stats.poisson(3), stats.expon())], B.independent([0.3]))
    assert value(book, "entropic 0.4") == pytest.approx(5, rel=1e-6)


def test_actuarial_margins_have_bounds_that_simulation_attains():
    layered = gs.Compound(stats.poisson(2), gs.Layer(stats.lognorm(1), 0.5, 5))
    margins = [layered, gs.margin("gamma", mean=3, cv=1, no_loss=0.6), gs.Layer(stats.pareto(1.2), 2, 10)]
    bounds = gs.risk_bounds(margins, [0.3, 0.5, 0.6], "ES 0.95")
    assert bounds.lower.sharp
    for end, other in ((bounds.lower, bounds.upper), (bounds.upper, bounds.lower)):
        result = gs.simulate(book_of(margins, end.law), "ES 0.95", 400_000, rng=1)
        assert abs(result["value"] - end.value) < 4 * result["stderr"] < abs(result["value"] - other.value)


@pytest.mark.parametrize(
    "build",
    [
        lambda: gs.Compound(stats.randint(-1, 9), stats.expon()),
        lambda: gs.Compound(stats.expon(), stats.expon()),
        lambda: gs.Compound(stats.poisson(1), stats.norm()),
        lambda: gs.Layer(stats.expon(), -1, 1),
        lambda: gs.Layer(stats.expon(), 1, 0),
        lambda: gs.ZeroInflated(stats.expon(), 1),
    ],
)
def test_bad_terms_are_refused(build):
    with pytest.raises(gs.InputError):
        build()


@pytest.mark.parametrize(
    ("family", "parameters", "frozen"),
    [
        ("gamma", {"shape": 0.7, "rate": 4}, stats.gamma(0.7, scale=0.25)),
        ("lognormal", {"median": 3, "sigma": 2}, stats.lognorm(2, scale=3)),
        ("weibull", {"shape": 0.5, "scale": 2}, stats.weibull_min(0.5, scale=2)),
        ("lomax", {"shape": 1.5, "scale": 2}, stats.lomax(1.5, scale=2)),
        ("exponential", {"mean": 5}, stats.expon(scale=5)),
    ],
)
def test_a_named_family_is_the_same_margin_as_scipys(family, parameters, frozen):
    named = gs.margin(family, **parameters)
    first, second = gs.Portfolio([frozen, named], gs.GFGM(gs.bernoulli.independent([0.5, 0.5]))).margins
    assert first is second
    assert (repr(named), named.support, named.right_tail) == (repr(first), first.support, first.right_tail)
    assert named.scipy_source.ppf(0.9) == frozen.ppf(0.9)
