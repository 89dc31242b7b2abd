import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import book_of, cube

MARGINS = [gs.Discrete([0, k + 1, 3 * k + 5], [0.7, 0.2, 0.1]) for k in range(6)]
EDGES = [(0, 1, 0.6), (1, 2, 0.5), (1, 3, -0.2), (3, 4, 0.9), (3, 5, 0.3)]


def correlations(law):
    return law.cov() / np.sqrt(np.outer(*[law.p * (1 - law.p)] * 2))


def test_the_pmf_is_the_product_over_the_edges():
    p = np.array([0.5, 0.6, 0.7, 0.4, 0.42, 0.2])
    z = (cube(6) - p) / np.sqrt(p * (1 - p))
    pmf = B.independent(p).pmf() * np.prod([1 + r * z[:, a] * z[:, b] for a, b, r in EDGES], axis=0)
    assert_allclose(B.tree(p, EDGES).pmf(), pmf, atol=1e-15)


@pytest.mark.parametrize(
    ("law", "value", "shares"),
    [
        (
            B.tree(0.8, EDGES),
            51.971172787987236,
            [1.004295434, 1.698606859, 3.759501194, 11.816345875, 15.327247444, 18.365175982],
        ),
        (
            B.sectors(0.8, list("aaabbc"), 0.6, 0.25),
            57.11893156336807,
            [2.432858356, 4.36906353, 7.083584182, 10.855272191, 14.401816786, 17.976336517],
        ),
    ],
)
def test_reference_values(law, value, shares):
    result = gs.evaluate(book_of(MARGINS, law), "ES 0.99", allocate=True)
    assert_allclose([result["value"].item(), *result["allocation"][0]], [value, *shares], rtol=1e-9)


def test_sectors_reach_their_correlations_with_unlike_p_and_sum_their_shares():
    sector = np.array(list("aabbcc"))
    law = B.sectors([0.2, 0.4, 0.5, 0.6, 0.3, 0.3], sector, within=0.6, between=0.4)
    wanted = np.where(sector[:, None] == sector, 0.6, 0.4) + 0.4 * np.eye(6)
    assert_allclose(correlations(law), wanted)
    shares = gs.evaluate(book_of(MARGINS, law), "ES 0.9", allocate=True)["allocation"]
    assert_allclose(shares.groupby("sector").sum()[0], shares[0].values.reshape(3, 2).sum(axis=1))


def test_names_put_a_law_in_the_order_of_its_book():
    margins = dict(zip("CAB", MARGINS, strict=False))
    law = gs.Portfolio(margins, gs.GFGM(B.tree(0.5, [("A", "B", 0.6), ("B", "C", 0.5)]))).copula.law
    assert_allclose(correlations(law)[0], [1, 0.3, 0.5])
    law = gs.Portfolio(margins, gs.GFGM(B.sectors(0.5, pd.Series({"A": 1, "B": 2, "C": 2}), 0.6, 0.1))).copula.law
    assert_allclose(correlations(law)[0], [1, 0.1, 0.6])
    assert law.sectors == ("2", "1", "2")


def test_a_long_path_keeps_its_digits():
    law = B.tree(0.3, [(k, k + 1, 0.9) for k in range(1999)])
    assert law.log_mgf(np.full(2000, 50.0)) == pytest.approx(1e5 + np.log(0.3) + 1999 * np.log(0.93))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: B.tree([0.1, 0.5], [(0, 1, 0.5)]), "between -0.333333 and 0.333333"),
        (lambda: B.tree(0.5, [(0, 1, 0.5), (1, 2, 0.5), (2, 0, 0.5)]), "cycle"),
        (lambda: B.tree(0.5, [(0, 1, 0.5), (1, 0, 0.5)]), "cycle"),
        (lambda: B.tree(0.5, [(0, 0, 0.5)]), "cycle"),
        (lambda: B.tree({"Fire": 0.5, "Wind": 0.5}, [("Fire", "Wnd", 0.5)]), "did you mean 'Wind'"),
        (lambda: B.tree([0.5] * 2, [(0, 1)]), "two risks and a correlation"),
        (
            lambda: B.sectors(0.5, ["a", "b", "a"], 0.2, 0.3),
            "between sectors is 0.3, but here it can only lie between 0 and 0.2",
        ),
        (lambda: B.sectors([0.1, 0.5], ["a", "a"], 0.5, 0), "within the sector 'a'"),
        (lambda: B.sectors(0.5, ["a", None], 0.5, 0), "'X2' has no sector"),
    ],
)
def test_refusals_name_their_cause(make, cause):
    with pytest.raises(gs.InputError, match=cause):
        make()


@pytest.mark.parametrize("p", [[0.1, 0.2, 0.3, 0.4], np.random.default_rng(1).uniform(size=50)])
def test_the_smallest_convex_sum_for_unlike_p(p):
    support, weights = B.min_convex(len(p), p).atoms()
    assert_allclose(weights @ support, p, rtol=1e-12)
    assert (np.abs(support.sum(axis=1) - np.sum(p)) < 1 - 1e-9).all()
    assert len(weights) <= len(p) + 1


@pytest.mark.parametrize("p", [1e-12, 1 - 1e-9, 1 - 2**-50])
def test_sectors_in_full_step_keep_the_digits_of_a_rare_state(p):
    pmf = B.sectors(p, list("aabb"), within=1, between=1).pmf()
    assert_allclose(pmf, [1 - p, *[0] * 14, p], rtol=1e-13, atol=0)


@pytest.mark.parametrize(
    "edges",
    [{("A", "B"): 0.5, ("B", "C"): 0.4}, pd.DataFrame({"from": ["A", "B"], "to": ["B", "C"], "rho": [0.5, 0.4]})],
)
def test_edges_as_a_mapping_or_a_table(edges):
    law = B.tree(0.5, edges)
    assert law.names == ("A", "B", "C")
    assert_allclose(4 * law.cov()[0], [1, 0.5, 0.2])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: B.sectors(0.5, [["A", "B"], ["C"]], 0.5, 0.2), "not each sector's risks"),
        (lambda: B.sectors(0.5, {"cat": ["A", "B"], "life": ["C"]}, 0.5, 0.2), "not each sector's risks"),
        (lambda: B.sectors(0.5, ["a", ""], 0.5, 0.2), "'X2' has no sector"),
        (lambda: B.sectors(0.5, list("aab"), 0.2, 0.6), "cannot exceed that within"),
        (lambda: B.sectors([0.01, 0.2], list("aa"), 0.5, 0.1), "the more the risks' p differ"),
        (lambda: B.tree([0.5] * 3, [(1, 2, 0.5), (2, 3, 0.5)]), "positions run from 0 to 2"),
        (lambda: B.tree(0.5, None), "edges must be a list"),
    ],
)
def test_a_usual_mistake_is_named(make, words):
    with pytest.raises(gs.InputError, match=words):
        make()
