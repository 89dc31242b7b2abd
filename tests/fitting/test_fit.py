import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gfgm_sim as gs
from experiments import few_atoms
from gfgm_sim import bernoulli as B
from tests.oracles import book_of, cube, plain_uniforms, random_law


def rows(law, survival=False, n=20_000):
    return stats.lognorm(0.5).ppf(plain_uniforms(law, survival, n, np.random.default_rng(1)))


@pytest.mark.parametrize(
    ("law", "survival"),
    [
        (B.comonotone([0.8] * 4), False),
        (B.comonotone([0.25, 0.3, 0.7, 0.75]), True),
        (
            B.from_atoms([[1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1], [1, 1, 1, 1, 1]], [0.1, 0.1, 0.1, 0.7]),
            True,
        ),
    ],
)
def test_the_law_p_and_orientation_are_recovered(law, survival):
    found = gs.fit(data := rows(law, survival), measures="std")
    assert found.copula.survival == survival
    assert_allclose(found.copula.p, law.p, atol=0.06)
    assert_allclose(found.copula.law.pmf(), law.pmf(), atol=0.06)
    u = (stats.rankdata(data, axis=0) - 0.5) / len(data)
    assert found.loglik == pytest.approx(found.copula.logpdf(u).sum(), abs=0.5)
    assert found.loglik > gs.GFGM(law, survival).logpdf(u).sum()
    assert found.diagnostics["aic"].argmin("model") == 0


def test_rows_from_another_law_are_not_fitted_by_the_first():
    claimed, actual = (
        B.comonotone([0.8] * 3),
        B.mixture([B.comonotone([0.8] * 3), B.independent([0.8] * 3)], [0.5, 0.5]),
    )
    found = gs.fit(rows(actual), 0.8, False, measures="mean")
    assert_allclose(found.copula.law.pmf(), actual.pmf(), atol=0.06)
    assert np.abs(found.copula.law.pmf() - claimed.pmf()).max() > 0.06
    assert np.abs(found.copula.spearman() - gs.GFGM(claimed).spearman()).max() > 0.04


@pytest.mark.parametrize("family", ["dense", "exchangeable", "few-atoms"])
def test_a_fit_in_the_wrong_orientation_falls_short_of_the_true_law(family):
    truth = gs.GFGM(B.comonotone([0.8] * 4))
    data = rows(truth.law, n=2000)
    right = gs.fit(data, 0.8, False, family=family, measures="mean")
    wrong = gs.fit(data, 0.8, True, family=family, measures="mean")
    assert right.loglik >= few_atoms.loglik(truth, data) - 0.5 > wrong.loglik + 10


@pytest.mark.parametrize(
    ("law", "survival", "p", "family"),
    [
        (B.exchangeable(np.bincount([1, 14], [0.75, 0.25], 16)), True, None, "exchangeable"),
        (B.min_convex(15, "1/3", exchangeable=False), False, None, "few-atoms"),
        (B.min_convex(15, "1/3", exchangeable=False), True, "1/3", "few-atoms"),
    ],
)
def test_compact_laws_beyond_twelve_risks(law, survival, p, family):
    found = gs.fit(rows(law, survival, 8000), p, measures="std")
    assert (found.family, found.copula.survival) == (family, survival)
    assert_allclose(found.copula.p, law.p, atol=0.04)
    assert_allclose(found.copula.spearman(), gs.GFGM(law).spearman(), atol=0.04)
    support, weights = found.copula.law.atoms()
    assert_allclose(weights @ support, found.copula.p, atol=1e-9)


@pytest.mark.parametrize(("seed", "d", "p_given"), [(2, 7, False), (5, 7, False), (16, 7, True), (1, 45, True)])
def test_a_few_atom_fit_reaches_the_true_laws_likelihood(seed, d, p_given):
    case = few_atoms.trial(seed, d)
    found = few_atoms.fitted(case, p_given)
    assert found.loglik == pytest.approx(few_atoms.loglik(found.copula, case.rows), abs=1e-4)
    assert found.loglik >= few_atoms.loglik(case.truth, case.rows) - few_atoms.TIE
    support, weights = found.copula.law.atoms()
    assert_allclose(weights @ support, case.truth.p if p_given else found.copula.p, atol=1e-12)
    assert len(weights) <= 25


@pytest.mark.parametrize(("family", "d"), [("auto", 30), ("exchangeable", 30), ("few-atoms", 30), ("dense", 4)])
def test_more_parameters_than_the_rows_can_carry(family, d):
    with pytest.warns(gs.ModelWarning) as caught:
        found = gs.fit(np.random.default_rng(0).random((10, d)), family=family, measures="mean")
    counts = f"{int(found.diagnostics['parameters'].sel(model='fitted'))} parameters but only 10 rows"
    assert any(counts in str(warning.message) for warning in caught)


@pytest.fixture
def frame():
    return pd.DataFrame(rows(B.comonotone([0.3, 0.6, 0.8]), n=500), columns=["Fire", "Wind", "Hail"])


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_p_is_matched_by_name_and_the_law_keeps_the_names(frame, form):
    p = form({"Hail": 0.8, "Fire": 0.3, "Wind": 0.6})
    found = gs.fit(frame, p, False, measures="mean")
    assert found.copula.law.names == ("Fire", "Wind", "Hail")
    assert found.loglik == gs.fit(frame.values, [0.3, 0.6, 0.8], False, measures="mean").loglik
    book = gs.Portfolio({name: stats.expon() for name in ("Wind", "Hail", "Fire")}, found.copula)
    assert_allclose(book.copula.p, [0.6, 0.8, 0.3])
    unnamed = gs.fit(frame[["Hail", "Fire", "Wind"]].values, p, False, measures="mean")
    assert unnamed.copula.law.names == unnamed.portfolio.names == ("Hail", "Fire", "Wind")


def test_rows_and_axes_are_matched_by_their_labels(frame):
    expected = gs.fit(frame, 0.5, measures="mean").loglik
    sorted_apart = {name: frame[name].sort_values() for name in frame}
    transposed = xr.DataArray(frame, dims=["draw", "risk"]).T
    for data in (sorted_apart, transposed):
        assert gs.fit(data, 0.5, measures="mean").loglik == pytest.approx(expected)


@pytest.mark.parametrize(
    ("p", "message"),
    [
        ({"Fire": 0.3, "Wind": 0.6, "Flood": 0.8}, "lacks 'Hail' and has the unknown 'Flood'"),
        ({"Wind": 1.5, "Fire": 0.3, "Hail": 0.8}, "p of 'Wind'"),
        ([0.3, 0.6, 0.8], "'Fire' has 0.3 and 'Hail' has 0.8"),
    ],
)
def test_a_wrong_p_is_named_by_its_risk(frame, p, message):
    with pytest.raises(gs.InputError, match=message):
        gs.fit(frame, p, family="exchangeable")


def test_atoms_at_zero_do_not_bias_the_fit_and_the_maximum_is_found():
    data = np.maximum(rows(B.from_nu("1/2", [0.6])) - 1.2, 0).round(1)
    found = gs.fit(data, p=0.5, measures="std")
    # FGM's mass on a box is that of independence times 1 + theta (1 - u0 - u1) (1 - v0 - v1).
    middles = 1 - (stats.rankdata(data, "min", axis=0) - 1 + stats.rankdata(data, "max", axis=0)) / len(data)
    best = optimize.minimize_scalar(lambda theta: -np.log1p(theta * middles.prod(axis=1)).sum(), bounds=(-1, 1))
    assert found.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert 3 * found.copula.spearman()[0, 1] == pytest.approx(best.x, abs=1e-3)
    assert best.x == pytest.approx(0.6, abs=0.07)
    table = found.diagnostics
    assert table["observed_spearman"][0, 1] == pytest.approx(stats.spearmanr(data).statistic)
    assert table["fitted_spearman"][0, 1] == pytest.approx(table["observed_spearman"].values[0, 1], abs=0.005)


def test_data_beyond_the_class_is_called_so_and_data_on_its_edge_is_not():
    gs.fit(book_of([stats.expon()] * 3, B.comonotone([0.5] * 3)).sample(5000, rng=1), p=0.5)
    with pytest.warns(gs.ModelWarning) as caught:
        gs.fit(np.exp(np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 3000)), p=0.5)
    assert "the class reaches only -0.333 to 0.333" in str(caught[0].message)
    assert "above the upper bound" in str(caught[-1].message)


def test_the_fit_command_writes_a_file_that_run_takes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = rows(B.comonotone([0.7] * 2), n=2000).round(2)
    np.savetxt("losses.csv", data, "%.2f", ",", header='=a,b "x"', comments="")
    assert "losses-fitted.toml" in cli("fit", "losses.csv", "--columns", '=a,b "x"', "--family", "exchangeable").out
    found = cli("fit", "losses.csv", "--columns", '=a,b "x"', "--json").json
    assert found["portfolio"] == "losses-fitted-2.toml"
    assert gs.load_portfolio("losses-fitted.toml").names == ("=a", 'b "x"')
    again = cli("run", found["portfolio"], "--json", "--draws", 10_000, "--seed", 1).json
    assert again["measures"]["ES 0.99"]["exact"] == pytest.approx(found["measures"]["ES 0.99"]["fitted"])


def test_the_danish_data(cli, danish_path, tmp_path):
    found = cli("fit", danish_path, "--columns", "Building,Contents,Profits", "--json", "--out", tmp_path).json
    assert found["loglik"] >= found["models"]["FGM"]["loglik"] > 0
    assert found["measures"]["ES 0.99"]["observed"] == pytest.approx(59.0787, abs=1e-4)
    assert "ES 0.99 of the total is 15% below" in " ".join(found["warnings"])
    assert gs.load_portfolio(tmp_path / "portfolio.toml").copula.p == pytest.approx(list(found["p"].values()))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((20, 2)), "constant"),
        (np.eye(3), "at least 10"),
        (np.arange(20), "two or more"),
        ({"a": [np.nan] * 20, "b": range(20)}, r"a\[0\]"),
    ],
)
def test_bad_data_is_refused(data, message):
    with pytest.raises(gs.InputError, match=message):
        gs.fit(data)


def test_a_reachable_matrix_gets_the_law_of_greatest_entropy():
    p, margins = [0.3, 0.5, 0.6, 0.7], [stats.gamma(k + 1) for k in range(4)]
    source = B.mixture([random_law(p, np.random.default_rng(2)), B.independent(p)], [0.8, 0.2])
    law = gs.from_correlations(p, gs.GFGM(source).spearman())
    assert_allclose(law.cov(), source.cov(), atol=1e-9)
    # The maximum has a log pmf with no terms beyond pairs.
    pairs = np.column_stack([np.ones(16), *(cube(4)[:, i] * cube(4)[:, j] for i in range(4) for j in range(i + 1))])
    assert np.linalg.lstsq(pairs, np.log(law.pmf()))[1] < 1e-12 < np.linalg.lstsq(pairs, np.log(source.pmf()))[1]
    same = gs.from_correlations(p, pearson=book_of(margins, source, True).corr(), margins=margins, survival=True)
    assert_allclose(same.pmf(), law.pmf(), atol=1e-8)


@pytest.mark.parametrize(("d", "asked", "nearest"), [(2, 0.9, 1 / 3), (3, -0.3, -1 / 9), (10, -0.2, -1 / 27)])
def test_an_unreachable_matrix_gets_the_nearest_with_a_warning(d, asked, nearest):
    with pytest.warns(gs.ModelWarning, match="nearest"):
        law = gs.from_correlations(0.5, np.where(np.eye(d), 1, asked))
    assert_allclose(gs.GFGM(law).spearman(), np.where(np.eye(d), 1, nearest), atol=1e-6)
    assert_allclose(law.pmf() @ cube(d), 0.5, atol=1e-10)


def test_the_rows_have_distortion_measures_too():
    from gfgm_sim.fitting.observed import observed_values
    from gfgm_sim.model.measures import as_measures

    losses = np.array([[0.0, 0], [1, 3], [2, 2], [9, 7]])
    seen = observed_values(losses, as_measures(["PH 0.5", "SCR 0.9"]))
    assert seen == pytest.approx([4 * 0.75**0.5 + 12 * 0.25**0.5, 10])
