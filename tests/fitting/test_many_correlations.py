"""Laws of greatest entropy for more risks than allow a list of all outcomes, and what is said of a miss."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import gfgm_sim as gs
from gfgm_sim.analysis.findings import find
from gfgm_sim.analysis.setup import set_up
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect
from gfgm_sim.fitting import annealing

D = 17


def alike(d, rho):
    return np.where(np.eye(d), 1, rho)


def p_and_rho(law):
    """From the atoms alone."""
    support, weights = law.atoms()
    p = weights @ support
    rho = 3 * np.cov(support.T, aweights=weights, ddof=0) / np.outer(2 - p, 2 - p)
    return p, alike(len(p), rho)


@pytest.fixture
def few_draws(monkeypatch):
    monkeypatch.setattr(annealing, "_POPULATION", 3000)
    monkeypatch.setattr(annealing, "_UNMOVED", 1000)


def test_equal_correlations_give_the_count_of_greatest_entropy():
    p, rho, counts = 0.6, 0.1, np.arange(D + 1)
    variance = D * p * (1 - p) + D * (D - 1) * rho * (2 - p) ** 2 / 3
    features = np.array([counts - D * p, (counts - D * p) ** 2 - variance])

    def count_pmf(slopes):
        return special.softmax(np.log(special.comb(D, counts)) + slopes @ features)

    expected = count_pmf(optimize.fsolve(lambda slopes: features @ count_pmf(slopes), [0, 0.05]))
    law = gs.from_correlations(p, alike(D, rho))
    assert_allclose(p_and_rho(law)[0], p, atol=1e-12)
    assert_allclose(p_and_rho(law)[1], alike(D, rho), atol=1e-6)
    assert_allclose(law.count_pmf().cumsum(), expected.cumsum(), atol=0.01)
    # Another law with the same correlations is far from it.
    other = gs.bernoulli.mixture([gs.bernoulli.comonotone([p] * D), gs.bernoulli.independent([p] * D)], [0.272, 0.728])
    assert np.abs(other.count_pmf().cumsum() - expected.cumsum()).max() > 0.05


@pytest.mark.usefixtures("few_draws")
def test_a_chain_of_stated_pairs_gives_a_markov_chain_and_always_the_same():
    matrix = np.where(np.eye(D, k=1), 0.2, np.nan)
    law = gs.from_correlations(0.5, matrix)
    rho = p_and_rho(law)[1]
    assert_allclose(np.diag(rho, 1), 0.2, atol=1e-6)
    assert np.diag(rho, 2).mean() == pytest.approx(0.6**2 / 3, abs=0.005)
    assert_array_equal(gs.from_correlations(0.5, matrix).atoms()[1], law.atoms()[1])


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(
    "source",
    [
        gs.bernoulli.comonotone(np.linspace(0.2, 0.8, D)),
        gs.bernoulli.mixture([gs.bernoulli.comonotone([0.999] * D), gs.bernoulli.independent([0.999] * D)], [0.3, 0.7]),
    ],
)
def test_correlations_on_the_edge_or_of_rare_states_are_met(source):
    wanted = gs.GFGM(source).spearman()
    p, rho = p_and_rho(gs.from_correlations(source.p, wanted))
    assert_allclose(p, source.p, atol=1e-12)
    assert_allclose(rho, wanted, atol=1e-6)


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(
    ("d", "asked", "nearest", "words"),
    [
        (4, 0.5, 1 / 3, "6 of 6 pairs are out of reach.* 0.5000 where this p stops at 0.3333.* p = 2/3"),
        (18, 0.5, 1 / 3, "153 of 153 pairs are out of reach.* p = 2/3"),
        (4, -0.2, -1 / 9, "within reach, but not all together.* p = 2/3"),
        (18, -0.2, -1 / 51, "within reach, but not all together.* p = 2/3"),
    ],
)
def test_the_nearest_is_taken_and_the_miss_explained(d, asked, nearest, words):
    with pytest.warns(gs.ModelWarning, match=words):
        law = gs.from_correlations(0.5, alike(d, asked))
    assert_allclose(p_and_rho(law)[1], alike(d, nearest), atol=1e-5)


def test_the_worst_pair_is_named_and_the_advised_p_reaches_it():
    matrix = {"Fire": {"Motor": 0.34, "Marine": 0.3}, "Motor": {"Marine": 0.32}}
    with pytest.warns(gs.ModelWarning, match="1 of 3 pairs is out of reach; the worst is Fire and Motor.* p = 2/3"):
        gs.from_correlations(0.5, matrix)
    assert gs.GFGM(gs.from_correlations("2/3", matrix)).spearman()[0, 1] == pytest.approx(0.34)
    with pytest.warns(gs.ModelWarning, match="No p common to all risks promises to come closer"):
        gs.from_correlations("2/3", alike(2, 0.5))


def test_the_advice_for_pearson_follows_the_margins():
    # Two exponential risks reach a Pearson coefficient of p (1 - p), which is greatest at 1/2.
    with pytest.warns(gs.ModelWarning, match=r"stops at 0\.1600.* p = 0\.5 "):
        gs.from_correlations(0.2, pearson=alike(2, 0.9), margins=[stats.expon()] * 2, survival=True)


def test_each_limit_is_its_own():
    with pytest.raises(gs.LimitError, match="limit is 100"):
        gs.from_correlations(0.5, np.eye(101))
    assert gs.from_correlations(0.5, np.eye(100)).is_independent
    identical, unlike = [stats.expon()] * D, [stats.expon(scale=1 + k) for k in range(D)]
    for margins, known in ((unlike, 0.1), (unlike, alike(D, 0.1)), (identical, {(0, 1): 0.1})):
        with pytest.raises(gs.LimitError, match="limit is 16"):
            gs.risk_bounds(margins, 0.5, "std", spearman=known)


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize(("d", "law"), [(D, "max-entropy"), (D, "independent"), (101, None)])
def test_a_run_with_many_correlations_bounds_the_whole_class(tmp_path, d, law):
    (path := tmp_path / "book.toml").write_text(
        f"""
        measures = ["std"]
        risk = [{{name = "Line", count = {d}, values = [0, 1], probabilities = [0.5, 0.5]}}]
        correlation = [{{spearman = 0.1}}]
        dependence = {{p = 0.5{f', law = "{law}"' if law else ""}}}
        """
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        setup = set_up(load_problem(path, None, Dialect(), None, {}), 1)
        (bounds,) = find(setup).bounds.values()
    assert "whole class" in str(caught[0].message)
    assert ["lacks" in str(each.message) for each in caught[1:]] == [True] * (law == "independent")
    assert not setup.problem.has_correlations
    assert bounds.upper.value == pytest.approx((d / 4 + d * (d - 1) / 16) ** 0.5)
