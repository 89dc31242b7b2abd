import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from experiments.books import PAPER, three_small_margins
from gfgm_sim import bernoulli as B
from gfgm_sim import strategies
from tests.oracles import book_of, conditional_totals, generators


@pytest.mark.parametrize("p", [[0.2, 0.7], [0.7, 0.2], [0.8, 0.6]])
@pytest.mark.parametrize("survival", [False, True])
def test_a_pairs_ranges_are_those_of_its_two_vertices(p, survival):
    margins = [stats.gamma(2), stats.lognorm(0.5)]
    books = [book_of(margins, law, survival) for law in B.extremals(p)]
    found = [[book.cov()[0, 1], book.corr()[0, 1], book.copula.spearman()[0, 1]] for book in books]
    assert_allclose(gs.pair_ranges(margins, p, survival), np.sort(np.transpose(found)))


def test_the_order_of_counts_carries_over_only_for_identical_margins():
    first, second, third = (B.from_pmf(np.divide(f, 5)) for f in PAPER["three_small_margins"]["pmfs_in_fifths"])
    assert [gs.convex_order(first, other) for other in (second, third, [0.5, 0.5])] == [
        "smaller",
        "equal",
        "incomparable",
    ]
    assert gs.convex_order(*(book_of(three_small_margins(), law) for law in (first, second))) == "incomparable"
    books = [book_of([stats.gamma(2)] * 3, law) for law in (first, second, third)]
    balanced, wild = gs.total(books[0]), gs.total(books[1])
    assert [gs.convex_order(balanced, other) for other in (wild, books[2])] == ["smaller", "equal"]
    assert gs.convex_order(wild, balanced) == "larger"


@given(st.lists(strategies.margins(kinds="small"), min_size=3, max_size=3), generators, st.booleans())
def test_expectations_of_any_function_match_the_vertices(margins, rng, survival):
    pmfs, p = [margin.probabilities for margin in margins], rng.integers(1, 10, 3) / 10
    totals = np.array([law.pmf() @ conditional_totals(pmfs, p, survival) for law in B.extremals(p)])
    values = totals @ np.sin(np.arange(totals.shape[1]))
    bounds = gs.expectation_bounds(margins, p, math.sin, survival)
    assert_allclose([bounds.lower.value, bounds.upper.value], [values.min(), values.max()], atol=1e-9)


def test_expectations_for_continuous_margins():
    margins = [stats.expon()] * 10
    squares, std = (gs.expectation_bounds(margins, 0.3, lambda s: (s - 10) ** 2), gs.risk_bounds(margins, 0.3, "std"))
    assert_allclose([squares.lower.value, squares.upper.value], [std.lower.value**2, std.upper.value**2], rtol=1e-4)
    at = gs.risk_bounds(margins, 0.3, "VaR 0.9").upper.value
    assert gs.expectation_bounds(margins, 0.3, lambda s: s > at).upper.value == pytest.approx(0.1, rel=2e-4)


def test_the_chance_that_a_layer_is_exhausted_and_a_flat_function_on_a_power_tail():
    layer = [gs.Layer(stats.expon(), 0, 1)]
    found = [gs.expectation_bounds(layer, 0.5, phi).upper.value for phi in (lambda s: s >= 1, lambda s: s > 1)]
    assert_allclose(found, [np.exp(-1), 0], atol=1e-5)
    heavy = [stats.pareto(1.5)] * 2
    at = gs.risk_bounds(heavy, 0.5, "VaR 0.9").upper.value
    assert gs.expectation_bounds(heavy, 0.5, lambda s: s > at).upper.value == pytest.approx(0.1, rel=2e-4)


def test_totals_with_unlike_means_are_incomparable_however_large():
    books = [book_of([stats.norm(mean)] * 2, B.independent([0.3] * 2)) for mean in (1e6, 1e6 + 5)]
    assert gs.convex_order(*books) == "incomparable"
