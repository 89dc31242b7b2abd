"""Stand-alone values, diversification, and a margin in place of a book."""

import math

import numpy as np
import pytest
from scipy import special, stats

import gfgm_sim as gs

MEASURES = ["VaR 0.9", "VaR 0.25", "ES 0.9", "SCR 0.95", "mean", "sd", "entropic 0.05", "PH 0.5", "RVaR 0.5 0.9"]


def book_of(margins):
    return gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone([0.7] * len(margins))))


def test_each_standalone_value_is_that_of_a_book_of_one_risk():
    margins = [
        gs.Discrete([0, 8, 10], [0.25, 0.65, 0.1]),
        gs.Discrete([-1, 3], [0.5, 0.5]),
        stats.poisson(3),
        gs.Layer(stats.gamma(2, scale=3), 2, 9),
        stats.norm(1, 2),
    ]
    found = gs.evaluate(book_of(margins), MEASURES, standalone=True)
    for j, margin in enumerate(margins):
        alone = gs.evaluate(margin, MEASURES)
        miss = abs(found["standalone"][:, j] - alone["value"])
        assert (miss <= alone["error"] + found["standalone_error"][:, j]).all(), margin
    assert found["standalone_error"].max() < 1e-6
    np.testing.assert_allclose(found["diversification"], found["standalone"].sum("risk") - found["value"], atol=1e-12)
    assert abs(found["diversification"].sel(measure="mean")) <= found["diversification_error"].sel(measure="mean")


@pytest.mark.parametrize(
    ("margin", "measure", "truth"),
    [
        (stats.expon(scale=3), "PH 0.25", 12),
        (stats.lomax(2.1), "PH 0.5", 20),
        (stats.lognorm(2), "Wang 0.5", math.exp(3)),
        (stats.norm(1e6, 2), "Wang -1", 1e6 - 2),
        (stats.uniform(0, 1e-6), "dual 0.5", 1e-6 / 3),
        (stats.logistic(), "dual 0.5", special.digamma(0.5) - special.digamma(1)),
        (stats.cauchy(3), "RVaR 0.1 0.9", 3),
        (gs.ZeroInflated(stats.expon(), 0.99), "PH 0.5", 0.2),
    ],
)
def test_distortions_in_closed_form(margin, measure, truth):
    from gfgm_sim.exact.standalone import standalone_figures
    from gfgm_sim.model.measures import as_measures

    value, error = standalone_figures(book_of([margin]).risks, as_measures(measure))
    assert abs(value.item() - truth) <= error.item() <= 1e-6 * abs(truth)


def test_an_infinite_value_leaves_the_others_and_no_diversification():
    found = gs.evaluate(book_of([stats.pareto(0.8), stats.expon()]), ["ES 0.9", "VaR 0.9"], standalone=True)
    np.testing.assert_allclose(found["standalone"], [[math.inf, 1 + math.log(10)], [10**1.25, math.log(10)]])
    assert np.isnan(found["diversification"][0])
    assert np.isfinite(found["diversification"][1])


def test_what_is_neither_a_book_nor_a_margin_is_refused():
    with pytest.raises(gs.InputError, match="Portfolio, or a single margin"):
        gs.evaluate([stats.expon()], "mean")
