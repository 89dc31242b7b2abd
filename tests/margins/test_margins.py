import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.event_losses import Events, annual_loss
from gfgm_sim.margins.exceedance import ExceedanceCurve
from gfgm_sim.margins.split import GFGMSplit
from tests.oracles import book_of, value

# Each margin with its mean and standard deviation from a closed form.
SCIPY = [
    stats.expon(scale=10),
    stats.gamma(148),
    stats.gamma(0.2),
    stats.lognorm(0.19, scale=0.066),
    stats.lognorm(1),
    stats.pareto(4.5),
    stats.norm(-3, 2),
    stats.t(5),
    stats.laplace(1),
    stats.triang(0.3),
    stats.beta(0.5, 0.5),
    stats.invgauss(0.15),
    stats.exponnorm(1.5),
    stats.poisson(4),
    stats.nbinom(3, 0.2),
    stats.skellam(3, 5),
    stats.zipf(6),
    stats.rv_discrete(values=([1, 4, 9], [0.5, 0.3, 0.2])),
]
MARGINS = [(margin, margin.mean(), margin.std()) for margin in SCIPY] + [
    (stats.Normal(mu=5, sigma=2), 5, 2),
    (stats.Uniform(a=0, b=12) + 1, 7, 12**0.5),
    (stats.Mixture([stats.Normal(mu=-3), stats.Normal(mu=3)]), 0, 10**0.5),
    (gs.Discrete([0.1, -0.2], [0.5, 0.5]), -0.05, 0.15),
    (gs.Empirical([np.pi, 0, 0, np.e]), (np.pi + np.e) / 4, np.std([np.pi, 0, 0, np.e])),
    (gs.Layer(stats.uniform(0, 10), 4, 2), 1, (28 / 15 - 1) ** 0.5),
    (gs.Layer(stats.expon(), 2), np.exp(-2), (2 * np.exp(-2) - np.exp(-4)) ** 0.5),
    (gs.Layer(gs.Discrete([0.5, 1.1, 7], [0.5, 0.25, 0.25]), 1, 0.3), 0.1, 0.015**0.5),
    (gs.ZeroInflated(stats.expon(), 0.75), 0.25, (0.5 - 0.0625) ** 0.5),
    (gs.ZeroInflated(stats.norm(), 0.75), 0, 0.5),
    (gs.Compound(stats.poisson(3), stats.gamma(2, scale=5)), 30, 450**0.5),
    (gs.Compound(stats.binom(4, 0.5), gs.Discrete([1, 3], [0.5, 0.5])), 4, 6**0.5),
    (gs.Compound(stats.nbinom(2, 0.5), gs.Layer(stats.uniform(0, 10), 4, 2)), 2, (56 / 15 + 2) ** 0.5),
    (ExceedanceCurve(np.array([2.0, 60.0]), np.exp([-1.0, -30.0])), 2, 2),  # Nothing leans on what follows it.
    (annual_loss(Events(*np.array([[2.0], [30.0], [40.0], [1000.0]]))), 60, 5000**0.5),
    (1.1 * gs.Compound(stats.binom(4, 0.5), gs.Discrete([1, 3], [0.5, 0.5])) - 30, -25.6, 1.1 * 6**0.5),
    (5 - gs.ZeroInflated(stats.expon(), 0.75) / 2, 4.875, (0.5 - 0.0625) ** 0.5 / 2),
    (-as_margin(stats.poisson(4)), -4, 2),
    (
        gs.Mixture([stats.expon(), stats.uniform(-4, 2), gs.Discrete([2], [1])], [0.5, 0.25, 0.25]),
        0.25,
        (13 / 3 - 1 / 16) ** 0.5,
    ),
    (gs.Compound(gs.Discrete([0, 1, 4], [0.5, 0.25, 0.25]), stats.expon()), 1.25, (1.25 + 2.6875) ** 0.5),
    (gs.Compound(gs.ZeroInflated(stats.poisson(2), 0.5), gs.Discrete([1, 3], [0.5, 0.5])), 2, 3),
]
# Converted once, so that every test finds the margin's tables made.
CASES = [(as_margin(source), mean, std) for source, mean, std in MARGINS]
every_margin = pytest.mark.parametrize(("margin", "mean", "std"), CASES, ids=[repr(margin) for margin, *_ in CASES])


@every_margin
@pytest.mark.parametrize(("p", "survival"), [(0.3, False), (0.8, True), (1e-6, True), (1 - 1e-6, False)])
def test_the_split_keeps_the_margin(margin, mean, std, p, survival):
    result = gs.evaluate(book_of([margin], gs.bernoulli.independent([p]), survival), ["mean", "std"])
    assert_allclose(result["value"], [mean, std], rtol=1e-6, atol=1e-9)
    assert (abs(result["value"] - [mean, std]) <= result["error"] + 1e-13 * std).all()


@every_margin
def test_simulation_agrees_with_exact_results(margin, mean, std):
    book = book_of([margin, margin, stats.uniform(0, std)], gs.bernoulli.comonotone([0.3, 0.6, 0.6]), True)
    assert gs.validate(book, ["VaR 0.3", "VaR 0.95", "ES 0.95", "mean"], 200_000, rng=6)["passed"]


@pytest.mark.parametrize("p", [1e-6, 0.3, 1 - 1e-6])
def test_the_split_keeps_its_digits(p):
    small = np.array([1e-200, 1e-30, 1e-12, 1e-7, 1e-3, 0.02, 0.4])
    cdf, sf = np.append(small, 1 - small[1:]), np.append(1 - small, small[1:])
    split = GFGMSplit(p, survival=False)
    below, above = split.tails(cdf, sf)
    with mpmath.workdps(120):
        share = mpmath.mpf(p)
        levels = [mpmath.mpf(u) if u < v else 1 - mpmath.mpf(v) for u, v in zip(cdf, sf, strict=True)]
        exact = [(u - (1 - share) * u ** (1 / (1 - share))) / share for u in levels]
        assert_allclose(below[1], [float(each) for each in exact], rtol=1e-12)
        assert_allclose(above[1], [float(1 - each) for each in exact], rtol=1e-12)
    assert_allclose(split.levels(1, below[1], above[1]), [cdf, sf], rtol=1e-10)


@pytest.mark.parametrize(
    ("margin", "measure", "expected"),
    [
        (stats.pareto(0.8), "ES 0.9", np.inf),
        (stats.pareto(1), "mean", np.inf),
        (stats.pareto(0.8), "VaR 0.9", 10**1.25),
        (stats.pareto(1.01), "mean", 101),
        (stats.pareto(1.01), "ES 0.9", 101 * 10 ** (1 / 1.01)),
        (stats.pareto(1.5), "std", np.inf),
        (stats.t(2), "std", np.inf),
        (stats.levy_l(), "mean", -np.inf),
        (stats.zipf(2), "mean", np.inf),
        (stats.lognorm(0.1), "entropic 1e-9", np.inf),
        (stats.weibull_min(0.99), "entropic 0.001", np.inf),
        (stats.expon(), "entropic 1", np.inf),
        (stats.expon(), "entropic 0.999", -np.log(0.001) / 0.999),
        (stats.gamma(3), "entropic 0.9", -3 * np.log(0.1) / 0.9),
        (stats.gamma(3), "entropic 1.01", np.inf),
        (stats.norm(), "entropic 10", 5),
        (stats.poisson(3), "entropic 2", 3 * np.expm1(2) / 2),
        (stats.geom(0.5), "entropic 0.7", np.inf),
    ],
)
def test_infinite_measures_are_inf_and_their_neighbours_right(margin, measure, expected):
    assert value(book_of([margin], gs.bernoulli.independent([0.4])), measure) == pytest.approx(expected, rel=1e-5)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="SciPy is older than 1.16")
def test_new_discrete_classes_equal_the_classic_ones():
    new, old = stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3)
    assert as_margin(new).cdf(3.5) == pytest.approx(old.cdf(3.5))
    results = [
        gs.evaluate(book_of([m] * 2, gs.bernoulli.comonotone([0.3] * 2)), ["VaR 0.9", "ES 0.9"]) for m in (new, old)
    ]
    assert_allclose(results[0]["value"], results[1]["value"])


def test_equal_margins_are_one_kind_and_keep_their_names():
    margins = {"a": stats.gamma(2, scale=3), "b": stats.gamma(a=2.0, scale=3), "c": stats.gamma(2, scale=4)}
    book = book_of(margins, gs.bernoulli.independent([0.5] * 3))
    assert book.margins["a"] is book.margins[1] is not book.margins["c"]
    assert gs.Portfolio(book.margins, book.copula).names == ("a", "b", "c")


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (stats.gamma, "parameters"),
        (stats.gamma(-1), "does not allow"),
        ([1, 2], "Empirical"),
        (stats.norm([0, 1]), "arrays"),
    ],
)
def test_bad_margins_are_refused(margin, message):
    with pytest.raises(gs.InputError, match=message):
        book_of([margin], gs.bernoulli.independent([0.5]))


def test_labelled_values_and_probabilities_are_matched_by_name():
    values, chances = pd.Series({"calm": 0, "storm": 100}), pd.Series({"storm": 0.1, "calm": 0.9})
    assert gs.Discrete(values, chances).mean() == pytest.approx(10)
