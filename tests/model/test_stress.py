"""Stressed books against brute force, closed forms, and rejection from the plain sampler."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli
from gfgm_sim.errors import InputError

VALUES = [[0, 8, 10], [0, 1, 90], [-3, 2, 5], [0, 1, 90]]
CHANCES = np.array([0.5, 0.3, 0.2])
P = [0.3, 0.5, 0.7, 0.6]


class TwoRegimes(bernoulli.Law):
    """A user's law that supplies only its mixed products."""

    def __init__(self):
        super().__init__([0.5] * 4)

    def log_mix(self, logs, kinds):
        factors = np.exp(logs[kinds])
        products = [((1 - p) * factors[:, 0] + p * factors[:, 1]).prod(axis=0) for p in (0.1, 0.9)]
        return np.log((products[0] + products[1]) / 2 + 1e-300)


LAWS = {
    "atoms": bernoulli.comonotone(P),
    "independent": bernoulli.independent(P),
    "exchangeable": bernoulli.exchangeable([0.3, 0.1, 0, 0.2, 0.4]),
    "min-convex": bernoulli.min_convex(4, 0.4),
    "mixture": bernoulli.mixture([bernoulli.min_convex(4, 0.6), bernoulli.comonotone(P)], [0.7, 0.3]),
    "own": TwoRegimes(),
}


def small_book(law, survival=False):
    return gs.Portfolio([gs.Discrete(values, CHANCES) for values in VALUES], gs.GFGM(law, survival))


def state_cdfs(u, p, survival):
    """From the definition of the copula."""
    u = 1 - u if survival else u
    off = u ** (1 / (1 - p))
    cdfs = np.array([off, (u - (1 - p) * off) / p])
    return 1 - cdfs if survival else cdfs


def brute_force(law, survival, conditions):
    """Every joint outcome, its conditional probability, and the probability of the conditions."""
    masses = [np.diff(state_cdfs(np.array([0, 0.5, 0.8, 1]), p, survival)) for p in law.p]
    joint = sum(
        weight * np.einsum("a,b,c,d", *(own[state] for own, state in zip(masses, outcome, strict=True)))
        for outcome, weight in zip(*law.atoms(), strict=True)
    ).ravel()
    losses = np.array(list(itertools.product(*VALUES)), float)
    for j, value in conditions.items():
        joint = joint * (losses[:, j] > value)
    return losses, joint / joint.sum(), joint.sum()


def stressed(book, conditions):
    for risk, value in conditions.items():
        book = book.given(risk, above=value)
    return book


def test_reference_values():
    margins = [gs.Discrete(values, [0.5, 0.25, 0.25]) for values in VALUES[:2]]
    book = gs.Portfolio(margins, gs.GFGM(bernoulli.comonotone([0.7, 0.7]))).given(0, above=8)
    found = gs.evaluate(book, ["mean", "ES 0.4"])
    np.testing.assert_allclose(found["value"], [53.518183728277585, 82.27706087187458], rtol=1e-12)
    assert found.attrs["given"] == f"{book.names[0]} > 8"
    assert found.attrs["given_probability"] == pytest.approx(0.25)


@pytest.mark.parametrize("conditions", [{1: 0.5}, {0: 8, 2: -3}, {0: 0, 1: 0, 2: 2, 3: 0}], ids=len)
@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("law", LAWS)
def test_against_brute_force(law, survival, conditions):
    losses, chances, probability = brute_force(LAWS[law], survival, conditions)
    book = stressed(small_book(LAWS[law], survival), conditions)
    totals, means = losses.sum(axis=1), chances @ losses
    var = min(t for t in totals if chances[totals <= t].sum() >= 0.63)
    es = var + chances @ (totals - var).clip(min=0) / 0.37
    cov = (losses - means).T * chances @ (losses - means)
    entropic = math.log(chances @ np.exp(0.1 * totals)) / 0.1

    found = gs.evaluate(book, ["mean", "std", "VaR 0.63", "ES 0.63", "entropic 0.1"], allocate=True)
    np.testing.assert_allclose(found["value"], [means.sum(), math.sqrt(cov.sum()), var, es, entropic], rtol=1e-9)
    at_var = chances * (totals == var)
    np.testing.assert_allclose(found["allocation"][2], at_var @ losses / at_var.sum(), atol=1e-7)
    np.testing.assert_allclose([margin.mean() for margin in book.margins], means, rtol=1e-10)
    np.testing.assert_allclose([margin.sf(1) for margin in book.margins], chances @ (losses > 1), rtol=1e-10)
    np.testing.assert_allclose(book.cov(), cov, atol=1e-8)
    assert book.probability == pytest.approx(probability, rel=1e-12)


def fit_of_draws(losses, chances, draws):
    """The p-value of a chi-squared test on the joint outcomes."""
    counts = (draws[:, None] == losses).all(axis=2).sum(axis=0)
    assert counts[chances > 0].sum() == len(draws)
    return stats.chisquare(counts[chances > 0], len(draws) * chances[chances > 0]).pvalue


@pytest.mark.parametrize("law", LAWS)
def test_draws_follow_the_conditional_law(law):
    conditions = {0: 8, 2: -3}
    draws = stressed(small_book(LAWS[law]), conditions).sample(20_000, rng=1)["loss"].values
    assert fit_of_draws(*brute_force(LAWS[law], False, conditions)[:2], draws) > 1e-3
    wrong = LAWS["atoms" if law == "independent" else "independent"]
    assert fit_of_draws(*brute_force(wrong, False, conditions)[:2], draws) < 1e-6


def mixed_book(law, survival):
    margins = {
        "Fire": stats.lognorm(0.8),
        "Wind": gs.ZeroInflated(stats.gamma(2), 0.6),
        "Cover": gs.Layer(stats.expon(scale=2), 1, 3),
        "Count": stats.poisson(2),
    }
    return gs.Portfolio(margins, gs.GFGM(law, survival))


@pytest.mark.parametrize(("law", "survival"), [("atoms", True), ("exchangeable", False)])
def test_against_rejection_from_the_plain_sampler(law, survival):
    book = mixed_book(LAWS[law], survival)
    plain = book.sample(300_000, rng=1, indicators=True)
    kept = plain.isel(draw=((plain["loss"][:, 0] > 1.5) & (plain["loss"][:, 1] > 0)).values)
    given = book.given("Fire", above=1.5).given("Wind", above=0)
    direct = given.sample(30_000, rng=2, indicators=True)
    assert kept.sizes["draw"] / 300_000 == pytest.approx(given.probability, rel=0.02)
    assert stats.ks_2samp(kept["total"], direct["total"]).pvalue > 1e-3
    for name in ("loss", "indicator"):
        assert stats.ttest_ind(kept[name].values * 1.0, direct[name].values * 1.0).pvalue.min() > 1e-3
    # The twin: a risk without a condition is not left as it was.
    assert stats.ttest_ind(plain["loss"][:, 3], direct["loss"][:, 3]).pvalue < 1e-6

    found = gs.evaluate(given, ["VaR 0.9"])["value"].item()
    assert stats.binomtest(int((kept["total"] > found).sum()), kept.sizes["draw"], 0.1).pvalue > 1e-3


@pytest.mark.parametrize("chance", [1e-4, 1e-12, 1e-60])
@pytest.mark.parametrize("p", [0.5, 0.97])
@pytest.mark.parametrize("survival", [False, True])
def test_far_conditions_in_closed_form(chance, p, survival):
    """An exponential forgets the condition, and the other risk's mean follows from the weights of its states."""
    value = -math.log(chance)
    book = gs.Portfolio([stats.expon()] * 2, gs.GFGM(bernoulli.comonotone([p, p]), survival)).given(0, above=value)
    q = 1 / (1 - p)
    weight_off = (1 - p) * (chance**q if survival else -math.expm1(q * math.log1p(-chance))) / chance
    mean_off, _ = integrate.quad(lambda x: 1 - state_cdfs(-math.expm1(-x), p, survival)[0], 0, 50, epsabs=1e-13)
    other = weight_off * mean_off + (1 - weight_off) * (1 - (1 - p) * mean_off) / p
    found = gs.evaluate(book, ["mean", "ES 0.99"], allocate=True)
    np.testing.assert_allclose(found["allocation"][0], [value + 1, other], rtol=1e-10)
    assert book.probability == pytest.approx(chance, rel=1e-10)

    draws = book.sample(20_000, rng=3)
    assert stats.kstest(draws["loss"][:, 0] - value, "expon").pvalue > 1e-3
    assert stats.kstest(draws["loss"][:, 1], book.margins[1].cdf).pvalue > 1e-3
    assert stats.kstest(draws["loss"][:, 1], "expon").pvalue < 1e-6


def test_conditions_chain_in_any_order_and_the_strictest_holds():
    book = mixed_book(LAWS["mixture"], False)
    first = book.given("Fire", above=1).given("Count", above=2).given(0, above=3).given("Fire", above=2)
    second = pickle.loads(pickle.dumps(book.given(3, above=2).given("Fire", above=3)))
    assert first.conditions == second.conditions == {"Fire": 3, "Count": 2}
    assert first.unstressed is book
    assert first.sample(100, rng=1).identical(second.sample(100, rng=1))


def test_a_certain_condition_changes_nothing():
    book = mixed_book(LAWS["exchangeable"], True)
    given = book.given("Fire", above=-1)
    assert given.probability == pytest.approx(1)
    assert given.sample(100, rng=1).equals(book.sample(100, rng=1))


@pytest.mark.parametrize(
    ("risk", "value", "words"),
    [
        ("Cover", 3, "'Cover' > 3 has probability 0"),
        ("Wind", 1e6, "'Wind' > 1000000 has probability 0"),
        ("Fyre", 1, "Fire"),
        (4, 1, "from 0 to 3"),
        (True, 1, "no risk True"),
        ("Fire", math.nan, "above"),
        ("Fire", "much", "above"),
    ],
)
def test_refusals(risk, value, words):
    with pytest.raises(InputError, match=words):
        mixed_book(LAWS["atoms"], False).given(risk, above=value)


def test_a_stressed_book_has_no_copula():
    book = small_book(LAWS["atoms"]).given(0, above=0)
    with pytest.raises(InputError, match="unstressed"):
        _ = book.copula


def test_curves_against_brute_force():
    losses, chances, _ = brute_force(LAWS["exchangeable"], False, {0: 0})
    at_point = chances * (losses.sum(axis=1) == 11)
    curves = gs.exact_curves(small_book(LAWS["exchangeable"]).given(0, above=0), [11])
    np.testing.assert_allclose(curves["conditional_mean"][0], at_point @ losses / at_point.sum(), atol=1e-8)
