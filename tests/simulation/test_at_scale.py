import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gfgm_sim as gs
from experiments.books import power_law, scenario
from gfgm_sim import bernoulli as B
from tests.oracles import book_of

BOOK = book_of([stats.expon(), stats.gamma(2)], B.min_convex(2, 0.4))


def test_ten_times_the_draws_take_no_more_memory():
    def peak(n):
        tracemalloc.start()
        gs.simulate(BOOK, ["VaR 0.99", "ES 0.99"], n, rng=1, allocate=True)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(10**5)
    assert peak(3 * 10**7)[0] < 1.5 * peak(3 * 10**6)[0]


@pytest.mark.parametrize("method", ["plain", "stratified", "importance"])
def test_a_target_error_is_reached_without_overshooting(method):
    result = gs.simulate(
        BOOK, ["ES 0.99", "mean"], rng=1, method=method, target_stderr=0.001 if method == "importance" else 0.005
    )
    assert 0.7 <= result["stderr"].max() / (0.001 if method == "importance" else 0.005) <= 1
    assert (abs(result["value"] - gs.evaluate(BOOK, ["ES 0.99", "mean"])["value"]) < 4 * result["stderr"]).all()


def test_a_target_that_cannot_be_reached_is_reported():
    with pytest.warns(gs.ModelWarning, match="times the target"):
        assert gs.simulate(BOOK, "ES 0.9", 10**5, rng=1, target_stderr=1e-4).attrs["draws"] == 10**5
    with pytest.raises(gs.LimitError, match="would need"):
        gs.simulate(BOOK, "ES 0.9", rng=1, target_stderr=1e-9)
    with pytest.raises(gs.InputError, match="no standard error exists"):
        gs.simulate(book_of([stats.pareto(1.5)], B.independent([0.5])), "ES 0.9", target_stderr=0.1)


def test_blocks_and_files_hold_the_draws_of_sample(tmp_path):
    whole = BOOK.sample(150_001, rng=2, indicators=True)
    blocks = list(BOOK.iter_samples(150_001, 40_000, rng=2, indicators=True))
    assert [block.sizes["draw"] for block in blocks] == [40_000] * 3 + [30_001]
    xr.testing.assert_identical(xr.concat(blocks, "draw").drop_vars("draw"), whole)
    BOOK.write_samples(tmp_path / "draws.nc", 150_001, rng=2, indicators=True)
    with xr.open_dataset(tmp_path / "draws.nc") as stored:
        assert stored["loss"].encoding["chunksizes"][0] < 150_001
        xr.testing.assert_identical(stored, whole)


def test_sizes_that_cannot_fit_are_refused_with_the_way_out(tmp_path):
    with pytest.raises(gs.LimitError, match="iter_samples or write_samples"):
        BOOK.sample(10**12)
    with pytest.raises(gs.LimitError, match="the disk has"):
        BOOK.write_samples(tmp_path / "draws.nc", 10**12)
    assert not list(tmp_path.iterdir())


def is_near(result, book, measure):
    return bool(abs(result["value"] - gs.evaluate(book, measure)["value"]) <= 4 * result["stderr"])


def gain(book, measure, method, n=2**16):
    plain, reduced = (gs.simulate(book, measure, 16 * n, rng=1), gs.simulate(book, measure, n, rng=1, method=method))
    assert is_near(reduced, book, measure)
    return 16 * (plain["stderr"] / reduced["stderr"]).item() ** 2


P = [0.3] * 10
MIXED = B.mixture([B.independent(P), B.min_convex(10, 0.3), B.comonotone(P)], [0.4, 0.4, 0.2])


@pytest.mark.parametrize(
    ("margins", "law", "least"),
    [
        ([stats.expon(scale=10)] * 100, B.min_convex(100, "1/3"), 300),
        ([stats.expon(scale=10)] * 100, B.comonotone(["1/3"] * 100), 300),
        ([stats.gamma(k + 1) for k in range(10)], MIXED, 100),
        ([power_law(100, 0.2, 3)] * 10, B.independent(P), 100),
        ([stats.lognorm(1)] * 10, B.comonotone(P), 300),
        ([stats.pareto(3.5)] * 10, MIXED, 300),
        ([scenario(1 + k * k // 30, 0.01 + k % 4 / 100) for k in range(60)], B.min_convex(60, 0.1), 200),
        ([stats.pareto(3, scale=2), scenario(-20, 0.01), *[scenario(5, 0.03)] * 8], MIXED, 200),
        ([stats.uniform()] * 2, B.comonotone(P[:2]), 100),
    ],
)
def test_importance_sampling_tunes_itself_to_light_and_heavy_tails(margins, law, least):
    assert gain(book_of(margins, law, True), "ES 0.999", "importance") > least


def test_the_other_methods_reduce_variance_too():
    book = book_of([stats.expon()] * 10, B.comonotone(P), True)
    assert gain(book, "mean", "stratified") > 2
    assert gain(book, "mean", "sobol") > 20


@pytest.mark.parametrize(
    ("method", "measure", "scale"),
    [("importance", "ES 0.999", 1.01), ("stratified", "mean", 1.01), ("sobol", "mean", 1.003)],
)
def test_a_reduced_variance_shows_a_wrong_model_that_plain_draws_let_pass(method, measure, scale):
    book, wrong = (book_of([stats.expon(scale=each)] * 10, B.comonotone(P), True) for each in (1, scale))
    assert not is_near(gs.simulate(book, measure, 2**15, rng=1, method=method), wrong, measure)
    assert is_near(gs.simulate(book, measure, 2**15, rng=1), wrong, measure)


def test_importance_sampling_reaches_a_tail_that_plain_draws_cannot():
    book = book_of([stats.expon()] * 5, B.independent([0.5] * 5))
    result = gs.simulate(book, gs.VaR(1 - 1e-10), 20_000, rng=1, method="importance")
    assert abs(result["value"] - stats.gamma(5).isf(1e-10)) < 4 * result["stderr"] < 0.2


def test_a_method_that_does_not_apply_says_so():
    with pytest.raises(gs.InputError, match="upper tails"):
        gs.simulate(BOOK, "std", 10**4, method="importance")
    with pytest.raises(gs.InputError, match="dimensions"):
        gs.simulate(book_of([stats.expon()] * 11_000, B.min_convex(11_000, 0.5)), "std", 100, method="sobol")
    with pytest.raises(gs.InputError, match="did you mean 'sobol'"):
        gs.simulate(BOOK, "std", 100, method="sobel")


def test_risks_that_can_swap_places_share_their_draws():
    book = book_of([stats.expon()] * 6, B.min_convex(6, "1/3", exchangeable=False))
    shares = gs.simulate(book, "ES 0.9", 10**4, rng=1, allocate=True)["allocation"].values[0]
    assert len(np.unique(shares)) == 3


def test_importance_sampling_finds_all_of_a_rare_jump():
    book = book_of([gs.Discrete([0, 1e6], [0.999, 0.001]), stats.expon()], B.independent([1e-6] * 2), True)
    assert all(gs.validate(book, "ES 0.99", 40_000, method="importance", rng=seed)["passed"] for seed in range(6))
