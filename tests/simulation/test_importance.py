import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from experiments.books import scenario
from gfgm_sim import bernoulli as B
from gfgm_sim.sampling.tilt_kernels import CELLS, aliases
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
