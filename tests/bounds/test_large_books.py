"""Books with too many unlike risks to search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.searches import large_books
from gfgm_sim.model.splitting import risks_from

UNEVEN = [
    gs.Discrete([0, 7], [0.98, 0.02]),
    gs.Discrete([-2, 1, 5, 6], [0.1, 0.6, 0.25, 0.05]),
    gs.Discrete([3], [1]),
    gs.Discrete([0, 2, 11], [0.7, 0.299, 0.001]),
    gs.Discrete([1, 4], [0.5, 0.5]),
    gs.Discrete([0, 9], [0.9, 0.1]),
]


def loans(d):
    chances = (5 + 37 * np.arange(d) % 400) / 10_000
    return [gs.Discrete([0, 100 + 17.31 * k], [1 - chance, chance]) for k, chance in enumerate(chances)]


@pytest.mark.parametrize("survival", [False, True])
def test_the_table_has_the_moments_of_each_margin(survival):
    risks = risks_from(UNEVEN, [0.97, 0.2, 0.5, 0.2, 0.97, 0.6], survival)
    assert risks.listed
    assert_allclose(risks.means.value, [kind.means().value for kind in risks.kinds], atol=1e-13)
    by_margin = [kind.variances().value for kind in risks.kinds]
    assert_allclose(risks.variances.value, by_margin, atol=1e-12)
    assert_allclose(risks.stds**2, [m.probabilities @ (m.values - m.mean()) ** 2 for m in UNEVEN], atol=1e-12)


def test_an_averaged_loan_defaults_wholly_or_by_the_weight_of_its_bad_state():
    risks = risks_from([gs.Discrete([0, 10], [0.9, 0.1])], 0.75, False)
    bad = 1 - 0.9**4
    good = (0.1 - 0.25 * bad) / 0.75
    (averaged,) = jensen.averaged_risks(risks, risks.listed).margins
    assert_allclose(averaged.values, [0, 2.5, 10])
    assert_allclose(averaged.probabilities, [1 - bad, bad - good, good])


@pytest.mark.parametrize("measure", ["VaR 0.6", "VaR 0.95", "ES 0.9"])
@pytest.mark.parametrize(("p", "survival"), [(0.9, False), ([0.2, 0.5, 0.3] * 2, True)])
def test_brackets_hold_the_ends_of_the_linear_program(monkeypatch, measure, p, survival):
    sharp = gs.risk_bounds(UNEVEN, p, measure, survival)
    monkeypatch.setattr(large_books, "_MOST_SEARCHED_KINDS", 0)
    monkeypatch.setattr(large_books, "_MOST_SEARCHED_LOANS", 0)
    rough = gs.risk_bounds(UNEVEN, p, measure, survival, method="bracket")
    in_order = [rough.lower.limit, sharp.lower.value, rough.lower.value]
    in_order += [rough.upper.value, sharp.upper.value, rough.upper.limit]
    assert np.diff(in_order).min() > -1e-9
    assert rough.lower.limit > rough.envelope.lower
    for end in (rough.lower, rough.upper):
        book = gs.Portfolio(UNEVEN, gs.GFGM(end.law, survival))
        assert_allclose(gs.evaluate(book, measure)["value"].item(), end.value)


@pytest.mark.parametrize("top", [0, 0.001, 0.2])
@pytest.mark.parametrize("p", [[0.97], [0.97, 0.9, 0.613]])
def test_blocks_keep_p_with_few_atoms(p, top):
    risks = risks_from(loans(3) * 500, np.resize(p, 1500), False)
    slopes = np.random.default_rng(1).lognormal(size=1500)
    support, weights = tiers.tiered(risks, slopes, top).atoms()
    assert len(weights) <= 402
    assert_allclose(weights @ support, risks.p, atol=1e-12)
    if not top:
        independent = slopes**2 @ (risks.p * (1 - risks.p))
        assert weights @ ((support - risks.p) @ slopes) ** 2 < independent / 4


def test_a_p_for_each_of_many_risks_is_met_by_independence():
    risks = risks_from(loans(1) * 1500, np.linspace(0.5, 0.9, 1500), False)
    assert isinstance(tiers.tiered(risks, np.ones(1500)), Product)
