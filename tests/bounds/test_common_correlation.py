from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gfgm_sim as gs
from tests.oracles import book_of

CLAIM = gs.Discrete([0, 1, 5], [0.6, 0.3, 0.1])


@pytest.mark.parametrize("measure", ["VaR 0.9", "ES 0.9", "std", "entropic 0.2", "PH 0.5"])
@pytest.mark.parametrize("known", [0.05, (-0.02, 0.1)])
def test_one_row_gives_the_ends_of_a_row_for_each_pair(measure, known):
    common = gs.risk_bounds([CLAIM] * 4, 0.4, measure, spearman=known)
    general = gs.risk_bounds([CLAIM] * 4, 0.4, measure, spearman=dict.fromkeys(combinations(range(4), 2), known))
    assert_allclose([float(common.lower), float(common.upper)], [general.lower.value, general.upper.value], rtol=2e-4)


def test_forty_risks_match_a_plain_program_on_the_count():
    d, p, gamma, counts = 40, 0.3, 0.02, np.arange(41)
    comonotone = book_of([CLAIM] * d, gs.bernoulli.comonotone([p] * d))
    both_on = p**2 + p * (1 - p) * 0.05 / comonotone.corr()[0, 1]
    cdf_off = np.array([0, 0.6, 0.9, 1]) ** (1 / (1 - p))
    off = np.diff(cdf_off) @ np.exp(gamma * np.array([0, 1, 5]))
    on = (np.exp(gamma * np.array([0, 1, 5])) @ [0.6, 0.3, 0.1] - (1 - p) * off) / p
    rows = {"A_eq": [counts**0, counts, counts * (counts - 1)], "b_eq": [1, d * p, d * (d - 1) * both_on]}
    costs = on**counts * off ** (d - counts)
    expected = [np.log(sign * optimize.linprog(sign * costs, **rows).fun) / gamma for sign in (1, -1)]
    for known in (0.05, np.eye(d) * 0.95 + 0.05):
        bounds = gs.risk_bounds([CLAIM] * d, p, gs.Entropic(gamma), pearson=known)
        assert_allclose([bounds.lower.value, bounds.upper.value], expected, rtol=1e-6)


def test_thousands_of_risks_have_the_variance_that_their_correlation_fixes():
    d = 5000
    bounds = gs.risk_bounds([stats.expon()] * d, "1/3", "std", pearson={"all": 0.01})
    assert_allclose([bounds.lower.value, bounds.upper.value], np.sqrt(d + d * (d - 1) * 0.01), rtol=1e-7)


def test_what_no_law_fits_is_refused_with_its_reach():
    with pytest.raises(gs.InputError, match=r"out of reach: it can only lie between -0\.003367 and 0\.333333"):
        gs.risk_bounds([CLAIM] * 100, 0.5, "ES 0.9", spearman=-0.01)
    with pytest.raises(gs.InputError, match="conflicts with pearson"):
        gs.risk_bounds([CLAIM] * 100, 0.5, "ES 0.9", spearman=0.2, pearson=0)
    with pytest.raises(gs.LimitError, match="16"):
        gs.risk_bounds([CLAIM] * 100, 0.5, "ES 0.9", spearman={"all": (0, 0.2), (0, 1): 0.1})
