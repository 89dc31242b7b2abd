"""Tables that are filled from an outline, against quantiles that are computed one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.sampling import tables
from tests.oracles import book_of

SMOOTH = {
    "gamma": stats.gamma(7.3),
    "steep gamma": stats.gamma(0.2),
    "shifted gamma": stats.gamma(2, loc=100),
    "lognormal": stats.lognorm(3, scale=1e6),
    "pareto": stats.pareto(0.8),
    "beta": stats.beta(2, 5),
    "gains": stats.norm(-10),
}


def slight_kink(size):
    return stats.rv_histogram(([1, 1 + size], [1, 2, 3]), density=True).freeze()


ROUGH = {f"kink of {size}": slight_kink(size) for size in (1e-3, 1e-5, 1e-6, 1e-7)} | {
    "narrow bump": stats.Mixture([stats.Normal(mu=9), stats.Normal(mu=10, sigma=1e-3)], weights=[1 - 1e-5, 1e-5]),
    "far limit": gs.Layer(stats.expon(loc=1), 0, 15),
}


@pytest.mark.parametrize("name", SMOOTH | ROUGH)
def test_a_table_keeps_its_tolerance_everywhere(name):
    book = book_of([(SMOOTH | ROUGH)[name]], gs.bernoulli.independent([0.3]))
    rng = np.random.default_rng(1)
    tails = np.append(2 ** -rng.uniform(1, 29, 1000), rng.uniform(0, 0.5, 1000))
    words = np.ldexp(tails, 64).astype(np.uint64)
    words[::2] = ~words[::2]
    states = rng.integers(2, size=len(words), dtype=np.uint8)
    exact = tables.exact_values(book.risks.kinds[0], states, words)
    assert_allclose(book.sampler.look_up(book.sampler.risks.kind_of, states[None], words[None]), exact, rtol=1e-8)


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_margin_is_asked_for_few_quantiles(name, monkeypatch):
    book = book_of([SMOOTH[name]], gs.bernoulli.independent([0.3]))
    (margin,), asked = book.margins, []
    honest = margin.quantile
    monkeypatch.setattr(margin, "quantile", lambda cdf, sf: asked.append(len(cdf)) or honest(cdf, sf))
    book.sample(1, rng=1)
    assert 0 < sum(asked) < 500
