import numpy as np
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.fitting import models
from gfgm_sim.fitting.columns import read_table
from gfgm_sim.fitting.dense_likelihood import dense_likelihood
from gfgm_sim.fitting.ranks import Ranks
from tests.oracles import plain_uniforms


def loglik_outcome_by_outcome(data, weights, p, survival):
    """Each row's box has a probability in each state, from the cdf ``u^(1 / (1 - p))`` when off."""
    below, up_to = ((data[:, None] > data).mean(axis=1), (data[:, None] >= data).mean(axis=1))
    low, high = (1 - up_to, 1 - below) if survival else (below, up_to)
    off = (high ** (1 / (1 - p)) - low ** (1 / (1 - p))) / (high - low)
    on = (1 - (1 - p) * off) / p
    bits = np.arange(len(weights))[:, None, None] >> np.arange(len(p)) & 1
    return np.log(weights @ np.where(bits, on, off).prod(axis=-1)).sum()


@pytest.mark.parametrize(("d", "survival"), [(2, False), (5, True), (6, False)])
def test_the_value_and_its_slopes_are_those_of_the_plain_sum(d, survival):
    rng = np.random.default_rng(d)
    data, weights, p = rng.random((50, d)).round(1), rng.dirichlet(np.ones(2**d)), rng.uniform(0.1, 0.9, d)
    found = dense_likelihood(Ranks(read_table(data, spare_names=())), survival, free_p=True)(weights, p)
    assert found.value == pytest.approx(loglik_outcome_by_outcome(data, weights, p, survival), abs=1e-9)

    def slope(of_weights, of_p, step=1e-7):
        ends = [
            loglik_outcome_by_outcome(data, weights + h * of_weights, p + h * of_p, survival) for h in (step, -step)
        ]
        return (ends[0] - ends[1]) / (2 * step)

    assert_allclose(found.by_p, [slope(0, each) for each in np.eye(d)], rtol=1e-5, atol=1e-5)
    assert_allclose(found.by_weight, [slope(each, 0) for each in np.eye(2**d)], rtol=1e-5)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.filterwarnings("ignore:the rank correlation")
def test_the_shortcuts_of_the_search_lose_no_likelihood(monkeypatch, survival):
    data = plain_uniforms(B.comonotone([0.65] * 4), survival, 2000, np.random.default_rng(1))
    each_in_full = [gs.fit(data, survival=side, measures="mean").loglik for side in (False, True)]
    monkeypatch.setattr(models, "_PILOT_CELLS", 2**12)
    found = gs.fit(data, measures="mean")
    assert found.copula.survival == survival
    assert found.loglik > max(each_in_full) - 0.5 > min(each_in_full) + 10
