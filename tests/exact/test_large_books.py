"""Many unlike continuous risks, whose transforms are summed at a few frequencies."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.exact.fourier.transformer import Transformer
from gfgm_sim.exact.fourier.windows import index_window
from gfgm_sim.margins.discretise import RoundedRisk
from tests.exact.test_hard_books import independent

SHAPES = np.linspace(0.4, 6, 80)


@pytest.fixture(scope="module")
def gammas():
    """With one scale the total is a gamma, and every share goes by shape."""
    return independent(*map(stats.gamma, SHAPES))


def test_values_and_shares_lie_within_their_errors(gammas):
    shape = SHAPES.sum()
    quantile = stats.gamma(shape).ppf(0.995)
    values = np.array([quantile, shape * stats.gamma(shape + 1).sf(quantile) / 0.005])
    found = gs.evaluate(gammas, ["VaR 0.995", "ES 0.995"], allocate=True)
    assert (abs(found["value"] - values) <= found["error"]).all()
    assert (abs(found["allocation"] - np.outer(values, SHAPES / shape)) <= found["allocation_error"]).all()
    np.testing.assert_allclose(found["value"], values, rtol=1e-7)


@pytest.mark.parametrize("length", [1, 64, 1000])
def test_direct_sums_agree_with_the_fft_to_round_off(length):
    rows = np.random.default_rng(1).dirichlet(np.ones(length), size=(3, 2))
    period, frequencies = 50_000, np.append(np.arange(60), [12_345, 25_000])
    summing = Transformer(period, frequencies, may_sum=True)
    assert summing.cost(length) < period
    np.testing.assert_allclose(summing(rows), np.fft.rfft(rows, period)[..., frequencies], rtol=0, atol=1e-15)


def test_the_window_of_unlike_lengths_holds_the_total_and_little_more():
    trials, sizes = np.array([30, 40, 400, 550]), np.array([50, 20, 3, 2])
    pmfs = [stats.binom(n, [[0.2], [0.4]]).pmf(np.arange(n + 1)) for n in trials]
    first, last = index_window([RoundedRisk(0.0, rows) for rows in pmfs], sizes)
    low, high = stats.binom(sizes @ trials, 0.2), stats.binom(sizes @ trials, 0.4)
    assert 1e-40 < low.cdf(first - 1) < 1e-16
    assert 1e-40 < high.sf(last) < 1e-16


def test_conditional_means_of_more_kinds_than_points_go_by_shape(gammas):
    totals = np.array([230.0, 256.3, 300.0])
    found = gs.exact_curves(gammas, at=totals, rtol=1e-3)
    expected = np.outer(totals, SHAPES / SHAPES.sum())
    assert (abs(found["conditional_mean"] - expected) <= found["error"]).all()
    np.testing.assert_allclose(found["conditional_mean"], expected, rtol=1e-3)


def test_many_short_pmfs_are_summed_on_their_own_lattice():
    """Binomials with one chance add up to a binomial. A third of them have few values."""
    trials = 2 + np.arange(135) % 45
    margins = [
        gs.Discrete(k + np.arange(n + 1), stats.binom(n, 0.3).pmf(np.arange(n + 1))) for k, n in enumerate(trials)
    ]
    total = stats.binom(trials.sum(), 0.3, loc=np.arange(135).sum())
    found = gs.evaluate(independent(*margins), ["VaR 0.99", "ES 0.99"])
    quantile = total.ppf(0.99)
    shortfall = quantile + total.sf(quantile + np.arange(500)).sum() / 0.01
    np.testing.assert_allclose(found["value"], [quantile, shortfall], rtol=1e-12)


@pytest.mark.parametrize(
    "limits",
    [
        {"discretisation._MOST_CELLS_HELD": 0, "discretisation._LONG_RISK": 0},
        {"lattice._MOST_KINDS_WITH_RATIOS": 0, "scheme.CELLS_AT_ONCE": 2**10},
    ],
)
def test_what_is_made_anew_to_save_memory_gives_the_figures_of_what_is_kept(limits, monkeypatch):
    def figures():
        margins = [stats.lognorm(0.3 + k / 50, loc=k - 5) for k in range(20)]
        book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone([0.4] * 20)))
        return gs.evaluate(book, ["VaR 0.99", "ES 0.99"], allocate=True)

    kept = figures()
    for name, value in limits.items():
        monkeypatch.setattr(f"gfgm_sim.exact.core.{name}", value)
    xr.testing.assert_allclose(figures(), kept, rtol=1e-9, atol=1e-10)
