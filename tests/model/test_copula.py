import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from tests.oracles import cube, generators, plain_uniforms, random_law

LAW = random_law([0.2, 0.5, 0.8], np.random.default_rng(3), vertices=2)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize(("theta", "centre"), [(1, 0.3125), (-1, 0.1875)])
def test_fgm_at_its_boundary(theta, centre, survival):
    copula = gs.GFGM(gs.bernoulli.from_nu("1/2", [theta]), survival)
    assert copula.cdf([0.5, 0.5]) == pytest.approx(centre)
    assert copula.pdf([0.1, 0.7]) == pytest.approx(1 + theta * 0.8 * -0.4)
    assert copula.spearman()[0, 1] == pytest.approx(theta / 3)
    assert copula.kendall()[0, 1] == pytest.approx(2 * theta / 9)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("law", [gs.bernoulli.comonotone([0.3, 0.6]), gs.bernoulli.min_convex(2, 0.5)])
def test_edges_of_the_cube(law, survival):
    copula, points = gs.GFGM(law, survival), [(0, 0), (0, 1), (1, 1), (1.5, 1.5)]
    assert_allclose(copula.cdf(points), [0, 0, 1, 1])
    assert np.isfinite(copula.pdf(points)).all()
    assert copula.pdf(points)[-1] == 0
    assert copula.logpdf([-0.1, 0.5]) == -np.inf


@given(generators, st.booleans())
def test_margins_are_uniform_and_boxes_have_mass(rng, survival):
    copula = gs.GFGM(random_law(rng.uniform(0.02, 0.98, 3), rng), survival)
    low, high = np.sort(rng.random((2, 3)), axis=0)
    assert_allclose(copula.cdf(np.where(np.eye(3), low, 1)), low)
    mass = (-1) ** (3 - cube(3).sum(axis=1)) @ copula.cdf(np.where(cube(3), high, low))
    assert mass >= -1e-15
    nodes, weights = np.polynomial.legendre.leggauss(40)
    grid = np.stack(np.meshgrid(*(low + (high - low) * (nodes[:, None] + 1) / 2).T, indexing="ij"), axis=-1)
    assert copula.pdf(grid) @ weights @ weights @ weights * np.prod((high - low) / 2) == pytest.approx(mass, abs=1e-6)


@pytest.mark.parametrize("survival", [False, True])
def test_draws_cdf_and_rank_correlations_match_the_plain_sampler(survival):
    copula, point = gs.GFGM(LAW, survival), [0.3, 0.2, 0.4]
    plain = plain_uniforms(LAW, survival, 400_000, np.random.default_rng(4))
    for draws in (plain, copula.sample(400_000, rng=4)):
        inside = int((draws <= point).all(axis=1).sum())
        assert stats.binomtest(inside, len(draws), copula.cdf(point)).pvalue > 1e-3
        assert stats.binomtest(inside, len(draws), gs.GFGM(LAW, not survival).cdf(point)).pvalue < 1e-3
        assert_allclose(np.corrcoef(draws.T), copula.spearman(), atol=0.006)
    assert stats.kendalltau(*plain[:, 1:].T).statistic == pytest.approx(copula.kendall()[1, 2], abs=0.004)


def test_log_density_survives_high_dimension():
    u = np.random.default_rng(5).random((3, 1000))
    binomial = gs.bernoulli.exchangeable(stats.binom(1000, 0.3).pmf(np.arange(1001)))
    assert_allclose(gs.GFGM(binomial).logpdf(u), 0, atol=1e-8)


def test_identical_risks_have_the_total_of_the_exchangeable_law_with_their_count():
    law = gs.bernoulli.from_atoms([[1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1]], [0.3, 0.3, 0.3, 0.1])
    margins = [gs.Discrete([0, 1, 3], [0.5, 0.3, 0.2])] * 4
    own, exchangeable, independent = (
        gs.total(gs.Portfolio(margins, gs.GFGM(each))).pmf(range(13))
        for each in (law, gs.bernoulli.symmetrize(law), gs.bernoulli.independent(law.p))
    )
    assert np.abs(own - exchangeable).max() < 1e-13
    assert np.abs(own - independent).max() > 1e-3
