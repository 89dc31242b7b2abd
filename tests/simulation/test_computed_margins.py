"""A margin that states its own error passes it on to every figure, however many draws there are."""

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.model.measures import as_measure
from gfgm_sim.simulation.covers import ceded, net
from gfgm_sim.simulation.simulate import run_simulation

ERROR = 0.1
DRAWS = 100_000


@pytest.fixture
def book(monkeypatch):
    """A compound whose quantiles may all be off by ``ERROR``, beside a small exact risk."""
    margin = gs.Compound(stats.poisson(2.5), stats.expon(scale=0.7))
    monkeypatch.setattr(type(margin), "quantile_error", lambda self, cdf, *_, **__: np.full(np.shape(cdf), ERROR))
    return gs.Portfolio([margin, stats.uniform(scale=0.1)], gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))


def test_a_share_carries_the_error_of_its_own_margin(book):
    result = gs.simulate(book, ["mean", "ES 0.9"], DRAWS, rng=1, allocate=True)
    own, other = result["allocation_stderr"].values.T
    assert own == pytest.approx(ERROR, rel=0.1)
    assert (other < ERROR / 10).all()


@pytest.mark.parametrize(
    ("part", "least", "most"),
    [(net(2, 1, share=0.5), 0.9, 1.1), (ceded(0, share=0.5), 0.45, 0.55), (ceded(5, 2), 0.02, 0.2)],
    ids=["net", "quota share", "remote layer"],
)
def test_a_cover_carries_the_error_where_it_has_a_slope(book, part, least, most):
    """The mean moves by ``ERROR`` times the mean slope. The total lies in the remote layer with a chance of 3%."""
    mean = as_measure("mean")
    figure = run_simulation(book, [mean], DRAWS, rng=1, n_jobs=1, method="plain", of=part).reported(mean, "mean")
    assert least * ERROR < figure.error < most * ERROR
