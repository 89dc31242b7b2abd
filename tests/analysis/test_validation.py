import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.exact.evaluate import evaluate_by
from tests.oracles import book_of


@pytest.mark.parametrize("margin", [stats.gamma(2), stats.poisson(3)])
@pytest.mark.parametrize("measure", ["VaR 0.99", "ES 0.99", "std", "entropic 0.05"])
def test_a_right_model_passes_and_a_wrong_one_fails(margin, measure):
    book = book_of([margin] * 5, B.comonotone([0.25] * 5))
    assert gs.validate(book, measure, 100_000, rng=1)["passed"]
    for wrong in (book_of(book.margins, B.independent([0.25] * 5)), book_of(book.margins, book.copula.law, True)):
        result = gs.validate(book, measure, 400_000, rng=1, reference=wrong)
        assert not result["passed"] or (measure == "std" and wrong.copula.survival)
        assert np.isfinite(result["z"]).all()


def test_many_comparisons_raise_the_bar_and_rarely_fail():
    book = book_of([stats.poisson(3)] * 2, B.comonotone([0.5] * 2))
    many = [gs.VaR(level) for level in np.linspace(0.02, 0.98, 25)] + [gs.ES(0.5), gs.ES(0.9)]
    runs = [gs.validate(book, many, 5000, rng=seed) for seed in range(30)]
    assert all(run["passed"] for run in runs)
    assert runs[0].attrs["critical_z"] == pytest.approx(stats.norm.isf(0.001 / 54))


def test_a_level_on_a_jump_passes_on_either_side_of_it():
    die = book_of([gs.Discrete(range(1, 7), ["1/6"] * 6)], B.independent([0.5]))
    runs = [gs.validate(die, "VaR 0.5", 1001, rng=seed) for seed in range(12)]
    assert {run["simulated"].item() for run in runs} == {3, 4}
    assert all(run["passed"] for run in runs)


def test_what_cannot_be_checked_is_replaced_by_a_check_that_can_fail():
    book, wrong = (book_of([stats.pareto(a)] * 2, B.comonotone([0.5] * 2)) for a in (1.5, 1.7))
    with pytest.warns(gs.ModelWarning):
        results = [gs.validate(book, "ES 0.9", 10**5, rng=1, reference=each) for each in (book, wrong)]
    assert [bool(result["passed"]) for result in results] == [True, False]
    assert np.isnan(results[0]["z"]).all()


def test_results_save_to_netcdf_as_they_are(tmp_path):
    book = book_of({"Bâtiment": stats.gamma(2), "b": stats.expon()}, B.comonotone([0.5] * 2))
    results = [gs.validate(book, "ES 0.9", 1000, rng=1), gs.evaluate(book, "std", allocate=True), gs.exact_curves(book)]
    for k, result in enumerate(results):
        result.to_netcdf(tmp_path / f"{k}.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / f"{k}.nc"), result)


def test_simulation_imports_nothing_exact():
    code = "import sys, gfgm_sim as gs; gs.simulate, gs.simulated_curves; sys.exit('gfgm_sim.exact' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_loss_too_rare_to_be_drawn_does_not_fail_a_right_model():
    book = book_of([gs.Discrete([0, 1e10], [1 - 1e-7, 1e-7]), stats.gamma(10, scale=1e4)], B.comonotone([0.5] * 2))
    with pytest.warns(gs.ModelWarning) as caught:
        assert gs.validate(book, ["ES 0.99", "mean"], 10**5, rng=1)["passed"]
    assert "too rarely" in str(caught[0].message)


@pytest.mark.parametrize("measure", ["VaR 0.9", "ES 0.9", "mean"])
@pytest.mark.parametrize(
    ("draws", "shift", "error", "verdict"),
    [
        (100_000, 0, 1e-4, "passed"),
        (1000, 0, 0.05, "passed"),  # Large, but no larger than the standard error.
        (100_000, 0.5, 1, "inconclusive"),
        (100_000, 2, 1, "failed"),
    ],
)
def test_a_check_that_could_not_have_failed_has_not_passed(monkeypatch, recwarn, measure, draws, shift, error, verdict):
    book = book_of([stats.gamma(2)] * 2, B.comonotone([0.5] * 2))
    exact = gs.evaluate(book, measure)
    rough = exact.assign(value=exact["value"] + shift, error=exact["error"] + error)
    monkeypatch.setattr("gfgm_sim.analysis.validation.evaluate", lambda *_, **__: rough)
    result = gs.validate(book, measure, draws, rng=1)
    assert (result.attrs["verdict"], result["passed"].item()) == (verdict, verdict == "passed")
    assert any("inconclusive" in str(each.message) for each in recwarn) == (verdict == "inconclusive")


@pytest.mark.parametrize("measure", ["VaR 0.95", "ES 0.95", "std"])
def test_two_swapped_risks_fail_although_their_total_is_the_same(measure):
    margins, law = [stats.gamma(2), stats.gamma(3), stats.expon()], B.comonotone([0.5] * 3)
    book, swapped = book_of(margins, law), book_of([margins[1], margins[0], margins[2]], law)
    right = gs.validate(book, measure, 50_000, rng=1, allocate=True)
    assert right["passed"]
    assert right.attrs["critical_z"] == pytest.approx(stats.norm.isf(0.001 / 8))
    assert gs.validate(book, measure, 50_000, rng=1, reference=swapped)["passed"]
    wrong = gs.validate(book, measure, 50_000, rng=1, reference=swapped, allocate=True)
    assert wrong.attrs["verdict"] == "failed"
    assert (abs(wrong["allocation_z"]) > wrong.attrs["critical_z"]).values.tolist() == [[True, True, False]]


def test_shares_that_simulation_cannot_check_do_not_pass():
    book = book_of([stats.pareto(1.5), stats.expon()], B.independent([0.5] * 2))
    with pytest.warns(UserWarning) as caught:
        result = gs.validate(book, "ES 0.9", 20_000, rng=1, rtol=1e-3, allocate=True)
    assert any("cannot check the shares" in str(each.message) for each in caught)
    assert result.attrs["verdict"] == "inconclusive"
    assert result["allocation_z"].isnull().all()


def test_the_shares_of_loans_that_seldom_default_raise_no_false_alarm():
    rng = np.random.default_rng(0)
    terms = zip(rng.integers(1, 40, 60), 10 ** rng.uniform(-3.5, -1.3, 60), strict=True)
    book = book_of([gs.Discrete([0, size], [1 - pd, pd]) for size, pd in terms], B.comonotone([0.5] * 60))
    result = gs.validate(book, ["VaR 0.99", "std"], 30_000, rng=1, allocate=True)
    assert result["passed"]
    assert (abs(result["allocation_simulated"] - result["allocation"]) > 8 * result["allocation_stderr"]).any()


def test_the_cross_check_of_an_analysis_covers_the_shares(monkeypatch):
    book = book_of([stats.gamma(2), stats.gamma(3)], B.comonotone([0.5] * 2))
    assert gs.analyse(book, "ES 0.9", draws=20_000, rng=1)["passed"]

    def swapped(*arguments):
        exact = evaluate_by(*arguments)
        return exact.assign(allocation=exact["allocation"].roll(risk=1))

    monkeypatch.setattr("gfgm_sim.analysis.routes.evaluate_by", swapped)
    results = gs.analyse(book, "ES 0.9", draws=20_000, rng=1)
    assert results.attrs["verdict"] == "failed"
    assert abs(results["z"].item()) < results.attrs["critical_z"]
