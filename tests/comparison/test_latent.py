import math

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.comparison.latent import latent_correlations

LOGNORMALS = [stats.lognorm(0.5), stats.lognorm(1)]


def pair(value):
    return [[1, value], [value, 1]]


@pytest.mark.parametrize(("coefficient", "of"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)])
def test_draws_have_the_stated_rank_correlation(coefficient, of):
    draws = gs.StudentT(latent_correlations(pair(0.6), coefficient, LOGNORMALS, 2), 2).sample(100_000, rng=1)
    assert of(*draws.T).statistic == pytest.approx(0.6, abs=0.008)


@pytest.mark.parametrize(("df", "tolerance"), [(math.inf, 1e-5), (3000, 2e-4)])
def test_pearson_of_lognormals(df, tolerance):
    closed_form = math.log1p(0.5 * math.sqrt(math.expm1(0.25) * math.expm1(1))) / 0.5
    assert latent_correlations(pair(0.5), "pearson", LOGNORMALS, df)[0, 1] == pytest.approx(closed_form, abs=tolerance)


@pytest.mark.parametrize(("margins", "cause"), [(LOGNORMALS, "allow only"), ([stats.pareto(2)] * 2, "variance is inf")])
def test_a_pearson_correlation_that_the_margins_cannot_have_is_refused(margins, cause):
    with pytest.raises(gs.InputError, match=cause):
        latent_correlations(pair(-0.9), "pearson", margins)


def test_like_loans_can_have_a_pearson_correlation_of_one():
    assert latent_correlations(pair(1), "pearson", [gs.Discrete([0, 1], [0.9, 0.1])] * 2)[0, 1] > 0.9999


def test_the_nearest_matrix_of_highams_example():
    with pytest.warns(gs.ModelWarning, match="0.528 away"):
        nearest = latent_correlations([[1, 1, 0], [1, 1, 1], [0, 1, 1]], "latent", [stats.norm()] * 3)
    assert nearest[np.triu_indices(3, 1)] == pytest.approx([0.7607, 0.1573, 0.7607], abs=1e-4)
