import numpy as np
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from experiments.books import PAPER
from tests.oracles import conditional_totals, measure_of, on_integers


def test_shares_at_the_extremal_laws_match_convolution():
    pmfs, p = [[0.5, 0.3, 0.2], [0.7, 0.1, 0.1, 0.1], [0.4, 0.6]], [0.3, 0.5, 0.6]
    margins = dict(zip("cab", on_integers(pmfs), strict=True))
    table = gs.extremal_values(margins, p, ["VaR 0.9", "entropic 0.1"], allocate=True)
    laws, at_var = table["pmf"].values, (np.arange(table.sizes["extremal"]), table["value"][0].values.astype(int))
    mass = (laws @ conditional_totals(pmfs, p, False))[at_var]
    for j, name in enumerate(margins):
        sized = (laws @ conditional_totals(pmfs, p, False, sized=j))[at_var]
        assert_allclose(table["allocation"].sel(risk=name)[0], sized / mass, atol=1e-9)
    assert table["allocation"][1].isnull().all()


def test_identical_risks_share_equally_at_the_extremal_laws():
    table = gs.extremal_values(on_integers([[0.5, 0.3, 0.2]] * 4), 0.4, "ES 0.9", allocate=True)
    assert_allclose(table["allocation"] / table["value"], 1 / 4)


def test_the_last_example_has_no_smallest_total():
    example = PAPER["three_unlike_risks"]
    cdfs = [1 - a + a * (np.arange(1001) / 1000) ** c for a, c in zip(example["a"], example["c"], strict=True)]
    given_state = conditional_totals(np.diff(cdfs, prepend=0), [1 / 2, 1 / 3, 2 / 3], False)
    totals = np.divide(example["extremal_pmfs_in_twelfths"], 12) @ given_state
    at_95, at_99 = (np.array([measure_of(total, gs.ES(level)) for total in totals]) for level in (0.95, 0.99))
    assert_allclose([at_95[[0, 3]], at_99[[0, 3]]], [[1590.08, 1641.07], [1952.71, 1945.86]], atol=0.005)
    assert np.flatnonzero(at_95 < at_95.min() + 1).tolist() == [0]
    assert np.flatnonzero(at_99 < at_99.min() + 1).tolist() == [3]


@pytest.mark.parametrize("book", ["AAAA", "ABAA"])
def test_repeated_risks_whose_outcomes_are_listed_match_the_vertices(book):
    kinds = {"A": gs.Discrete([0, 1, np.pi], [0.6, 0.3, 0.1]), "B": gs.Discrete([0, np.e], [0.5, 0.5])}
    margins = [kinds[letter] for letter in book]
    values = gs.extremal_values(margins, 0.4, "VaR 0.9")["value"]
    bounds = gs.risk_bounds(margins, 0.4, "VaR 0.9")
    assert_allclose([bounds.lower.value, bounds.lower.limit], values.min().item(), rtol=1e-4)
    assert_allclose([bounds.upper.value, bounds.upper.limit], values.max().item(), rtol=1e-4)
