"""Fits of the Gaussian, Student, Gumbel and Clayton families, and their ranking."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import gfgm_sim as gs
from gfgm_sim.fitting.columns import Table
from gfgm_sim.fitting.copulas import COPULAS
from gfgm_sim.fitting.ranks import Ranks

CDFS = {
    "gumbel": lambda u, theta: np.exp(-(((-np.log(u)) ** theta).sum(axis=1) ** (1 / theta))),
    "clayton": lambda u, theta: ((u**-theta - 1).sum(axis=1) + 1) ** (-1 / theta),
}


def fitted(losses, family, orientations=(False, True)):
    ranks = Ranks(Table(list("abcdefgh"[: losses.shape[1]]), losses))
    return COPULAS[family](ranks, list(orientations)).refined(ranks)


def with_ties(u):
    """Most of the first column is 0, and the second takes four values."""
    return np.column_stack([(u[:, 0] - 0.7).clip(0), np.floor(4 * u[:, 1]), u[:, 2:]])


def box_loglik(losses, cdf, theta):
    n, d = losses.shape
    low, high = (stats.rankdata(losses, "min", axis=0) - 1) / n, stats.rankdata(losses, "max", axis=0) / n
    corners = product([0, 1], repeat=d)
    mass = sum((-1) ** sum(lower) * cdf(np.where(lower, low, high).clip(1e-30), theta) for lower in corners)
    return np.log(mass / (high - low).prod(axis=1)).sum()


@pytest.mark.parametrize(("family", "truth"), [("gumbel", gs.Gumbel(3, 2)), ("clayton", gs.Clayton(3, 2))])
def test_under_ties_the_likelihood_is_that_of_the_boxes(family, truth):
    losses = with_ties(truth.sample(600, rng=1))
    exact = optimize.minimize_scalar(lambda theta: -box_loglik(losses, CDFS[family], theta), bounds=(1.2, 3))
    model = fitted(losses, family)
    assert not model.survival
    assert model.estimates["theta"] == pytest.approx(exact.x, rel=0.01)
    assert model.loglik == pytest.approx(-exact.fun, abs=1)


def test_the_student_fit_is_the_maximum_of_scipys_density():
    losses = gs.StudentT([[1, -0.6], [-0.6, 1]], 4).sample(300, rng=2)
    u = (stats.rankdata(losses, axis=0) - 0.5) / len(losses)

    def loss(x):
        scores = special.stdtrit(x[1], u)
        joint = stats.multivariate_t(shape=[[1, x[0]], [x[0], 1]], df=x[1])
        return stats.t.logpdf(scores, x[1]).sum() - joint.logpdf(scores).sum()

    exact = optimize.minimize(loss, [-0.6, 4], bounds=[(-0.9, 0.9), (2, 30)])
    model = fitted(losses, "student")
    assert model.loglik == pytest.approx(-exact.fun, abs=0.01)
    assert [model.estimates["latent"][1][0, 1], model.estimates["df"]] == pytest.approx(exact.x, rel=0.02)
    assert model.parameters == 2


def test_ties_do_not_weaken_the_loadings():
    draws = gs.Gaussian.one_factor([0.9, 0.8, -0.6, 0.7]).sample(1500, rng=3)
    without_ties = fitted(draws, "gaussian-factor").estimates["loading"][1]
    assert without_ties == pytest.approx([0.9, 0.8, -0.6, 0.7], abs=0.06)  # Three standard errors.
    losses = with_ties(draws)
    factor, full = fitted(losses, "gaussian-factor"), fitted(losses, "gaussian")
    assert factor.estimates["loading"][1] == pytest.approx(without_ties, abs=0.04)
    assert (factor.parameters, full.parameters) == (4, 6)
    assert -0.1 < full.loglik - factor.loglik < stats.chi2(2).ppf(0.999) / 2


def test_the_command_takes_the_true_family_and_its_file_holds_it(cli, tmp_path):
    losses = pd.DataFrame(np.ceil(30 * gs.Clayton(2, 2, survival=True).sample(400, rng=4)), columns=["a", "b"])
    losses.to_csv(tmp_path / "losses.csv", index=False)
    options = ["--family", "best", "--measure", "ES 0.9", "--goodness", 3, "--json", "--out", tmp_path]
    found = cli("fit", tmp_path / "losses.csv", "--columns", "a,b", *options).json
    assert (found["family"], found["survival"]) == ("clayton", True)
    assert found["advice"].startswith("Take survival Clayton")
    assert set(found["rivals"]) == {"clayton", "gumbel", "student", "gaussian", "dense"}
    aics = [rival["aic"] for rival in found["rivals"].values()]
    assert aics == sorted(aics)
    assert found["goodness"]["pvalue"] in (0.25, 0.5, 0.75, 1)
    assert "the rows" in (tmp_path / "portfolio-exceedances.svg").read_text()
    copula = gs.load_portfolio(found["portfolio"]).copula
    assert (type(copula), copula.theta, copula.survival) == (gs.Clayton, found["theta"], True)


def test_the_test_of_fit_tells_the_orientations_apart():
    losses = with_ties(gs.Clayton(3, 3).sample(200, rng=5))[:, 1:]
    right, wrong = (gs.fit(losses, survival=each, family="clayton", measures="mean") for each in (False, True))
    assert right.goodness(9, rng=0).pvalue > 0.1
    assert wrong.goodness(9, rng=0).pvalue == 0.1


def test_what_a_family_cannot_have_is_said():
    losses = gs.Gaussian([[1, -0.6], [-0.6, 1]]).sample(100, rng=6)
    with pytest.raises(gs.InputError, match="p belongs to GFGM"):
        gs.fit(losses, 0.5, family="gumbel")
    with pytest.warns(gs.ModelWarning, match="only positive dependence"):
        gs.fit(losses, family="gumbel", measures="mean")
