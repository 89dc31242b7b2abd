"""Standard errors where the total has gaps, bends and outcomes that are seldom drawn. The truths are closed forms."""

import math
import warnings

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from experiments.books import scenario
from gfgm_sim import bernoulli as B
from gfgm_sim.simulation.methods import METHODS
from gfgm_sim.simulation.rare.outcomes import RareOutcomes
from tests.oracles import book_of

pytestmark = pytest.mark.filterwarnings("ignore::gfgm_sim.errors.ModelWarning")
EXPON = stats.expon(scale=5)


def independent(margins):
    return book_of(margins, B.independent([0.5] * len(margins)))


def simulated(book, measure, n, **options):
    """The result for one measure, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = gs.simulate(book, measure, n, **options)
    return result.isel(measure=0), " ".join(str(each.message) for each in caught)


def seed_without(book, n, total):
    """The first seed whose draws all stay below this total. Where a rare loss is drawn, there is less to warn of."""
    return next(seed for seed in range(100) if book.sample(n, rng=seed)["total"].max() < total)


def assert_covered(runs, name, truth, least):
    """In at least so many runs; and the usual standard error is within three times the root mean square miss."""
    misses = np.array([abs(run[name].values - truth).ravel() for run in runs])
    errors = np.array([run["stderr" if name == "value" else "allocation_stderr"].values.ravel() for run in runs])
    assert (misses <= 1.96 * errors).all(axis=1).sum() >= least
    assert (np.median(errors, axis=0) < 3 * np.sqrt((misses**2).mean(axis=0))).all()


def test_a_share_of_var_next_to_a_gap_is_unbiased():
    book = independent([scenario(100, 0.006), EXPON])
    runs = [simulated(book, "VaR 0.995", 100_000, rng=seed, allocate=True)[0].isel(risk=1) for seed in range(30)]
    shares, errors = np.array([[run["allocation"], run["allocation_stderr"]] for run in runs]).T
    assert (abs(shares - 5 * math.log(1.2)) <= 1.96 * errors).sum() >= 26
    assert shares.mean() == pytest.approx(5 * math.log(1.2), abs=0.15)
    assert np.median(errors) < 0.35


def test_a_share_of_var_is_covered_on_either_side_of_a_jump():
    book = independent([gs.Discrete(range(1, 11), ["1/10"] * 10), scenario(1, 0.5)])
    runs = [simulated(book, "VaR 0.95", 10_000, rng=seed, allocate=True)[0] for seed in range(20)]
    assert {run["value"].item() for run in runs} == {10, 11}
    assert_covered(runs, "allocation", [9.5, 0.5], least=17)


def test_var_in_a_gap_names_the_gap():
    book = independent([stats.gamma(2), scenario(1000, 0.005)])
    runs = [simulated(book, "VaR 0.995", 20_000, rng=seed) for seed in range(20)]
    assert {run["value"].item() > 500 for run, _ in runs} == {False, True}
    assert all("wrong side of a gap" in warned for _, warned in runs)
    assert_covered([run for run, _ in runs], "value", 1000, least=17)


def test_a_step_of_the_lattice_is_no_gap():
    book = independent([scenario(1, 0.02)] * 100)
    runs = [simulated(book, gs.VaR(stats.binom(100, 0.02).cdf(5)), 5000, rng=seed) for seed in range(6)]
    assert {run["value"].item() for run, _ in runs} == {5, 6}
    assert not any(warned for _, warned in runs)


def test_shares_of_var_are_covered_on_a_small_atom_amid_continuous_totals():
    # The total is 50 with a chance of 0.00045, and the scenario then makes up all of it. Near 50 it has little part.
    book = independent(
        [scenario(50, 0.001), gs.ZeroInflated(stats.uniform(0, 10), 0.5), gs.ZeroInflated(stats.uniform(0, 100), 0.9)]
    )
    measure = gs.VaR(float(gs.total(book).cdf(50 - 1e-3)) + 0.0002)
    truth = gs.evaluate(book, measure, allocate=True, rtol=1e-3)["allocation"].values[0]
    runs = [simulated(book, measure, 20_000, rng=seed, allocate=True)[0] for seed in range(20)]
    assert truth == pytest.approx([50, 0, 0], abs=0.1)
    assert_covered(runs, "allocation", truth, least=17)


def test_shares_of_es_are_covered_where_each_loan_defaults_in_few_draws_of_the_tail():
    loans = [scenario(1 + k % 7, 0.002 * (1 + k % 5)) for k in range(240)]
    book = book_of(loans, B.independent(np.linspace(0.3, 0.9, 240)))
    exact = gs.evaluate(book, "ES 0.99", allocate=True)["allocation"].values[0]
    runs = [simulated(book, "ES 0.99", 20_000, rng=seed, allocate=True)[0] for seed in range(3)]
    scores = np.abs([(run["allocation"] - exact) / run["allocation_stderr"] for run in runs])
    assert 0.94 < (scores < 1.96).mean() < 0.99
    assert scores.max() < 4.5


def test_a_tail_that_lies_on_the_greatest_total_raises_no_warning():
    book = book_of([gs.Discrete([-5, -1, 0], [0.01, 0.01, 0.98])] * 3, B.comonotone([0.8] * 3))
    result, warned = simulated(book, "ES 0.99", 5000, rng=1)
    assert (result["value"], result["stderr"], warned) == (0, 0, "")


def test_es_is_covered_when_the_draws_put_var_across_a_gap():
    book = independent([stats.uniform(), scenario(1000, 0.0048)])
    rest = 0.0002 / 0.9952
    truth = (0.0048 * 1000.5 + 0.0002 * (1 - rest / 2)) / 0.005
    runs = [simulated(book, "ES 0.995", 20_000, rng=seed)[0] for seed in range(30)]
    assert sum(run["value"] > 1000 for run in runs) > 5
    assert_covered(runs, "value", truth, least=26)


RARE = [1e-4] * 300


@pytest.mark.parametrize(
    "law",
    [
        B.comonotone(RARE),
        B.exchangeable([1 - 1e-4, *[0] * 299, 1e-4]),
        B.mixture([B.independent(RARE), B.comonotone(RARE)], [0.5, 0.5]),
    ],
    ids=["atoms", "exchangeable", "mixture"],
)
def test_a_rare_state_is_reported_under_any_law(law):
    book = book_of([stats.expon()] * 300, law, True)
    assert all("states of the indicators" in simulated(book, "ES 0.99", 5000, rng=seed)[1] for seed in range(3))
    states = RareOutcomes(book.risks, law).states
    assert states.chances[states.shifts > 150].sum() == pytest.approx(law.count_pmf()[-1], rel=1e-6)


def test_rare_indicators_that_stay_apart_raise_no_warning():
    book = book_of([stats.expon()] * 300, B.independent(RARE), True)
    assert not any(simulated(book, ["ES 0.99", "mean", "std"], 5000, rng=seed)[1] for seed in range(3))


@pytest.mark.parametrize("method", METHODS)
def test_validate_passes_a_right_model_with_a_rare_state_and_fails_a_wrong_one(method):
    law = B.comonotone([1e-4] * 40)
    book, wrong = (book_of([stats.expon(scale=scale)] * 40, law, True) for scale in (1, 1.2))
    measures = ["ES 0.99", "VaR 0.99", "mean", "std"]
    assert all(gs.validate(book, measures, 8192, rng=seed, method=method)["passed"] for seed in range(2))
    assert not gs.validate(book, measures, 8192, rng=0, method=method, reference=wrong)["passed"]


def test_many_rare_losses_are_added_up_and_named():
    margins = {f"storm {k}": scenario(1000 + k, 2e-6) for k in range(50)} | {"attrition": stats.gamma(10, scale=20)}
    book = independent(margins)
    _, warned = simulated(book, "ES 0.99", 10_000, rng=seed_without(book, 10_000, 1000))
    assert "large losses or gains of 'storm 0'" in warned
    assert "attrition" not in warned


def test_a_rare_gain_is_reported_too():
    assert "too rarely" in simulated(independent([scenario(-1e6, 1e-6), EXPON]), "mean", 10_000, rng=1)[1]


def test_scenarios_that_seldom_coincide_are_covered_or_reported():
    book = independent([scenario(1000, 0.005)] * 3)
    truth = 1000 + 1000 * (stats.binom(3, 0.005).sf([1, 2]).sum()) / 0.01
    runs = [simulated(book, "ES 0.99", 10_000, rng=seed) for seed in range(12)]
    assert any(run["stderr"] == 0 for run, _ in runs)
    assert all(warned or abs(run["value"] - truth) <= 1.96 * run["stderr"] for run, warned in runs)
    assert not simulated(independent([scenario(1000, 0.015)]), "ES 0.99", 10_000, rng=1)[1]


def test_a_share_that_rests_on_undrawn_losses_is_named():
    book = independent({"flood": scenario(60, 1e-5), "fire": EXPON})
    _, warned = simulated(book, "ES 0.9", 20_000, rng=seed_without(book, 20_000, 60), allocate=True)
    assert warned.startswith("in the allocation of ES 0.9, the standard error is unreliable for 'flood':")


def test_simulated_curves_are_right_next_to_a_jump_and_silent_in_a_gap():
    at = np.array([4.0, 9.0, 14.0, 19.0])
    curves = gs.simulated_curves(independent([scenario(10, 0.1), EXPON]), 400_000, at, rng=1).isel(risk=0)
    odds = 0.1 * math.exp(2) / 0.9
    truth = np.where(at > 10, 10 * odds / (1 + odds), 0)
    assert (abs(curves["conditional_mean"] - truth) <= 3 * curves["stderr"] + 1e-9).all()
    assert curves["stderr"].max() < 0.6
    gapped = gs.simulated_curves(independent([scenario(10, 0.5), stats.uniform()]), 10_000, [0.5, 8, 10.5], rng=1)
    assert np.isnan(gapped["conditional_mean"]).all("risk").values.tolist() == [False, True, False]


def test_importance_sampling_reports_a_loss_that_a_huger_one_crowds_out():
    book = independent({"comet": scenario(1e7, 1e-9), "flood": scenario(500, 1e-4), "fire": stats.expon()})
    runs = [simulated(book, "ES 0.99", 10_000, rng=seed, method="importance") for seed in range(5)]
    missed = [warned for run, warned in runs if run["value"] < 9]  # The truth is about 11.6; without floods, 6.6.
    assert missed
    assert all("'flood'" in warned for warned in missed)


def test_a_total_without_a_mean_is_checked_like_any_other():
    gains = stats.make_distribution(stats.pareto)(b=0.8) * -1
    assert not simulated(independent([gains, EXPON]), "ES 0.9", 10_000, rng=1)[1]


def test_shares_of_a_var_from_a_few_draws_are_doubted():
    margins = [stats.gamma(2), gs.Layer(stats.lomax(2), attachment=30, limit=20)]
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    with pytest.warns(gs.ModelWarning, match="too few draws lie next to the quantile"):
        gs.simulate(book, "VaR 0.999", 30_000, rng=1, allocate=True)
    gs.simulate(book, "VaR 0.999", 300_000, rng=1, allocate=True)
