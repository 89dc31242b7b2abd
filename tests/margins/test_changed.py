"""Scaled margins, mixtures, and compounds whose counts are tabulated or zero-modified."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs

GAMMA = gs.margin("gamma", shape=2, scale=1)
HEAD = '[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\n'


def figures(margin):
    book = gs.Portfolio([margin] * 2, gs.GFGM(gs.bernoulli.comonotone([0.3] * 2)))
    return gs.evaluate(book, ["mean", "std", "VaR 0.9", "ES 0.9", "entropic 0.1"])["value"]


@pytest.mark.parametrize(
    ("made", "stated"),
    [
        (1.1 * GAMMA - 30, stats.gamma(2, -30, 1.1)),
        (1 - gs.margin("normal", mean=0, sd=1) / 0.5, stats.norm(1, 2)),
        (-gs.margin("binomial", n=3, prob=0.25), stats.binom(3, 0.75, loc=-3)),
        (gs.Mixture([stats.uniform(0, 1), stats.uniform(1, 3)], ["1/4", 0.75]), stats.uniform(0, 4)),
    ],
)
def test_a_changed_margin_has_the_figures_of_its_family(made, stated):
    assert_allclose(figures(made), figures(stated), rtol=1e-5)


def test_a_negative_multiplier_keeps_lower_quantiles_and_atoms():
    margin = -1.1 * gs.margin("binomial", n=2, prob=0.5)
    assert list(margin.ppf([0, 0.25, 0.26, 0.75, 0.76, 1])) == [-2.2, -2.2, -1.1, -1.1, 0, 0]
    assert_allclose(margin.cdf([-np.inf, -2.3, -2.2, -1.1, -1, 0, np.inf]), [0, 0, 0.25, 0.75, 0.75, 1, 1])
    with_a_gap = -gs.Mixture([stats.uniform(0, 1), stats.uniform(5, 1)], [0.5, 0.5])
    assert with_a_gap.ppf(0.5) == pytest.approx(-5)


def test_a_scaled_total_carries_its_error():
    total = gs.total(gs.Portfolio([GAMMA] * 2, gs.GFGM(gs.bernoulli.independent([0.5] * 2))))
    margin, sf = 100 * total - 3, np.array([0.5, 1e-3])
    miss = np.abs(margin.isf(sf) - stats.gamma(4, -3, 100).isf(sf))
    assert (miss <= margin.quantile_error(1 - sf, sf)).all()
    assert miss.max() < 0.01


@pytest.mark.parametrize(
    ("frequency", "counts", "chances"),
    [
        (gs.Discrete([1, 2, 60], [0.5, 0.4999, 1e-4]), [1, 2, 60], [0.5, 0.4999, 1e-4]),
        (gs.margin("poisson", mean=30, no_loss=0.6), range(1, 120), 0.4 * stats.poisson.pmf(range(1, 120), 30)),
    ],
)
def test_other_counts_give_mixed_gammas(frequency, counts, chances):
    margin, sf = gs.Compound(frequency, GAMMA), np.array([0.3, 1e-2, 3e-5, 1e-8])
    x, error = margin.isf(sf), margin.quantile_error(1 - sf, sf)
    below, above = (stats.gamma.sf(at[:, None], 2 * np.array(counts)) @ chances for at in (x - error, x + error))
    assert ((above <= sf) & (sf <= below) & (error < 1e-4 * x)).all()
    mgf = 1 - sum(chances) + 0.95 ** (-2.0 * np.array(counts)) @ chances
    assert margin.profile.cumulant(0.05).value == pytest.approx(np.log(mgf))


@pytest.mark.parametrize(
    ("keys", "mean"),
    [
        ('distribution = "uniform"\nlow = 0\nhigh = 2\nlimit = 1\nno_loss = 0.5\nmultiplier = -2\nshift = 3', 2.25),
        (
            'mixture = [{weight = "90%", distribution = "poisson", mean = 2}, '
            "{weight = 0.1, values = [5], probabilities = [1], shift = 1}]",
            2.4,
        ),
        (
            "frequency = {values = [0, 5], probabilities = [0.8, 0.2]}\n"
            'severity = {distribution = "constant", value = 3}',
            3,
        ),
        (
            'frequency = {distribution = "poisson", mean = 2, no_loss = 0.25}\n'
            'severity = {distribution = "constant", value = 3}',
            4.5,
        ),
    ],
)
def test_files_state_them(tmp_path, keys, mean):
    (tmp_path / "p.toml").write_text(HEAD + keys)
    assert gs.load_portfolio(tmp_path / "p.toml").margins[0].mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GAMMA + GAMMA, "copula"),
        (lambda: GAMMA / 0, "divided by 0"),
        (lambda: GAMMA * np.nan, "multiplier"),
        (lambda: gs.Mixture([GAMMA], [0.5, 0.5]), "1 margins and 2 weights"),
        (lambda: gs.Mixture([GAMMA, GAMMA], [0.5, 0.4]), "weights"),
        (lambda: gs.Compound(gs.Discrete([0, 1.5], [0.5, 0.5]), GAMMA), "whole numbers"),
        (lambda: gs.Compound(gs.Discrete([0, 1e6], [0.5, 0.5]), GAMMA), "at most 2,000"),
    ],
)
def test_what_makes_no_margin_is_refused(make, message):
    with pytest.raises(gs.InputError, match=message):
        make()


def test_an_mgf_that_rests_on_an_unknown_left_tail_is_refused():
    book = gs.Portfolio([-gs.margin("normal", mean=0, sd=1)], gs.GFGM(gs.bernoulli.independent([0.3])))
    assert gs.evaluate(book, ["entropic 10"])["value"].item() == pytest.approx(5)
    with pytest.raises(gs.LimitError, match="out of reach"):
        gs.evaluate(book, ["entropic 50"])
