"""Rules for any number of states, against sums over their outcomes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gfgm_sim.mixing.common_state import CommonState
from gfgm_sim.mixing.outcomes import ListedOutcomes
from gfgm_sim.mixing.rule import MixingRule

K, KINDS = 300, np.array([1, 0, 1, 2])
RISKS = np.arange(len(KINDS))


@pytest.fixture(params=["listed", "common"])
def case(request):
    """A rule, with its outcomes and their weights."""
    rng = np.random.default_rng(1)
    if request.param == "common":
        weights = rng.dirichlet(np.full(K, 20))
        return CommonState(4, weights), np.tile(np.arange(K), (4, 1)).T, weights
    outcomes, weights = rng.integers(K, size=(40, 4)), rng.dirichlet(np.full(40, 20))
    return ListedOutcomes(outcomes, weights, K), outcomes, weights


def test_mixed_products(case):
    rule, outcomes, weights = case
    rng = np.random.default_rng(2)
    logs = -rng.random((4, K, 5)) + 1j * rng.random((4, K, 5))
    terms = weights[:, None] * np.exp(logs[KINDS, outcomes]).prod(axis=1)
    assert_allclose(np.exp(rule.log_mix(logs, KINDS)), terms.sum(axis=0))
    rows, parts = rule.mix_by_state(logs, KINDS)
    assert_allclose(parts[rows], np.einsum("ajs,am->jsm", np.eye(K)[outcomes], terms), atol=1e-15)
    shares, chances = rule.independent_states(K)
    assert_allclose(shares @ np.einsum("ajs,jsm->ajm", chances, np.exp(logs[KINDS])).prod(axis=1), terms.sum(axis=0))


def test_covariances(case):
    rule, outcomes, weights = case
    scores = np.random.default_rng(3).random((4, K))
    scores -= (weights @ scores[RISKS, outcomes])[:, None]
    expected = np.cov(scores[RISKS, outcomes].T, aweights=weights, ddof=0).sum(axis=1)
    assert_allclose(rule.covariances(scores), expected)
    assert_allclose(MixingRule.covariances(rule, scores), expected)


def test_draws_of_the_rule_and_of_its_reweighting(case):
    rule, outcomes, weights = case
    rng = np.random.default_rng(4)
    log_factors = -rng.random((4, K))
    reweighted = weights * np.exp(log_factors[RISKS, outcomes].sum(axis=1))

    def fit(rule, weights):
        drawn = rule.draw(rng.integers(2**64, size=(rule.words, 20_000), dtype=np.uint64))
        counts = ((K**RISKS @ drawn)[:, None] == outcomes @ K**RISKS).sum(axis=0)
        return stats.chisquare(counts, 20_000 * weights / weights.sum()).pvalue

    assert fit(rule, weights) > 1e-3
    assert fit(rule.conditioned(log_factors), reweighted) > 1e-3
    assert fit(rule, reweighted) < 1e-6
