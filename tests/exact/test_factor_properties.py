"""What holds of every book under every factor copula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gfgm_sim as gs
from gfgm_sim import strategies
from tests.oracles import measure_of

LEVEL, DRAWS = 0.9, 50_000
ROUND_OFF = 1e-9


@pytest.mark.parametrize("family", ["gaussian", "student", "gumbel", "clayton"])
@settings(max_examples=5)
@given(data=st.data())
def test_exact_results_are_coherent_and_agree_with_draws(family, data):
    book = data.draw(strategies.portfolios(3, min_d=2, margins=strategies.margins(kinds="small"), families=family))
    result = gs.evaluate(book, [gs.Mean(), gs.VaR(LEVEL), gs.ES(LEVEL), gs.Std()], allocate=True)
    mean, quantile, shortfall, std = result["value"].values
    shares, errors = result["allocation"].values, result["allocation_error"].values + ROUND_OFF
    slack = float(result["error"].sum()) + ROUND_OFF

    assert np.all(abs(shares[0] - [margin.mean() for margin in book.margins]) <= errors[0])
    assert np.all(abs(shares.sum(axis=1) - result["value"].values) <= errors.sum(axis=1) + slack)
    assert max(mean, quantile) <= shortfall + slack
    assert book.cov().sum() == pytest.approx(std**2, rel=1e-5)
    alone = [measure_of(np.diff(each.cdf(each.atoms), prepend=0), gs.ES(LEVEL)) for each in book.margins]
    assert np.all(shares[2] <= alone + errors[2])

    # By the inequality of Dvoretzky, Kiefer and Wolfowitz, a right cdf is this far off with a chance of 3e-8.
    totals = book.sample(DRAWS, rng=1)["total"].values
    between_atoms = np.arange(totals.max() + 1) + 0.5
    observed = (totals[:, None] < between_atoms).mean(axis=0)
    assert gs.total(book).cdf(between_atoms) == pytest.approx(observed, abs=3 / DRAWS**0.5)
