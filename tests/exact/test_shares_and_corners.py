"""Totals just above their least value, and the shares of a VaR next to an atom or on a flat stretch."""

import numpy as np
import pytest
from scipy import optimize, stats

import gfgm_sim as gs
from tests.exact.test_hard_books import SCENARIO, figure, independent


def assert_shares_cover(result, truth):
    assert (abs(result["allocation"] - truth) <= result["allocation_error"]).all()
    assert result["allocation"].sum() == pytest.approx(result["value"].item(), rel=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 1e-5, 0.1, 1.0, 1e4])
@pytest.mark.parametrize(("at", "cdf"), [(0.01, 0.5**3), (1.01, 0.5**2), (1.1, 0.5**2)])
def test_values_just_above_a_cap_are_not_rounded_below_it(unit, at, cdf):
    """Few values lie under the caps, and their lattice does not hold the larger ones."""
    book = independent(*(gs.Discrete([0, size * unit], [0.5, 0.5]) for size in (1, np.sqrt(2), np.pi)))
    assert gs.total(book).cdf(at * unit) == pytest.approx(cdf, abs=1e-12)


def test_a_decimal_means_the_sum_of_limits_that_it_misses_by_round_off():
    """In floats, 0.1 + 0.2 exceeds 0.3."""
    small, middle, large = (gs.Layer(stats.expon(), 0.1, limit) for limit in (0.1, 0.2, 0.7))
    assert gs.total(independent(small, middle)).cdf(0.3) == 1
    all_at_a_jump = stats.expon.sf(0.2) * stats.expon.sf(0.3) * stats.expon.cdf(0.1)
    before, at = gs.total(independent(small, middle, large)).cdf([0.3 - 1e-9, 0.3])
    assert at - before == pytest.approx(all_at_a_jump, abs=2e-5)


def test_round_off_at_the_least_total_goes_by_the_size_of_its_terms():
    gain, loss = gs.Discrete([-1000.1, 0], [0.5, 0.5]), gs.Discrete([1000.2, 1001], [0.5, 0.5])
    hedged = independent(gain, loss, gs.ZeroInflated(stats.expon(), 0.5))
    assert gs.total(hedged).cdf(0.1) == pytest.approx(0.5**3)
    offset = independent(gs.Discrete([2.0**40], [1]), stats.uniform())
    assert gs.total(offset).cdf(2.0**40 + np.array([1, 15]) / 16) == pytest.approx([1 / 16, 15 / 16], abs=1e-5)


@pytest.mark.parametrize("past", [-1e-7, 1e-7])
def test_the_shares_of_a_quantile_next_to_an_atom_are_those_of_its_side(past):
    """The atom at 3 lies between the cdf's values 0.9 (1 - e^-3 / 2) and 0.05 more."""
    book = independent(gs.Discrete([0, 3], [0.9, 0.1]), gs.ZeroInflated(stats.expon(), 0.5))
    below_the_atom = 0.9 * (1 - np.exp(-3) / 2)
    result = figure(book, f"VaR {below_the_atom + 0.05 * (past > 0) + past}", allocate=True, rtol=1e-3)
    first = 3 * 0.1 / (0.1 + 0.9 * np.exp(-3)) if past > 0 else 0.0
    assert_shares_cover(result, [first, 3 - first])


@pytest.mark.parametrize("deviations", [[25.0], [15.0, 20.0]])
def test_the_shares_on_a_flat_stretch_between_normal_tails(deviations):
    noise = stats.norm(0, 25)
    total = optimize.brentq(lambda t: np.log(199) + noise.logsf(t) - noise.logcdf(t - 1000), 300, 700)
    scenario = 1000 / (1 + 199 * np.exp(noise.logpdf(total) - noise.logpdf(total - 1000)))
    truth = [scenario, *(total - scenario) * np.square(deviations) / 25**2]

    book = independent(SCENARIO, *(stats.norm(0, deviation) for deviation in deviations))
    result = figure(book, "VaR 0.995", allocate=True)
    assert_shares_cover(result, truth)
    assert result["allocation"].values == pytest.approx(truth, abs=10)
    assert (result["allocation_error"] < 1000).all()
