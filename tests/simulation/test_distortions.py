"""Simulated distortions, SCR, stand-alone values and covers, against sorted draws and closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.analysis.validation import judge
from gfgm_sim.errors import ModelWarning
from gfgm_sim.model.measures import as_measure, as_measures
from gfgm_sim.simulation.covers import ceded, net
from gfgm_sim.simulation.methods import METHODS
from gfgm_sim.simulation.simulate import run_simulation
from tests.oracles import book_of

STEP = gs.Distortion(lambda s: s / 2 + (s > 0.05) / 2, "step")


def independent(*margins):
    return book_of(list(margins), B.independent([0.5] * len(margins)))


GAMMA_3 = independent(stats.expon(), stats.gamma(2))
"""Its total is a gamma of shape 3, of which the first risk has a third in every outcome."""
LARGER = independent(stats.expon(scale=1.15), stats.gamma(2, scale=1.15))


def of_gamma_3(measure):
    total = stats.gamma(3)
    if measure == "SCR 0.7":
        return total.ppf(0.7) - 3
    g = as_measure(measure).g
    return integrate.quad(lambda t: g(np.array([total.sf(t)]))[0], 0, 80, points=total.isf([0.1, 0.05, 0.01]))[0]


@pytest.mark.parametrize("measure", ["PH 0.8", "Wang -0.5", "RVaR 0.9 0.99", STEP], ids=str)
def test_the_estimate_is_that_of_the_sorted_draws(measure):
    n = 50_000
    totals = np.sort(GAMMA_3.sample(n, rng=1)["total"].values)[::-1]
    of_sorted = totals @ np.diff(as_measure(measure).g(np.arange(n + 1) / n))
    result = gs.simulate(GAMMA_3, measure, n, rng=1)
    assert abs(result["value"].item() - of_sorted) < 0.2 * result["stderr"].item()


@pytest.mark.parametrize("method", METHODS)
def test_values_and_shares_are_right_by_every_method_and_a_wrong_model_is_not(method):
    measures = ["PH 0.8", "RVaR 0.9 0.99", STEP, "SCR 0.7"]
    truth = np.array([of_gamma_3(measure) for measure in measures])
    right, wrong = (
        gs.simulate(book, measures, 2**15, rng=2, method=method, allocate=True) for book in (GAMMA_3, LARGER)
    )
    assert (abs(right["value"] - truth) < 3.5 * right["stderr"]).all()
    assert (abs(right["allocation"] - np.outer(truth, [1 / 3, 2 / 3])) < 3.5 * right["allocation_stderr"]).all()
    assert right["allocation"].sum("risk").values == pytest.approx(right["value"].values)
    assert (abs(wrong["value"] - truth) > 3.5 * wrong["stderr"]).all()


def test_standard_errors_are_the_asymptotic_ones():
    n, level = 200_000, 0.7
    result = gs.simulate(independent(stats.expon()), ["PH 0.9", "SCR 0.7"], n, rng=3)
    of_ph, of_scr = result["stderr"].values ** 2 * n
    assert of_ph == pytest.approx(81 * (1 / 0.8 - 1 / 0.81), rel=0.1)
    without_covariance = level / (1 - level) + 1
    assert of_scr == pytest.approx(without_covariance + 2 * math.log(1 - level), rel=0.3)
    assert of_scr < without_covariance / 2


def test_workers_change_no_bit_and_draws_take_no_memory():
    book, measures = book_of([stats.expon()] * 64, B.comonotone([0.5] * 64)), as_measures([STEP, "SCR 0.9"])
    one, two = (gs.simulate(book, measures, 600_000, rng=4, n_jobs=jobs) for jobs in (1, 2))
    assert one.identical(two)
    runs = (run_simulation(GAMMA_3, [STEP], n, rng=1, n_jobs=1, method="plain") for n in (40_000, 400_000))
    few, many = (len(pickle.dumps(run.estimators[STEP].accumulator.sums)) for run in runs)
    assert many == few


def test_a_target_is_met():
    result = gs.simulate(GAMMA_3, ["Wang 0.5", "SCR 0.9"], rng=5, target_stderr=0.01)
    assert 0.008 < result["stderr"].max() <= 0.01


@pytest.mark.parametrize(
    ("margins", "measure", "words"),
    [
        ([stats.expon()], "PH 0.5", "no standard error exists"),
        ([stats.binom(200, 0.1)], "PH 0.2", "unreliable"),
        ([stats.uniform(), gs.Discrete([0, 1000], [1 - 1e-7, 1e-7])], "PH 0.6", "unreliable"),
        ([stats.uniform(), gs.Discrete([0, 1e7], [1 - 1e-7, 1e-7])], "SCR 0.9", "unreliable"),
        ([stats.expon()], "RVaR 0.99999 0.999999", "unreliable"),
        ([stats.norm()], "RVaR 0.000001 0.00001", "unreliable"),
    ],
)
def test_weight_beyond_the_draws_is_warned_of(margins, measure, words):
    with pytest.warns(ModelWarning, match=words):
        gs.simulate(independent(*margins), measure, 10_000, rng=6)


@pytest.mark.parametrize("n", [2, 1000])
def test_a_constant_total_has_no_error(n):
    result = gs.simulate(independent(gs.Discrete([3], [1])), ["PH 0.5", STEP], n, rng=1, allocate=True)
    assert result["value"].values.tolist() == result["allocation"].values.ravel().tolist() == [3, 3]
    assert not result["stderr"].any()


def test_validate_checks_a_distortion_as_far_as_the_draws_go():
    """The wrong model differs only above the level 0.98, where no usual VaR would notice."""
    right, wrong = (independent(stats.expon(), gs.Discrete([0, size], [0.99, 0.01])) for size in (20, 60))
    with pytest.warns(ModelWarning) as caught:
        verdicts = [gs.validate(book, "PH 0.5", 50_000, rng=7, reference=right, rtol=1e-3) for book in (right, wrong)]
    assert [bool(each["passed"]) for each in verdicts] == [True, False]
    assert "rests on PH 0.5 without the outer 0.001 of each tail" in str(caught[-1].message)


def test_a_step_next_to_an_atom_raises_no_false_alarm():
    """The level lies 2.1 standard errors from the jump, so now and then the draws are well across it."""
    right, wrong = (independent(gs.Discrete([0, 10], [1 - chance, chance])) for chance in (0.0403, 0.08))
    measures = as_measures([STEP, "SCR 0.95"])
    exact = gs.evaluate(right, measures)

    def worst(book, seed):
        return np.abs(judge(run_simulation(book, measures, 2000, seed, 1, "plain"), right, exact).scores).max()

    with pytest.warns(ModelWarning, match="gap"):
        assert max(worst(right, seed) for seed in range(40)) < 3.5
    assert worst(wrong, 0) > 3.5


def test_standalone_values_and_diversification():
    book = independent(stats.expon(), stats.expon(), stats.expon(scale=2))
    result = gs.simulate(book, "dual 2", 20_000, rng=8, standalone=True).isel(measure=0)
    assert (abs(result["standalone"] - [1.5, 1.5, 3]) < 3.5 * result["standalone_stderr"]).all()
    saved = 6 - gs.evaluate(book, "dual 2")["value"].item()
    assert abs(result["diversification"] - saved) < 3.5 * result["diversification_stderr"] < saved / 4


def test_the_sides_of_a_cover_come_from_the_same_draws():
    book, measures = independent(stats.lomax(0.8), stats.expon()), as_measures(["mean", "ES 0.9", "dual 1"])
    totals = book.sample(10_000, rng=9)["total"].values
    for side, losses in [(ceded(3, 50, 0.5), (totals - 3).clip(0, 50) / 2), (net(30), totals.clip(max=30))]:
        run = run_simulation(book, measures, 10_000, rng=9, n_jobs=1, method="plain", of=side)
        expected = [losses.mean(), np.sort(losses)[-1000:].mean(), losses.mean()]
        assert run.dataset(allocate=False)["value"].values == pytest.approx(expected)
        assert all(map(run.trusted, measures))


def test_a_cover_that_no_draw_reaches_is_not_taken_for_free():
    book = independent(*[stats.uniform()] * 10)
    run = run_simulation(book, as_measures("mean"), 1000, rng=1, n_jobs=1, method="plain", of=ceded(9))
    with pytest.warns(ModelWarning, match="totals in the cover"):
        run.dataset(allocate=False)
