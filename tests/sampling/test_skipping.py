"""Skipping to rare losses, against the chances and covariances that the margins and the law's own moments give."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from experiments.books import scenario
from gfgm_sim import bernoulli as B
from gfgm_sim.simulation.methods import plain
from tests.oracles import book_of

D = 600
ODD = [
    stats.gamma(2, scale=5),
    gs.Layer(stats.expon(scale=20), 50, 100),
    gs.Discrete([-30, 0, 20, 60], [0.03, 0.92, 0.03, 0.02]),
    gs.Discrete([5, 25], [0.1, 0.9]),
    gs.Discrete([7], [1]),
]
LOANS = [scenario(1.1 + k, 0.002 * (1 + 7 * k % 15)) for k in range(30)] * (D // 30)
MARGINS = ODD + LOANS[len(ODD) :]
UNLIKE_P = np.linspace(0.3, 0.9, D)[::-1]
LAWS = {
    "comonotone": B.comonotone([0.9] * D),
    "comonotone, unlike p": B.comonotone(UNLIKE_P.round(1)),
    "independent": B.independent([0.3] * D),
    "min-convex": B.min_convex(D, 0.7),
    "min-convex, few atoms": B.min_convex(D, 0.7, exchangeable=False),
    "exchangeable": B.exchangeable(stats.betabinom(D, 1.4, 0.6).pmf(np.arange(D + 1))),
    "sectors": B.sectors(0.7, np.arange(D) % 7, within=0.8, between=0.3),
    "forest": B.tree([0.7] * D, [(1, 0, 0.7), *((k % 3, k, 0.8) for k in range(3, D - 5))]),
}
LAWS["mixture"] = B.mixture([LAWS["sectors"], LAWS["exchangeable"], B.comonotone([0.7] * D)], [0.3, 0.3, 0.4])


def skipped_losses(book, n):
    source = plain(book.sampler, 1, n, [])
    assert source.skips
    pieces = [piece for index in range(source.blocks) for piece in source.with_losses(index, -np.inf)]
    loss = np.hstack([piece.loss for piece in pieces])
    assert_allclose(np.concatenate([piece.total for piece in pieces]), loss.sum(axis=0))
    return loss


def largest_score(loss, book):
    """Over the means and the covariances of the odd risks and of three groups of loans."""
    groups = np.eye(8)[:, np.append(np.arange(5), 5 + np.arange(D - 5) % 3)]
    groups = np.delete(groups, 4, axis=0)  # The constant.
    x = groups @ loss - groups @ np.array([[margin.mean()] for margin in book.margins])
    products = x[:, None] * x - (groups @ book.cov() @ groups.T)[..., None]
    terms = np.vstack([x, products.reshape(-1, x.shape[1])])
    return np.abs(terms.mean(axis=1) / stats.sem(terms, axis=1)).max()


@pytest.mark.parametrize(("law", "survival"), [(name, k % 2 == 1) for k, name in enumerate(LAWS)])
def test_means_and_covariances_are_the_models_and_not_a_wrong_ones(law, survival):
    book = book_of(MARGINS, LAWS[law], survival)
    loss = skipped_losses(book, 20_000)
    wrong = LAWS["independent" if "convex" not in law and law != "independent" else "comonotone"]
    assert largest_score(loss, book) < 4 < largest_score(loss, book_of(MARGINS, wrong, survival))
    assert (loss[4] == 7).all()

    defaults = (loss[len(ODD) :] > 0).sum(axis=1)
    due = 20_000 * np.array([loan.probabilities[1] for loan in MARGINS[len(ODD) :]])
    due *= defaults.sum() / due.sum()  # The common level was checked above.
    assert stats.chisquare(defaults, due).pvalue > 1e-3 > stats.chisquare(defaults, np.roll(due, 1)).pvalue


def test_values_and_shares_are_the_exact_ones_by_each_method_on_any_number_of_workers():
    book, wrong = (book_of(LOANS[:300], B.comonotone([p] * 300)) for p in (0.9, 0.88))
    measures = ["VaR 0.99", "ES 0.99", "std"]
    exact, wrong_values = gs.evaluate(book, measures, allocate=True), gs.evaluate(wrong, measures)["value"]
    for method in ("sobol", "stratified", "plain"):
        result = gs.simulate(book, measures, 40_000, rng=1, method=method, allocate=True)
        assert result.attrs["sampler"] == "skipping"
        assert_allclose(result["allocation"].sum("risk"), result["value"])
        assert (abs(result["value"] - exact["value"]) < 4 * result["stderr"]).all()
        assert (abs(result["allocation"] - exact["allocation"]) < 4.5 * result["allocation_stderr"]).all()
        assert (abs(result["value"] - wrong_values) > 4 * result["stderr"]).any()
    xr.testing.assert_identical(gs.simulate(book, measures, 40_000, rng=1, n_jobs=3, allocate=True), result)


def test_a_stressed_book_skips_too():
    book = book_of(LOANS, LAWS["sectors"])
    stressed = book.given(0, above=0)
    result = gs.simulate(stressed, "mean", 10_000, rng=1)
    assert result.attrs["sampler"] == "skipping"
    right, wrong = (abs(result["value"] - gs.evaluate(each, "mean")["value"]) for each in (stressed, book))
    assert right < 4 * result["stderr"] < wrong


def test_decimal_totals_land_on_their_lattice():
    totals = plain(book_of(LOANS, LAWS["min-convex"]).sampler, 1, 2000, []).block(0).total
    assert (totals == totals.round(1)).all()


@pytest.mark.parametrize("margins", [LOANS[:20], [scenario(1, 0.4)] * D], ids=["few risks", "common losses"])
def test_where_skipping_would_not_pay_the_draws_are_those_of_sample(margins):
    book = book_of(margins, B.comonotone([0.5] * len(margins)))
    result = gs.simulate(book, "mean", 1000, rng=1)
    assert "sampler" not in result.attrs
    assert result["value"].item() == pytest.approx(book.sample(1000, rng=1)["total"].mean().item())
