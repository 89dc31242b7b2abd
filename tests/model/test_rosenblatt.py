import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.bernoulli.own_laws import OnlyMixing
from tests.bernoulli.test_laws import LAWS


def by_atoms(law, survival, u):
    """The definition, summed over the outcomes."""
    support, weights = law.atoms()
    p, x = law.p, (1 - u if survival else u)[:, None]
    power = x ** (p / (1 - p))
    densities = np.where(support, (1 - power) / p, power / (1 - p))
    cdfs = np.where(support, x * (1 - (1 - p) * power) / p, x * power)
    before = np.cumprod(np.concatenate([np.ones_like(cdfs[..., :1]), densities[..., :-1]], axis=-1), axis=-1)
    with np.errstate(invalid="ignore"):  # NaN where the earlier values have no density.
        w = (weights @ (before * cdfs)) / (weights @ before)
    return 1 - w if survival else w


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
class TestEveryLaw:
    def test_it_is_the_sum_over_outcomes_even_on_the_edges(self, law, survival):
        u = np.random.default_rng(0).uniform(-0.3, 1.3, (200, 5)).clip(0, 1)
        w, expected = gs.GFGM(law, survival).rosenblatt(u), by_atoms(law, survival, u)
        is_defined, on_edge = ~np.isnan(expected), np.isin(u, [0, 1])
        assert_allclose(w[is_defined], expected[is_defined], atol=1e-12)
        assert_array_equal(w[on_edge], u[on_edge])
        assert ((w >= 0) & (w <= 1)).all()

    def test_the_inverse_undoes_it_in_both_tails(self, law, survival):
        copula, w = gs.GFGM(law, survival), np.random.default_rng(1).random((20, 5))
        w[0], w[1, 2], w[2, 1], w[3, 1] = 1e-100, 1e-12, 0, 1
        assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(w)), w, rtol=1e-9)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("name", ["dense", "exchangeable", "sectors", "mixture"])
def test_it_is_a_ratio_of_the_cdfs_derivatives(name, survival):
    copula, u, step = gs.GFGM(LAWS[name], survival), np.array([0.3, 0.8, 0.45, 0.6, 0.1]), 1e-4

    def cross_derivative(third):
        corners = [[u[0] + a, u[1] + b, third, 1, 1] for a in (step, -step) for b in (step, -step)]
        return copula.cdf(corners) @ [1, -1, -1, 1]

    assert copula.rosenblatt(u)[2] == pytest.approx(cross_derivative(u[2]) / cross_derivative(1), abs=1e-6)


def large_laws(d):
    p = np.linspace(0.2, 0.6, d)
    exchangeable = B.exchangeable(stats.betabinom(d, 1, 2).pmf(np.arange(d + 1)))
    return {
        "comonotone": B.comonotone(p),
        "exchangeable": exchangeable,
        "mixture": B.mixture([exchangeable, B.comonotone(p)], [0.5, 0.5]),
        "sectors": B.sectors(0.3, [str(j % 7) for j in range(d)], within=0.8, between=0.3),
        "tree": B.tree([0.4] * d, [(j, (j - 1) // 3, 0.9) for j in range(1, d)]).reordered(list(range(d))[::-1]),
    }


@pytest.mark.parametrize("name", large_laws(8))
def test_hundreds_of_risks_become_independent_but_not_under_another_law(name):
    copula = gs.GFGM(large_laws(200)[name], survival=True)
    draws = copula.sample(100, rng=3)

    def pvalue(w):
        scores = stats.norm.ppf(w)
        return min(stats.kstest(w.ravel(), "uniform").pvalue, stats.kstest(scores.sum(1) / 200**0.5, "norm").pvalue)

    assert pvalue(copula.rosenblatt(draws)) > 0.005
    assert pvalue(gs.GFGM(B.independent(copula.p)).rosenblatt(draws)) < 1e-4


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("p", [1e-12, 1e-3, 1 - 1e-3, 1 - 1e-12])
def test_the_filters_agree_at_extreme_p(p, survival):
    u = np.random.default_rng(3).choice([0, 1e-300, 1e-13, 0.3, 0.9, 1 - 1e-13, 1], (300, 4))
    atoms = B.comonotone([p] * 4)
    expected = gs.GFGM(atoms, survival).rosenblatt(u)
    for law in B.exchangeable([1 - p, 0, 0, 0, p]), OnlyMixing(atoms):
        assert_allclose(gs.GFGM(law, survival).rosenblatt(u), expected, atol=1e-9)
    sectors = B.sectors(p, list("abab"), within=1, between=0.5)
    for law in sectors, B.mixture([sectors, atoms], [0.3, 0.7]):
        by_mixing = gs.GFGM(OnlyMixing(law), survival).rosenblatt(u)
        assert_allclose(gs.GFGM(law, survival).rosenblatt(u), by_mixing, atol=1e-9)
    copula, w = gs.GFGM(atoms, survival), np.random.default_rng(4).random((20, 4))
    assert_allclose(copula.rosenblatt(copula.inverse_rosenblatt(w)), w, atol=1e-9)


def test_labelled_points_are_matched_by_name_and_shapes_are_kept():
    copula = gs.GFGM(B.comonotone({"fire": 0.2, "flood": 0.6}))
    frame = pd.DataFrame({"flood": [0.9, 0.2], "fire": [0.3, 0.5]})
    for method in copula.rosenblatt, copula.inverse_rosenblatt:
        assert_array_equal(method(frame), method([[0.3, 0.9], [0.5, 0.2]]))
        for shape in (2,), (0, 2), (3, 1, 2):
            assert method(np.full(shape, 0.5)).shape == shape
        with pytest.raises(gs.InputError, match=r"between 0 and 1; got 1\.5 for 'flood'"):
            method([[0.1, 0.2], [0.3, 1.5]])
