import itertools

import numpy as np
import pytest
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim.analysis.vasicek import AsymptoticBook, basel_correlation


def loans(losses, pds, copula):
    return gs.Portfolio([gs.Discrete([0, x], [1 - pd, pd]) for x, pd in zip(losses, pds, strict=True)], copula)


@pytest.mark.parametrize(("pd", "stressed"), [(0.0003, 0.013774), (0.01, 0.140273), (0.2, 0.596384)])
def test_basels_stressed_pd(pd, stressed):
    book = loans([1], [pd], gs.Gaussian.one_factor(np.sqrt(basel_correlation(np.array([pd])))))
    assert AsymptoticBook.of(book).figure(gs.VaR(0.999)).value == pytest.approx(stressed, abs=1e-6)


def test_es_is_the_mean_of_the_vars_beyond_it():
    book = loans([5, 3, 2, 7, 1], [0.01, 0.2, 1, 0, 0.004], gs.Gaussian.one_factor([0.4, 0, 0.3, 0.3, 0.999]))
    limit = AsymptoticBook.of(book)
    mean, _ = integrate.quad(lambda level: limit.figure(gs.VaR(level)).value, 0.99, 1, points=[0.996])
    assert limit.figure(gs.ES(0.99)).value == pytest.approx(mean / 0.01, rel=1e-7)


@pytest.mark.parametrize(
    "copula",
    [gs.StudentT.one_factor([0.5, 0.5], 4), gs.Gaussian.one_factor([0.5, -0.5]), gs.Gumbel(2, 1.5)],
)
def test_other_copulas_have_no_such_formula(copula):
    assert AsymptoticBook.of(loans([1, 2], [0.1, 0.1], copula)) is None


def test_an_analysis_shows_what_granularity_costs():
    losses, pds = np.array([1, 2, 4]), np.array([0.05, 0.02, 0.1])
    book = loans(losses, pds, gs.Gaussian.one_factor([0.6] * 3))
    results = gs.analyse(book, ["VaR 0.99", "std"], 10_000, rng=1)

    def given(factor):
        return stats.norm.cdf((stats.norm.ppf(pds) + 0.6 * factor) / 0.8)

    factors, weights = np.polynomial.hermite_e.hermegauss(40)
    outcomes = sorted(itertools.product([0, 1], repeat=3), key=losses.dot)
    conditional = given(factors[:, None])
    chances = [weights @ np.where(each, conditional, 1 - conditional).prod(axis=1) for each in outcomes]
    var = losses @ outcomes[np.searchsorted(np.cumsum(chances) / weights.sum(), 0.99)]
    assert results["granularity"][0] == pytest.approx(var - losses @ given(stats.norm.ppf(0.99)))
    assert np.isnan(results["asymptotic"][1])
