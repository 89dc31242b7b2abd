import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.adapters import as_margin

HISTOGRAM = stats.rv_histogram(([1, 0, 0, 1, 0], [0, 1, 2, 3, 4, 5]), density=False)
MIXTURE = stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=5, b=6)], weights=[0.995, 0.005])


@pytest.mark.parametrize(
    ("source", "gaps", "level", "quantile"),
    [
        (HISTOGRAM, [[1, 3]], 0.5, 1),
        (HISTOGRAM(loc=1, scale=2), [[3, 7]], 0.75, 8),
        (MIXTURE, [[1, 5]], 0.995, 1),
        (gs.ZeroInflated(stats.pareto(2), 0.995), [[0, 1]], 0.995, 0),
        (gs.ZeroInflated(stats.uniform(-3, 1), 0.9), [[-2, 0]], 0.1, -2),
        (gs.ZeroInflated(HISTOGRAM(loc=-2), 0.5), [[-1, 0], [0, 1]], 0.75, 0),
        (gs.Layer(HISTOGRAM, 0.5, 2), [[0.5, 2]], 0.5, 0.5),
        (gs.Compound(stats.poisson(1), stats.uniform(2, 1)), [[0, 2], [3, 4]], np.exp(-1), 0),
        (gs.Compound(stats.binom(2, 0.5), stats.uniform(10, 1)), [[0, 10], [11, 20]], 0.25, 0),
        (stats.expon(), [], 0.5, np.log(2)),
    ],
)
def test_gaps_and_the_lower_quantile_on_them(source, gaps, level, quantile):
    margin = as_margin(source)
    assert_allclose(margin.gaps, np.reshape(gaps, (-1, 2)), atol=1e-12)
    assert margin.ppf(level) == pytest.approx(quantile, abs=1e-12)


def test_a_mixture_needs_no_search_of_scipys(monkeypatch):
    """In SciPy 1.15.0 that search raises for a mixture of uniforms."""
    for search in ("icdf", "iccdf"):
        monkeypatch.setattr(stats.Mixture, search, None)
    margin = as_margin(stats.Mixture([stats.Uniform(a=0, b=2), stats.Uniform(a=1, b=3)]))
    assert margin.ppf([1e-12, 0.125, 0.5, 0.875]) == pytest.approx([4e-12, 0.5, 1.5, 2.5], rel=1e-12, abs=0)
