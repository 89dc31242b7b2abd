"""Stresses under copulas without states, against plain draws that meet the conditions and against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import gfgm_sim as gs

MATRIX = [[1, 0.5, -0.3, 0.1], [0.5, 1, 0.2, 0.4], [-0.3, 0.2, 1, 0.3], [0.1, 0.4, 0.3, 1]]
COPULAS = [
    gs.Gaussian(MATRIX),
    gs.StudentT(MATRIX, 2),
    gs.StudentT.sectors(list("aabb"), 0.6, 0.2, df=4),
    gs.Gumbel(4, 1.7),
    gs.Gumbel(4, 1.7, survival=True),
    gs.Clayton(4, 1.5),
    gs.Clayton(4, 1.5, survival=True),
]
NORMALS = [stats.norm()] * 4


@pytest.mark.parametrize("copula", COPULAS, ids=str)
@pytest.mark.parametrize("floors", [{1: 0.9}, {0: 0.6, 3: 0.85}], ids=str)
def test_the_draws_are_the_plain_ones_that_meet_the_conditions(copula, floors):
    book, plain = gs.Portfolio([stats.uniform()] * 4, copula), copula.sample(200_000, rng=1)
    for j, floor in floors.items():
        book, plain = book.given(j, above=floor), plain[plain[:, j] > floor]
    drawn = book.ranks.sample(20_000, rng=2)
    for j, floor in floors.items():
        drawn[:, j] = floor + (1 - floor) * drawn[:, j]
    for weights in [*np.eye(4), np.ones(4), [0, 1, -1, 0], [1, 0, -1, 0]]:
        assert stats.ks_2samp(drawn @ weights, plain @ weights).pvalue > 1e-4
    assert book.ranks.probability.value == pytest.approx(len(plain) / 200_000, abs=4 * math.sqrt(0.1 / 200_000))


def test_a_rare_condition_has_its_exact_probability_and_the_means_of_regression():
    book = gs.Portfolio(NORMALS, gs.Gaussian(MATRIX)).given("X1", above=6)
    assert book.probability == pytest.approx(stats.norm.sf(6), rel=1e-12)
    result = gs.simulate(book, "mean", 50_000, rng=1, allocate=True)
    means = np.array(MATRIX[0]) * stats.norm.pdf(6) / stats.norm.sf(6)
    assert (abs(result["allocation"] - means) < 4 * result["allocation_stderr"]).all()


def test_two_conditions_have_a_probability_with_its_error_and_draws_that_ignore_the_workers():
    book = gs.Portfolio(NORMALS, gs.Gaussian(MATRIX)).given("X1", above=2).given("X2", above=3)
    exact, _ = integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.sf((2 - z / 2) / 0.75**0.5), 3, 10)
    assert abs(book.probability - exact) < 4 * book.probability_stderr < exact / 100
    one, two = (book.sample(140_000, rng=1, n_jobs=jobs)["loss"].values for jobs in (1, 2))
    assert np.array_equal(one, two)
    assert (one[:, :2] > [2, 3]).all()


def test_a_discrete_risk_stays_above_its_value():
    book = gs.Portfolio([stats.poisson(2)] * 4, gs.StudentT(MATRIX, 4)).given(0, above=8)
    losses = book.sample(20_000, rng=1)["loss"].values[:, 0]
    assert losses.min() == 9
    assert (losses == 9).mean() == pytest.approx(stats.poisson(2).pmf(9) / stats.poisson(2).sf(8), abs=0.012)


def test_what_cannot_be_drawn_or_known_is_refused():
    book = gs.Portfolio(NORMALS, gs.Gaussian(MATRIX))
    with pytest.raises(gs.LimitError, match="too rare to draw"):
        book.given(0, above=3).given(2, above=3)
    with pytest.raises(gs.LimitError, match="too rare to draw"):
        book.given(0, above=9)
    with pytest.raises(gs.InputError, match="stand-alone"):
        gs.simulate(book.given(0, above=1), "mean", 1000, rng=1, standalone=True)


def test_a_mean_stays_infinite_only_where_the_stress_keeps_the_tail():
    margins = [stats.pareto(0.95), *NORMALS[1:]]
    book = gs.Portfolio(margins, gs.Gaussian(MATRIX))
    with pytest.warns(gs.ModelWarning, match="may be infinite"):
        thinned = gs.simulate(book.given("X3", above=1), "mean", 2000, rng=1)
    assert math.isfinite(thinned["value"].item())
    with pytest.warns(gs.ModelWarning, match="infinite"):
        assert gs.simulate(book.given("X2", above=1), "mean", 2000, rng=1)["value"].item() == math.inf
