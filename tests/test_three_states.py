"""The model and the engines under a copula with three states a risk, against brute force and closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, special, stats

import gfgm_sim as gs
from gfgm_sim.errors import InputError
from gfgm_sim.mixing.common_state import CommonState
from gfgm_sim.simulation.rare.outcomes import RareOutcomes
from tests import three_states
from tests.three_states import OrderStatistics, ThreeStates, brute_force, stressed

CONDITIONS = [{}, {1: 0.5}, {0: 8, 2: -3}]
EXPONENTIAL_PHASES = [[3], [3, 2], [3, 2, 1]]
"""Each order statistic of three unit exponentials is a sum of exponentials with these rates (Rényi 1953)."""


@pytest.mark.parametrize("conditions", CONDITIONS, ids=len)
def test_margins_and_probability_under_a_stress(conditions):
    losses, chances, probability = brute_force(conditions)
    book, means = stressed(three_states.book(), conditions), chances @ losses
    assert book.probability == pytest.approx(probability, rel=1e-12)
    assert_allclose([margin.sf(1) for margin in book.margins], chances @ (losses > 1), rtol=1e-12)
    assert_allclose([margin.mean() for margin in book.margins], means, rtol=1e-12)

    risks, deviations = book.risks, losses - means
    assert_allclose(risks.averaged(risks.means.value), means, rtol=1e-12)
    assert_allclose(risks.own_variances.value, chances @ deviations**2, atol=1e-11)
    scores = risks.means.value - means[:, None]
    with_total = book.rule.covariances(scores) + risks.averaged(risks.variances.value)
    assert_allclose(with_total, (chances * deviations.sum(axis=1)) @ deviations, atol=1e-11)


def test_the_states_of_a_continuous_margin():
    (states,) = gs.Portfolio([stats.expon()] * 3, ThreeStates()).risks.kinds
    phases = list(map(np.array, EXPONENTIAL_PHASES))
    assert_allclose(states.means().value, [(1 / rates).sum() for rates in phases], rtol=1e-12)
    assert_allclose(states.variances().value, [(1 / rates**2).sum() for rates in phases], rtol=1e-12)
    assert_allclose(states.cumulants(0.95).value, [-np.log1p(-0.95 / rates).sum() for rates in phases], rtol=1e-9)


@pytest.mark.parametrize("state", range(3))
def test_a_split_is_inverted_in_both_tails(state):
    small = np.array([1e-60, 1e-9, 0.3])
    cdf, _ = OrderStatistics().levels(state, small, 1 - small)
    _, sf = OrderStatistics().levels(state, 1 - small, small)
    assert_allclose(special.betainc(state + 1, 3 - state, cdf), small, rtol=1e-11)
    assert_allclose(special.betainc(3 - state, state + 1, sf), small, rtol=1e-11)


@pytest.mark.parametrize("value", [0.5, 3, 150])
def test_a_stress_on_continuous_risks_that_share_their_state(value):
    book = gs.Portfolio([stats.expon()] * 2, ThreeStates(CommonState(2, np.full(3, 1 / 3)))).given(0, above=value)
    weights = stats.binom.sf([2, 1, 0], 3, math.exp(-value))
    other = weights @ [1 / 3, 5 / 6, 11 / 6] / weights.sum()
    assert book.probability == pytest.approx(math.exp(-value), rel=1e-11)
    assert_allclose(book.risks.averaged(book.risks.means.value), [value + 1, other], rtol=1e-10)
    assert book.margins[1].mean() == pytest.approx(other, rel=1e-10)


def test_the_copula_has_the_cdf_of_the_brute_force_law():
    losses, chances, _ = brute_force()
    assert ThreeStates().cdf([0.8, 0.7, 0.5]) == pytest.approx(chances @ (losses <= [8, 0, 2]).all(axis=1))


def test_what_needs_two_states_is_refused():
    with pytest.raises(InputError, match="needs a GFGM copula, and this book's copula is ThreeStates"):
        three_states.book().given_state([0, 0, 0])


def test_the_covariances():
    losses, chances, _ = brute_force()
    assert_allclose(three_states.book().cov(), np.cov(losses.T, aweights=chances, ddof=0), rtol=1e-10)


SIMULATED = ["mean", "std", "ES 0.9", "PH 0.8"]


def simulated_by_brute_force(conditions):
    """The shares of each of ``SIMULATED``, by measure and risk."""
    losses, chances, _ = brute_force(conditions)
    totals, which = np.unique(losses.sum(axis=1), return_inverse=True)
    masses = np.bincount(which, chances)
    reaching = np.append(np.cumsum(masses[::-1])[::-1], 0)

    def distorted(g):
        return (-np.diff(g(reaching)) / np.where(masses > 0, masses, 1))[which] * chances @ losses

    deviations = totals[which] - masses @ totals
    of_std = (chances * deviations) @ losses / math.sqrt(chances @ deviations**2)
    return np.array(
        [chances @ losses, of_std, distorted(lambda s: np.minimum(s / 0.1, 1)), distorted(lambda s: s**0.8)]
    )


@pytest.mark.parametrize("conditions", CONDITIONS, ids=len)
def test_draws_have_the_joint_law(conditions):
    losses, chances, _ = brute_force(conditions)
    drawn = stressed(three_states.book(), conditions).sample(50_000, rng=1)["loss"].values
    counts = (drawn[:, None] == losses).all(axis=2).sum(axis=0)
    possible = chances > 0
    assert stats.chisquare(counts[possible], 50_000 * chances[possible]).pvalue > 1e-3
    if not conditions:
        independent = np.einsum("a,b,c", *three_states.CHANCES).ravel()
        assert stats.chisquare(counts, 50_000 * independent).pvalue < 1e-9


@pytest.mark.parametrize("method", ["plain", "stratified", "sobol", "importance"])
@pytest.mark.parametrize("conditions", CONDITIONS[:2], ids=len)
def test_every_method_of_simulation_with_shares(conditions, method):
    shares = simulated_by_brute_force(conditions)
    book = stressed(three_states.book(), conditions)
    result = gs.simulate(book, SIMULATED, 2**15, rng=1, method=method, allocate=True)
    assert (abs(result["value"] - shares.sum(axis=1)) <= 4 * result["stderr"] + 1e-9).all()
    assert (abs(result["allocation"] - shares) <= 4 * result["allocation_stderr"] + 1e-9).all()
    assert (result["stderr"] < 0.02 * result["value"]).all()


def test_importance_sampling_of_continuous_risks_and_loans():
    """In the common state, the exponential is a sum of its phases, and the loan defaults with a known chance."""
    loan = gs.Discrete([0, 3], [0.9, 0.1])
    book = gs.Portfolio([stats.expon(), loan], ThreeStates(CommonState(2, np.full(3, 1 / 3))))
    defaults = stats.binom.sf([2, 1, 0], 3, 0.1)

    def sf(x):
        below, above = (stats.binom.sf([2, 1, 0], 3, math.exp(-max(y, 0))) for y in (x, x - 3))
        return np.mean((1 - defaults) * below + defaults * above)

    result = gs.simulate(book, "VaR 0.9999", 20_000, rng=1, method="importance")
    value, stderr = result["value"].item(), result["stderr"].item()
    assert sf(value + 4 * stderr) < 1e-4 < sf(value - 4 * stderr)
    assert stderr < 0.05  # Plain draws would leave 0.7.


def test_the_check_for_rare_states_knows_the_law_of_the_conditional_mean():
    """Given the common state, 30 exponentials have the mean 10, 25 or 55. Smoothing keeps the third moment."""
    book = gs.Portfolio([stats.expon()] * 30, ThreeStates(CommonState(30, np.full(3, 1 / 3))))
    states = RareOutcomes(book.risks, book.rule).states
    moments = [(states.chances * states.shifts**power).sum() for power in (0, 1, 3)]
    assert_allclose(moments, [1, 0, np.mean(np.array([-20, -5, 25]) ** 3)], atol=1e-4)


def distorted_weights(totals, chances, g):
    """By outcome: the distorted probability of its total, shared among the outcomes that have that total."""
    beyond = np.array([chances[totals > total].sum() for total in totals])
    at = np.array([chances[totals == total].sum() for total in totals])
    return np.divide((g(np.minimum(beyond + at, 1)) - g(beyond)) * chances, at, out=np.zeros(len(at)), where=at > 0)


@pytest.mark.parametrize("conditions", [{}, {0: 0}, {1: 0.5, 2: 2}])
@pytest.mark.parametrize("can_be_listed", [True, False])
def test_exact_figures_and_their_shares(conditions, can_be_listed, monkeypatch):
    if not can_be_listed:
        monkeypatch.setattr("gfgm_sim.exact.schemes.outcomes.MOST_CELLS", 0)
    losses, chances, _ = brute_force(conditions)
    totals = losses.sum(axis=1)
    distortions = {
        "mean": lambda s: s,
        "VaR 0.93": lambda s: 1.0 * (s > 0.07),
        "ES 0.93": lambda s: np.minimum(s / 0.07, 1),
        "PH 0.5": np.sqrt,
    }
    shares = [distorted_weights(totals, chances, g) @ losses for g in distortions.values()]
    covariances = chances * (totals - chances @ totals) @ losses
    shares.append(covariances / np.sqrt(covariances.sum()))
    book = stressed(three_states.book(), conditions)
    result = gs.evaluate(book, [*distortions, "std"], allocate=True)
    assert_allclose(result["allocation"], shares, atol=1e-7)
    assert_allclose(result["value"], np.sum(shares, axis=1), atol=1e-7)
    assert_allclose(gs.evaluate(book, "entropic 0.1")["value"], 10 * np.log(chances @ np.exp(totals / 10)))


def test_exact_figures_of_continuous_risks_that_share_their_state():
    """In state ``s`` an exponential is the sum of ``s + 1`` phases with rates 3, 2 and 1."""

    def sf(t):
        rates = [np.repeat([3.0, 2.0, 1.0][: s + 1], 2) for s in range(3)]
        return np.mean([linalg.expm((np.diag(-own) + np.diag(own[:-1], 1)) * t)[0].sum() for own in rates])

    var = optimize.brentq(lambda t: sf(t) - 0.01, 1, 30, xtol=1e-12)
    es = var + integrate.quad(sf, var, 60)[0] / 0.01
    wang = integrate.quad(lambda t: special.ndtr(special.ndtri(min(sf(t), 1)) + 0.5), 0, 60)[0]
    book = gs.Portfolio([stats.expon()] * 2, ThreeStates(CommonState(2, np.full(3, 1 / 3))))
    result = gs.evaluate(book, ["VaR 0.99", "ES 0.99", "Wang 0.5"], allocate=True)
    assert (abs(result["value"] - [var, es, wang]) <= result["error"]).all()
    assert (result["error"] <= 1e-5 * result["value"]).all()
    assert_allclose(result["allocation"], np.outer([var, es, wang], [0.5, 0.5]), rtol=1e-5)


def test_states_that_do_not_mix_to_a_uniform_are_refused(monkeypatch):
    monkeypatch.setattr(OrderStatistics, "weights", np.array([0.5, 0.25, 0.25]))
    with pytest.raises(InputError, match="do not mix to a uniform"):
        three_states.book()
