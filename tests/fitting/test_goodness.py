import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gfgm_sim as gs
from gfgm_sim.fitting.columns import Table
from gfgm_sim.fitting.goodness import bootstrap, distance_from_independence
from gfgm_sim.fitting.models import Model
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.model.rosenblatt import Boxes, transform_boxes

COPULA = gs.GFGM(gs.bernoulli.comonotone([0.6, 0.6]), survival=True)


def with_zeros(u):
    return np.maximum(u - [0.5, 0.2], 0)


def test_the_distance_is_the_integral_that_defines_it():
    corners = np.sort(np.random.default_rng(0).random((2, 12, 2)), axis=0)
    corners[:, 1] = corners[:, 0]
    low, high = corners[..., None]
    grid = (np.arange(1000) + 0.5) / 1000
    cdfs = ((grid - low) / (high - low)).clip(0, 1)
    gaps = cdfs[:, 0].T @ cdfs[:, 1] / 12 - np.outer(grid, grid)
    assert distance_from_independence(Boxes(*corners)) == pytest.approx(12 * (gaps**2).mean(), rel=1e-4)


def test_on_points_it_is_the_usual_statistic():
    w = np.random.default_rng(1).random((30, 3))
    expected = 30 / 27 - (1 - w**2).prod(1).sum() / 4 + (1 - np.maximum(w[:, None], w)).prod(2).sum() / 30
    assert distance_from_independence(Boxes(w, w)) == pytest.approx(expected)


def test_a_box_is_transformed_given_the_earlier_intervals():
    low, high = transform_boxes(COPULA.law, True, Boxes(np.array([[0.2, 0.3]]), np.array([[0.7, 0.9]])))
    given_first = (COPULA.cdf([[0.7, 0.3], [0.7, 0.9]]) - COPULA.cdf([[0.2, 0.3], [0.2, 0.9]])) / 0.5
    assert_allclose([low[0], high[0]], np.column_stack([[0.2, 0.7], given_first]))


def test_every_sample_is_fitted_anew_and_has_the_datas_ties():
    losses, seen = with_zeros(COPULA.sample(50, rng=2)), []

    def refit(ranks):
        seen.append(ranks.losses)
        return Model("dense", COPULA.law, True, 0.0, 0)

    bootstrap(Ranks(Table(["a", "b"], losses)), COPULA, refit, 3, rng=0, n_jobs=1)
    assert len({sample.tobytes() for sample in seen}) == 3
    for sample in seen:
        assert_array_equal(np.sort(sample, axis=0), np.sort(losses, axis=0))


@pytest.mark.filterwarnings("ignore:the rank correlation")  # The wrong model earns it.
@pytest.mark.parametrize("observe", [np.asarray, with_zeros])
def test_it_accepts_the_family_and_rejects_one_with_the_wrong_orientation(observe):
    data = observe(gs.GFGM(gs.bernoulli.comonotone([0.85, 0.85])).sample(1000, rng=4))
    assert gs.fit(data, 0.85, False, measures="mean").goodness(19, rng=0).pvalue > 0.1
    assert gs.fit(data, 0.85, True, measures="mean").goodness(19, rng=0).pvalue == 1 / 20


def test_the_seed_alone_decides_the_result():
    found = gs.fit(COPULA.sample(100, rng=4), 0.6, True, measures="mean")
    alone = found.goodness(6, rng=5)
    with joblib.parallel_config("threading"):
        shared = found.goodness(6, rng=alone.seed, n_jobs=2)
    assert shared == alone
    assert_array_equal(shared.replicates, alone.replicates)
    assert not np.isin(found.goodness(6, rng=6).replicates, alone.replicates).any()
    with pytest.raises(gs.InputError, match="n must"):
        found.goodness(0)
