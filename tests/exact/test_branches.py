"""Books that no one lattice both spans and resolves, and that are taken apart by the outcomes of some risks."""

import numpy as np
import pytest
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B


def independent(*margins):
    return gs.Portfolio(list(margins), gs.GFGM(B.independent([0.5] * len(margins))))


def assert_close(result, truth):
    assert abs(result["value"].item() - truth) <= result["error"].item() <= 1e-5 * truth


def test_var_just_past_a_vast_scenario():
    book = independent(*[stats.gamma(0.1)] * 100, gs.Discrete([0, 1e6], [0.995, 0.005]))
    with pytest.warns(gs.ModelWarning, match="slightly different level"):
        result = gs.evaluate(book, "VaR 0.99500005")
    assert_close(result, 1e6 + stats.gamma(10).ppf(1e-5))


def test_var_on_the_upper_edge_of_an_inner_atom():
    book = independent(gs.ZeroInflated(stats.expon(scale=5), 0.8), gs.Discrete([-6, 2, 18], [0.99, 0.009, 0.001]))
    level = 0.99 * (1 - 0.2 * np.exp(-8 / 5)) + 0.009 * 0.8
    assert_close(gs.evaluate(book, gs.VaR(level)), 2.0)


def test_the_sf_next_to_a_pole_of_a_loss_that_is_nil_or_large():
    large, rare = stats.beta(2, 0.5, 2000, 100), stats.pareto(2, scale=100)
    book = independent(gs.ZeroInflated(large, 0.8), gs.ZeroInflated(rare, 0.9999))
    t = 2099.89
    truth = 0.2 * 0.9999 * large.sf(t) + 0.8 * 1e-4 * rare.sf(t) + 0.2 * 1e-4
    assert gs.total(book).sf(t) == pytest.approx(truth, rel=1e-5)


def test_the_premium_at_a_limit_that_is_billions_of_times_the_other_risk():
    gross, attachment, limit = stats.pareto(1.2, scale=1e4), 58852.0, 7801000.0
    book = independent(stats.lomax(1.2, scale=0.001), gs.Layer(gross, attachment, limit))

    def premium_of_the_small_risk(t):
        return 0.005 * (1 + t / 0.001) ** -0.2

    on_atoms = gross.cdf(attachment) * premium_of_the_small_risk(limit) + gross.sf(attachment + limit) * 0.005
    between, _ = integrate.quad(
        lambda x: gross.pdf(attachment + x) * premium_of_the_small_risk(limit - x), 0, limit, points=[1e5, 1e6]
    )
    assert gs.total(book, rtol=1e-3).stop_loss(limit) == pytest.approx(on_atoms + between, rel=1e-3)
