import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import cube, plain_uniforms

P = {"Fire": 0.7, "Wind": 0.8, "Hail": 0.75, "Motor": 0.4, "Marine": 0.7, "Cyber": 0.6}
EDGES = [("Fire", "Wind", 0.7), ("Wind", "Hail", 0.6), ("Wind", "Motor", -0.6), ("Hail", "Marine", 0.7)]
"""Cyber stands alone."""


def rows(edges, survival=False, n=6000):
    uniforms = plain_uniforms(B.tree(P, edges), survival, n, np.random.default_rng(1))
    return pd.DataFrame(np.maximum(uniforms - 0.2, 0).round(2), columns=list(P))


def loglik(copula, data):
    """The mean density over each row's box of ranks, summed over all outcomes."""
    low, high = (stats.rankdata(data, "min", axis=0) - 1) / len(data), stats.rankdata(data, "max", axis=0) / len(data)
    if copula.survival:
        low, high = 1 - high, 1 - low
    p = np.asarray(copula.p)
    off = (high ** (1 / (1 - p)) - low ** (1 / (1 - p))) / (high - low)
    on = (1 - (1 - p) * off) / p
    given_outcome = [np.where(outcome, on, off).prod(axis=1) for outcome in cube(copula.d)]
    return np.log(copula.law.pmf() @ given_outcome).sum()


def by_pair(edges):
    return {frozenset([first, second]): correlation for first, second, correlation in edges}


@pytest.mark.parametrize(("survival", "p"), [(False, None), (True, None), (True, P)])
def test_a_known_forest_is_recovered_from_tied_rows(survival, p):
    data = rows(EDGES, survival)
    found = gs.fit(data, p, family="tree", measures="mean")
    assert found.copula.survival == survival
    assert by_pair(found.edges) == pytest.approx(by_pair(EDGES), abs=0.12)
    assert_allclose(found.copula.p[:5], list(P.values())[:5], atol=0.12 if p is None else 0)
    assert found.loglik == pytest.approx(loglik(found.copula, data.values), abs=1e-4)
    assert found.loglik >= loglik(gs.GFGM(B.tree(P, EDGES), survival), data.values)
    assert found.diagnostics["parameters"].sel(model="fitted") == (4 if p else 9)


def test_rows_from_another_tree_or_orientation_are_told_apart():
    other = [("Fire", "Hail", 0.7), *EDGES[1:]]
    data = rows(other)
    found = gs.fit(data, P, False, family="tree", measures="mean")
    assert by_pair(found.edges).keys() == by_pair(other).keys()
    assert loglik(gs.GFGM(B.tree(P, EDGES)), data.values) < found.loglik - 30
    turned = gs.fit(data, P, True, family="tree", measures="mean")
    assert turned.loglik < loglik(gs.GFGM(B.tree(P, other)), data.values) - 30


@pytest.mark.parametrize("sign", [1, -1])
def test_on_two_risks_a_tree_is_as_good_as_any_law(sign):
    data = plain_uniforms(B.tree([0.7, 0.4], [(0, 1, sign * 0.5)]), False, 3000, np.random.default_rng(2))
    tree, dense = (gs.fit(data, None, False, family=family, measures="mean") for family in ("tree", "dense"))
    assert tree.loglik == pytest.approx(dense.loglik, abs=0.05)


def test_independent_columns_get_no_edge():
    found = gs.fit(np.random.default_rng(0).random((300, 40)), family="tree", measures="mean")
    assert (found.edges, found.loglik, found.aic) == ((), 0, 0)


@pytest.mark.parametrize("edges", [EDGES, []])
def test_the_file_states_the_tree_by_name(cli, tmp_path, edges):
    data = rows(edges, True, 1500).rename(columns={"Wind": 'Wind "EU"'})
    data.to_csv(tmp_path / "losses.csv", index=False)
    found = cli(
        "fit",
        tmp_path / "losses.csv",
        "--columns",
        ",".join(data),
        "--family",
        "tree",
        "--measure",
        "std",
        "--json",
        "--out",
        tmp_path,
    ).json
    assert len(found["edges"]) == len(edges)
    assert 'law = "tree"' in (tmp_path / "portfolio.toml").read_text()
    copula = gs.load_portfolio(tmp_path / "portfolio.toml").copula
    assert copula.survival == found["survival"]
    assert_allclose(copula.law.pmf(), B.tree(found["p"], found["edges"]).pmf(), atol=1e-12)
