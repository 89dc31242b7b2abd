"""Expectations, densities and variances of margins and totals, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs


def independent_total(*margins):
    return gs.total(gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([0.3] * len(margins)))))


def held(law):
    return gs.Portfolio([law], gs.GFGM(gs.bernoulli.independent([0.5]))).risks.margins[0]


def slope(law, x):
    return gs.Margin.pdf(held(law), x)


@pytest.mark.parametrize(
    "law", [stats.norm(1e3), stats.gamma(0.5), stats.lognorm(2), stats.pareto(1.5), stats.triang(0.5), stats.laplace()]
)
def test_the_pdf_of_a_margin(law):
    x = np.append(law.ppf([1e-4, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6]), [-5, np.inf])
    for found in held(law).pdf(x), slope(law, x):
        assert found == pytest.approx(law.pdf(x), rel=1e-6, abs=0)


def test_the_pdf_at_an_end():
    assert slope(stats.uniform(0, 2), [0, 2]) == pytest.approx(0.5)
    assert slope(stats.expon(), 0) == pytest.approx(1)
    assert slope(stats.weibull_min(1.5), 0) == slope(stats.beta(2, 2), 1) == slope(stats.lognorm(1), 0) == 0
    with pytest.raises(gs.LimitError, match="may be infinite"):
        slope(stats.gamma(0.5), 0)


def test_atoms_have_no_pdf():
    coin = gs.Discrete([0, 1], [0.5, 0.5])
    for law in coin, gs.ZeroInflated(stats.expon(), 0.5), independent_total(coin, coin):
        with pytest.raises(gs.InputError, match="no pdf"):
            law.pdf(1)


def test_expectations_under_a_margin():
    margin = held(stats.expon(scale=2))
    assert margin.var() == pytest.approx(4)
    assert margin.expect(np.cos) == pytest.approx(1 / 5, abs=1e-5)
    assert margin.expect(lambda x: x > 3) == pytest.approx(np.exp(-1.5), rel=1e-5)
    with pytest.raises(gs.LimitError, match="cannot be finite"):
        margin.expect(np.exp)


def test_a_total_of_gammas():
    total, x = independent_total(stats.gamma(2), stats.gamma(3)), [-1, 1, 4, 12]
    assert total.pdf(x) == pytest.approx(stats.gamma(5).pdf(x), rel=1e-5)
    assert total.var() == pytest.approx(5)
    assert total.expect(lambda s: s**3) == pytest.approx(5 * 6 * 7, rel=1e-5)
    with pytest.raises(gs.InputError, match="mixed Erlang"):
        total.erlang_weights()


def test_the_pdf_of_a_normal_and_a_coin():
    total, x = independent_total(stats.norm(), gs.Discrete([0, np.pi], [0.5, 0.5])), np.array([0, 1.3, 4])
    assert total.pdf(x) == pytest.approx((stats.norm.pdf(x) + stats.norm.pdf(x - np.pi)) / 2, rel=1e-5)


def test_erlang_weights():
    copula = gs.GFGM(gs.bernoulli.independent([0.3, 0.3]), survival=True)
    total = gs.total(gs.Portfolio([stats.expon(), stats.expon(scale=0.5)], copula))
    rate, weights = total.erlang_weights()
    density = 2 * (np.exp(-1.5) - np.exp(-3))
    assert weights[1:] @ stats.gamma.pdf(1.5, np.arange(1, len(weights)), scale=1 / rate) == pytest.approx(density)
    assert total.pdf(1.5) == pytest.approx(density)


def test_a_users_class_keeps_its_own_names():
    class Density:
        def pdf(self, x):
            return "own"

    class Uniform(gs.Margin, Density):
        support = (0, 1)

        def __init__(self):
            self.var = 0.99

        def cdf_and_sf(self, x):
            return x.clip(0, 1), 1 - x.clip(0, 1)

        def quantile(self, cdf, sf):
            return cdf

    margin = Uniform()
    assert (margin.var, margin.pdf(0)) == (0.99, "own")
    assert margin.expect(np.square) == pytest.approx(1 / 3, rel=1e-5)


def test_scipys_formula_serves_where_a_slope_would_not():
    for law in stats.norm(1e6), stats.Normal(mu=1e6), stats.Mixture([stats.Normal(mu=1e6)] * 2):
        assert held(law).pdf(1e6) == pytest.approx((2 * np.pi) ** -0.5)
    assert gs.margin("gamma", shape=0.5, scale=1).pdf(0) == np.inf
