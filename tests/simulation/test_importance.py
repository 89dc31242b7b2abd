from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from experiments.books import scenario
from gfgm_sim import bernoulli as B
from gfgm_sim.sampling.tilting.kernels import CELLS, aliases
from tests.oracles import book_of

TAILS = ["VaR 0.999", "ES 0.999"]


def test_alias_tables_give_each_cell_its_mass_however_small():
    masses = np.geomspace(1e-13, 1, CELLS) * (np.arange(CELLS) % 7 > 0)
    masses /= masses.sum()
    keep, alias = aliases(masses)
    kept = np.ldexp(keep.astype(float), -55).clip(max=1)
    assert_allclose((kept + np.bincount(alias, 1 - kept, CELLS)) / CELLS, masses, rtol=1e-9, atol=1e-19)


@pytest.mark.parametrize(
    ("margins", "law", "wrong_law"),
    [
        ([stats.pareto(3.5), stats.lognorm(1)] * 3, B.comonotone([0.7] * 6), B.min_convex(6, 0.7)),
        (
            [scenario(1 + k * k // 9, 0.01 + k % 4 / 100) for k in range(30)],
            B.min_convex(30, 0.9),
            B.comonotone([0.9] * 30),
        ),
    ],
    ids=["heavy tails", "loans"],
)
def test_intervals_of_a_far_tail_cover_and_those_of_a_wrong_model_do_not(margins, law, wrong_law):
    book, seeds = book_of(margins, law), range(30)
    runs = [gs.simulate(book, TAILS, 4000, rng=seed, method="importance", allocate=True) for seed in seeds]
    runs = xr.concat(runs, "seed")
    exact = gs.evaluate(book, TAILS, allocate=True, rtol=1e-3)
    wrong = gs.evaluate(book_of(margins, wrong_law), TAILS, rtol=1e-3)
    least = stats.binom(len(seeds), 0.94).ppf(0.001) / len(seeds)

    def coverage(truth, name, stderr):
        return (abs(runs[name] - truth[name]) <= 1.96 * runs[stderr]).groupby("measure").mean(...)

    assert (coverage(exact, "value", "stderr") >= least).all()
    assert (coverage(exact, "allocation", "allocation_stderr") >= least).all()
    assert (coverage(wrong, "value", "stderr") < least).all()
    shortfall = runs.sel(measure="ES 0.999")
    assert shortfall["stderr"].median() < 2 * shortfall["value"].std()


def test_a_book_of_loans_alone_gives_the_same_bits_on_a_fresh_thread():
    book = book_of([scenario(1 + k % 3, 0.02) for k in range(100)], B.independent(np.linspace(0.3, 0.9, 100)))
    run = partial(gs.simulate, book, "ES 0.999", 2000, rng=1, method="importance")
    with ThreadPoolExecutor(1) as thread:
        xr.testing.assert_identical(thread.submit(run).result(), run())


def test_a_policy_limit_does_not_spoil_the_gain_on_a_heavy_tail():
    book = book_of([gs.Layer(stats.lomax(1.8), 0, 5000)] * 10, B.comonotone([0.7] * 10))
    result = gs.simulate(book, TAILS, 16_384, rng=1, method="importance")
    exact = gs.evaluate(book, TAILS, rtol=1e-3)["value"]
    assert (abs(result["value"] - exact) < 3 * result["stderr"]).all()
    assert (result["stderr"] < 0.03 * exact).all()  # Plain draws leave over 10%.


def test_a_heavy_loss_that_is_rarer_than_the_tail_is_tilted_too():
    book = book_of([gs.ZeroInflated(stats.lomax(2.5, scale=100), 0.998)], B.comonotone([0.8]))
    var, es = gs.simulate(book, ["VaR 0.99", "ES 0.99"], 10_000, rng=1, method="importance").to_dataframe().itertuples()
    truth = 0.002 * 100 / 1.5 / 0.01  # The tail holds every loss.
    assert (var.value, var.stderr) == (0, 0)
    assert abs(es.value - truth) < 3 * es.stderr < 0.03 * truth
