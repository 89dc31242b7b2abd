"""HiGHS keeps its rows only within a tolerance; the laws that come out have the ``p`` that was asked for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim import bernoulli

NEARLY_DEGENERATE = [
    [0.3333333333, 2 / 3],
    [0.1, 0.1000000001, 0.0999999999999],
    [0.9, 0.5000000001, 0.89999999, 0.3333333332333333],
    [1e-8, 1e-6, 0.9, 0.1, 0.1],
    [0.9, 1 - 1e-11, 0.5],
    [0.33333333333] * 3,
]


def assert_has_p(law, p):
    support, weights = law.atoms()
    assert weights.min() > 0
    assert_allclose(weights @ support, p, rtol=0, atol=1e-12)


@pytest.mark.parametrize("p", NEARLY_DEGENERATE)
@pytest.mark.parametrize("make", [bernoulli.independent, bernoulli.comonotone])
def test_a_decomposition_ends_and_mixes_back(make, p):
    parts = bernoulli.decompose(law := make(p))
    assert_allclose(bernoulli.mixture(*parts).pmf(), law.pmf(), rtol=0, atol=1e-12)
    for vertex in parts.laws:
        assert_has_p(vertex, p)
        assert len(vertex.atoms()[1]) <= len(p) + 1


@pytest.mark.parametrize("p", NEARLY_DEGENERATE)
@pytest.mark.parametrize("known", [None, {(0, 1): 0}])
@pytest.mark.parametrize("measure", ["VaR 0.7", "ES 0.9", "std"])
def test_an_attained_law_is_in_the_class(measure, known, p):
    bounds = gs.risk_bounds([gs.Discrete([0, 1, 9], [0.6, 0.3, 0.1])] * len(p), p, measure, spearman=known)
    for end in (bounds.lower, bounds.upper):
        assert_has_p(end.law, p)
        if known:
            assert abs(gs.GFGM(end.law).spearman()[0, 1]) < 1e-9


def test_the_law_of_greatest_entropy_keeps_a_tiny_p():
    support, weights = gs.from_correlations(p := [2 / 3, 1e-10, 1e-6], np.eye(3)).atoms()
    assert_allclose(weights @ support, p, rtol=1e-5)
