"""Books of many few-valued risks on no common lattice, against plain convolution."""

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import book_of, measure_of, state_pmfs

MEASURES = [gs.VaR(0.999), gs.ES(0.999)]


def loans(chances, losses):
    return [gs.Discrete([0, loss], [1 - chance, chance]) for chance, loss in zip(chances, losses, strict=True)]


def convolved(chances, losses):
    pmf = np.ones(1)
    for chance, loss in zip(chances, losses, strict=True):
        pmf = (1 - chance) * np.pad(pmf, (0, loss)) + chance * np.pad(pmf, (loss, 0))
    return pmf


def comonotone_pmf(chances, losses, p):
    by_state = np.array([state_pmfs(np.array([1 - chance, chance]), p, False)[:, 1] for chance in chances])
    return (1 - p) * convolved(by_state[:, 0], losses) + p * convolved(by_state[:, 1], losses), by_state


def assert_covers(result, truth, rtol):
    assert (abs(result["value"] - truth) <= result["error"] + 1e-12 * np.abs(truth)).all()
    assert (result["error"] <= rtol * np.abs(truth)).all()


def test_the_reference_book_of_500_loans():
    k = np.arange(500)
    margins = loans((5 + 37 * k % 400) / 1e4, np.round(20000 * 1.05 ** (53 * k % 101) + 17.31 * k, 2))
    result = gs.evaluate(book_of(margins, B.comonotone([0.97] * 500)), MEASURES, allocate=True)
    np.testing.assert_allclose(result["value"], [139062602.34128147, 142438201.73506844], rtol=1e-6)
    np.testing.assert_allclose(result["allocation"].sum("risk"), result["value"], rtol=1e-12)
    assert (result["allocation_error"] <= 1e-4 * result["allocation"]).all()


def test_values_and_shares_match_convolution():
    rng = np.random.default_rng(1)
    chances, losses = rng.uniform(0.005, 0.04, 150), rng.integers(50, 8000, 150)
    result = gs.evaluate(book_of(loans(chances, losses), B.comonotone([0.97] * 150)), MEASURES, True, rtol=1e-4)
    pmf, by_state = comonotone_pmf(chances, losses, 0.97)
    assert result.attrs["method"] == "low frequencies"
    assert_covers(result, [measure_of(pmf, measure) for measure in MEASURES], 1e-4)

    others = [convolved(by_state[1:, state], losses[1:]) for state in (0, 1)]
    sized = losses[0] * np.pad(np.array([0.03, 0.97]) * by_state[0] @ others, (losses[0], 0))
    at = int(measure_of(pmf, MEASURES[0]))
    tail = np.diff(np.cumsum(pmf).clip(min=0.999), prepend=0.999)
    shares = [sized[at] / pmf[at], tail @ (sized / pmf.clip(min=1e-300)) / 0.001]
    np.testing.assert_allclose(result["allocation"][:, 0], shares, rtol=1e-4)
    assert (abs(result["allocation"][:, 0] - shares) <= result["allocation_error"][:, 0]).all()


@pytest.mark.parametrize("law", [B.independent, lambda p: B.exchangeable(stats.binom(len(p), 0.5).pmf(range(46)))])
def test_a_small_lumpy_book(law):
    rng = np.random.default_rng(2)
    chances, losses = rng.uniform(0.001, 0.03, 45), rng.integers(1000, 200_000, 45)
    rtol = 1e-5 if law is B.independent else 1e-3
    result = gs.evaluate(book_of(loans(chances, losses), law([0.5] * 45)), MEASURES, rtol=rtol)
    pmf = convolved(chances, losses)
    at = measure_of(pmf, MEASURES[0])
    assert result.attrs["method"] == "low frequencies"
    assert_covers(result, [at, at + pmf[at:] @ np.arange(len(pmf) - at) / 0.001], rtol)


def test_exposures_next_to_a_common_lattice_enter_the_error():
    rng = np.random.default_rng(3)
    chances, units = rng.uniform(0.05, 0.2, 1200), rng.integers(1, 40, 1200)
    margins = loans(chances, units + rng.uniform(0, 1e-7, 1200))
    result = gs.evaluate(book_of(margins, B.independent([0.5] * 1200)), MEASURES, rtol=1e-3)
    assert_covers(result, [measure_of(convolved(chances, units), measure) for measure in MEASURES], 1e-3)
    assert result["error"][0] > 0.5


def test_loans_beside_a_continuous_risk():
    rng = np.random.default_rng(4)
    chances, losses, other = rng.uniform(0.01, 0.05, 60), rng.integers(10, 500, 60), stats.lognorm(1, scale=300)
    book = book_of([*loans(chances, losses), other], B.independent([0.3] * 61))
    result, pmf = gs.evaluate(book, "VaR 0.999", allocate=True), convolved(chances, losses)
    value, error = result["value"].item(), result["error"].item()
    beyond = [pmf @ other.sf(t - np.arange(len(pmf))) for t in (value - error, value + error)]
    assert beyond[0] >= 0.001 >= beyond[1]
    assert gs.total(book).sf(3000) == pytest.approx(pmf @ other.sf(3000 - np.arange(len(pmf))), rel=1e-5)


def test_one_vast_loan_is_capped():
    rng = np.random.default_rng(5)
    chances, losses = rng.uniform(0.05, 0.2, 300), rng.integers(100, 9000, 300)
    book = book_of(loans([*chances, 1e-5], [*losses, np.pi * 1e10]), B.independent([0.5] * 301))
    assert_covers(gs.evaluate(book, "VaR 0.99"), measure_of(convolved(chances, losses), gs.VaR(0.99 / 0.99999)), 1e-5)
