"""The paper's states as margins, the book given its indicators, and the joint cdf, against closed forms."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs


def test_the_states_of_an_exponential_are_the_papers_phases():
    low, high = gs.states(stats.expon(scale=2), "1/3", survival=True)
    assert_allclose([low.mean(), high.mean(), low.std(), high.std()], [4 / 3, 10 / 3, 4 / 3, math.hypot(4 / 3, 2)])
    assert_allclose(low.sf([1, 50]), stats.expon(scale=4 / 3).sf([1, 50]), rtol=1e-12)
    assert_allclose(high.cdf(high.ppf([1e-9, 0.3, 0.999])), [1e-9, 0.3, 0.999], rtol=1e-9)


def test_a_state_has_the_moments_that_its_margin_lacks():
    greater, lesser = gs.states(stats.pareto(0.8), "1/2")
    assert (greater.mean(), lesser.std()) == (math.inf, math.inf)
    assert lesser.mean() == pytest.approx(1.6 / 0.6, rel=1e-9)
    greater, lesser = gs.states(stats.expon(), "1/2")
    assert gs.evaluate(lesser, "entropic 1.5")["value"].item() == pytest.approx(math.log(4) / 1.5, rel=1e-8)
    assert gs.evaluate(greater, "entropic 1.5")["value"].item() == math.inf


@pytest.mark.parametrize("survival", [False, True])
def test_the_books_given_each_outcome_mix_to_the_book(survival):
    margins = {"a": gs.Discrete([0, 1, 5], [0.5, 0.3, 0.2]), "b": stats.poisson(2)}
    pmf = [0.5, 0.1, 0.15, 0.25]
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.from_pmf(pmf), survival))
    given = [book.given_state({"b": b, "a": a}) for b, a in itertools.product([0, 1], repeat=2)]
    assert_allclose(pmf @ np.array([gs.total(each).sf([1, 6]) for each in given]), gs.total(book).sf([1, 6]))
    assert given[1].cov()[0, 1] == 0
    with pytest.raises(gs.InputError, match="a 0 or a 1"):
        book.given_state([0, 2])


def test_the_joint_cdf_is_fgm_of_the_margins_and_follows_a_stress():
    book = gs.Portfolio({"a": stats.expon(), "b": stats.norm()}, gs.GFGM(gs.bernoulli.from_nu("1/2", [0.7])))

    def fgm(a, b):
        u, v = stats.expon.cdf(a), stats.norm.cdf(b)
        return u * v * (1 + 0.7 * (1 - u) * (1 - v))

    assert_allclose(book.cdf([[1, 0.5], [2, np.inf], [-1, 0]]), [fgm(1, 0.5), fgm(2, np.inf), 0])
    stressed = (fgm(2, 0.5) - fgm(1, 0.5)) / math.exp(-1)
    assert book.given("a", above=1).cdf({"b": 0.5, "a": 2}) == pytest.approx(stressed)
