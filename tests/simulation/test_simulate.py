import gc
import weakref

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from experiments.books import power_law
from gfgm_sim import bernoulli as B
from gfgm_sim.simulation import methods, simulate
from tests.oracles import book_of, measure_of
from tests.sweeps import sweep

SMOOTH = book_of([stats.gamma(2), stats.expon(scale=3), stats.norm(1, 2)], B.comonotone([0.3, 0.5, 0.7]))
LATTICE = book_of([power_law(6, 0.5, 1), power_law(9, 0.7, 2), stats.poisson(2)], B.min_convex(3, 0.4), True)
MEASURES = [gs.VaR(0.95), gs.ES(0.95), gs.Std(), gs.Mean(), gs.Entropic(0.05)]
both_books = pytest.mark.parametrize("book", [SMOOTH, LATTICE], ids=["smooth", "lattice"])
every_method = pytest.mark.parametrize("method", methods.METHODS)


@both_books
@pytest.mark.parametrize("reach", [simulate.REACH, 0.01])
def test_streaming_gives_what_sorting_all_the_draws_would(book, reach, monkeypatch):
    monkeypatch.setattr(simulate, "REACH", reach)
    n, measures = 1_500_000, [*MEASURES, gs.VaR(0.01), gs.ES(0.5), gs.VaR(0.9999)]
    draws = book.sample(n, rng=1)
    totals, counts = np.unique(draws["total"], return_counts=True)
    result = gs.simulate(book, measures, n, rng=1, allocate=True)
    ranks = np.sort(draws["total"])[[1_425_000 - 1, 15_000 - 1, 1_499_850 - 1]]
    assert result["value"][[0, 5, 7]].values.tolist() == ranks.tolist()
    others = [1, 2, 3, 4, 6]
    assert_allclose(result["value"][others], [measure_of(counts / n, measures[k], totals) for k in others], rtol=1e-8)
    assert_allclose(
        result["allocation"].sum("risk", skipna=False).drop_isel(measure=4),
        result["value"].drop_isel(measure=4),
        atol=1e-9,
    )
    assert_allclose(result["allocation"][3], draws["loss"].mean("draw"))
    assert result["stderr"][3] == pytest.approx(draws["total"].std(ddof=1) / n**0.5)


@pytest.fixture(scope="module", params=sweep([SMOOTH, LATTICE], quick=1), ids=["smooth", "lattice"])
def covered_book(request):
    return request.param


@pytest.fixture(
    scope="module", params=[pytest.param(each, marks=pytest.mark.xdist_group(each)) for each in methods.METHODS]
)
def runs(request, covered_book):
    method = request.param
    seeds = range(80 if method == "sobol" else 200)
    each = [gs.simulate(covered_book, MEASURES, 2**13, rng=seed, method=method, allocate=True) for seed in seeds]
    stacked = {name: (("seed", *first.dims), [run[name].values for run in each]) for name, first in each[0].items()}
    return xr.Dataset(stacked, each[0].coords)


def coverages(runs, book, errors):
    """How often the values, and the allocations, lie within so many standard errors of the book's exact ones."""
    exact = gs.evaluate(book, MEASURES, allocate=True)
    for name, stderr in (("value", "stderr"), ("allocation", "allocation_stderr")):
        gap = abs(runs[name] - exact[name]).dropna("measure")
        yield (gap <= errors * runs[stderr] + 1e-9).mean("seed")


def least_coverage(runs):
    return stats.binom(runs.sizes["seed"], 0.94).ppf(0.001) / runs.sizes["seed"]


def test_intervals_cover_95_times_in_100(covered_book, runs):
    for coverage in coverages(runs, covered_book, 1.96):
        assert (coverage >= least_coverage(runs)).all()
    # Nor are they needlessly wide; but on a lattice, the VaR is mostly just right.
    for coverage in coverages(runs, covered_book, 0.98):
        assert (coverage.isel(measure=slice(covered_book is LATTICE, None)) < 0.87).all()


def test_intervals_do_not_cover_a_wrong_model(covered_book, runs):
    wrong = book_of(covered_book.margins, B.independent(covered_book.copula.p))
    for coverage in coverages(runs, wrong, 1.96):
        assert (coverage.sel(measure="ES 0.95") < least_coverage(runs)).any()
        assert (coverage.sel(measure="std") < least_coverage(runs)).any()


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_earlier_runs_change_no_result_and_keep_no_book_alive(method):
    book, twin = (book_of(SMOOTH.margins, SMOOTH.copula.law) for _ in range(2))
    expected = gs.simulate(twin, "ES 0.99", 5000, rng=1, method=method, allocate=True)
    for measure, seed in (("ES 0.9", 1), ("ES 0.99", 2), ("ES 0.99", 1)):
        last = gs.simulate(book, measure, 5000, rng=seed, method=method, allocate=True)
    xr.testing.assert_identical(last, expected)
    sampler = weakref.ref(book.sampler)
    del book
    gc.collect()
    assert sampler() is None


@every_method
def test_results_do_not_depend_on_the_workers(method, monkeypatch):
    monkeypatch.setattr("gfgm_sim.simulation.streaming._TASK_CELLS", 2**16)
    runs = [gs.simulate(SMOOTH, MEASURES, 400_000, rng=2, n_jobs=n, method=method, allocate=True) for n in (1, 2, 4)]
    xr.testing.assert_identical(runs[0], runs[1])
    xr.testing.assert_identical(runs[0], runs[2])


@both_books
def test_simulated_curves_match_the_exact_ones(book):
    at = np.arange(5, 15) if book is LATTICE else np.linspace(4, 12, 41)
    exact, simulated = gs.exact_curves(book, at), gs.simulated_curves(book, 10**6, at, rng=3)
    assert abs((simulated["conditional_mean"] - exact["conditional_mean"]) / simulated["stderr"]).max() < 4
    assert_allclose(simulated["probability"], exact["probability"], rtol=0.05)
    assert simulated.attrs["density"] == exact.attrs["density"] == (book is SMOOTH)


def test_an_empty_tail_says_how_many_draws_are_needed():
    with pytest.raises(gs.InputError, match="at least 1,000 draws"):
        gs.simulate(SMOOTH, "ES 0.99", 50)


@pytest.mark.parametrize(
    ("shape", "measure", "infinite"), [(0.8, "ES 0.9", True), (1.5, "ES 0.9", False), (1.5, "std", True)]
)
def test_heavy_tails_have_no_standard_error(shape, measure, infinite):
    with pytest.warns(gs.ModelWarning, match="no standard error exists"):
        result = gs.simulate(
            book_of([stats.pareto(shape)] * 2, B.comonotone([0.5] * 2)), [measure, "VaR 0.9"], 10**4, rng=1
        )
    assert np.isinf(result["value"]).values.tolist() == [infinite, False]
    assert np.isinf(result["stderr"]).values.tolist() == [True, False]


def test_an_estimate_that_rests_on_one_draw_says_so():
    with pytest.warns(gs.ModelWarning, match="too rarely"):
        gs.simulate(book_of([stats.norm()] * 2, B.comonotone([0.5] * 2)), gs.Entropic(20), 10**4, rng=1)


def test_a_constant_total_has_no_error():
    result = gs.simulate(
        book_of([gs.Discrete([1], [1])] * 3, B.comonotone([0.5] * 3)), MEASURES, 1000, rng=1, allocate=True
    )
    assert result["value"].values.tolist() == [3, 3, 0, 3, 3]
    assert result["stderr"].max() == 0
