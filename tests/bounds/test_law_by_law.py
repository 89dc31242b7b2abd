"""The choice of route, and that for books with too many unlike risks to share a lattice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds import route
from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.attained.normal_approximation import finite_variances, normal_quantile
from gfgm_sim.bounds.budget import UNLIMITED
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.frechet_class import frechet_class
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.route import Route, route_for
from gfgm_sim.bounds.searches.law_by_law import LawByLaw
from gfgm_sim.model.measures import as_measure
from gfgm_sim.model.splitting import risks_from
from tests.oracles import book_of, value

UNEVEN = [
    gs.Discrete([0, 7], [0.98, 0.02]),
    gs.Discrete([-2, 1, 5, 6], [0.1, 0.6, 0.25, 0.05]),
    gs.Discrete([3], [1]),
    gs.Discrete([0, 2, 11], [0.7, 0.299, 0.001]),
    gs.Discrete([1, 4], [0.5, 0.5]),
    gs.Discrete([0, 9], [0.9, 0.1]),
]
SMOOTH = [stats.gamma(2), stats.expon(scale=3)]


def loans(d):
    chances = (5 + 37 * np.arange(d) % 400) / 10_000
    return [gs.Discrete([0, 100 + 17.31 * k], [1 - chance, chance]) for k, chance in enumerate(chances)]


def on_integers(d):
    return [gs.Discrete([0, 1 + k], [0.9, 0.1]) for k in range(d)]


@pytest.fixture
def law_by_law(monkeypatch):
    """``method="bracket"`` then takes that route, however small the book."""
    monkeypatch.setattr(route, "_MOST_SHARED_KINDS", 0)


@pytest.mark.parametrize(
    ("book", "d", "bracket", "expected"),
    [
        (loans, 22, False, Route.LINEAR_PROGRAM),
        (loans, 22, True, Route.SHARED_LATTICE),
        (loans, 23, False, Route.SHARED_LATTICE),
        (loans, 100, False, Route.SHARED_LATTICE),
        (loans, 101, False, Route.LAW_BY_LAW),
        (on_integers, 1000, False, Route.SHARED_LATTICE),
        (on_integers, 1001, False, Route.LAW_BY_LAW),
        (lambda d: [*loans(d), stats.pareto(0.8)], 101, False, Route.SHARED_LATTICE),
    ],
)
def test_the_routes_change_where_the_manual_says(book, d, bracket, expected):
    assert route_for(risks_from(book(d), 0.4, False), is_constrained=False, bracket=bracket) is expected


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
def test_brackets_hold_the_ends_of_the_linear_program(law_by_law, measure, p, survival):
    sharp = gs.risk_bounds(UNEVEN, p, measure, survival)
    rough = gs.risk_bounds(UNEVEN, p, measure, survival, method="bracket")
    in_order = [rough.lower.limit, sharp.lower.value, rough.lower.value]
    in_order += [rough.upper.value, sharp.upper.value, rough.upper.limit]
    assert np.diff(in_order).min() > -1e-9
    assert rough.lower.limit > rough.envelope.lower
    for end in (rough.lower, rough.upper):
        book = gs.Portfolio(UNEVEN, gs.GFGM(end.law, survival))
        assert_allclose(gs.evaluate(book, measure)["value"].item(), end.value)


@pytest.mark.parametrize("measure", ["PH 0.5", "PH 2", "RVaR 0.6 0.95"])
@pytest.mark.parametrize(("margins", "p", "survival"), [(UNEVEN[:2], 0.7, False), (SMOOTH, 0.3, True)])
def test_brackets_of_distortions_hold_every_law_of_a_pair(measure, margins, p, survival):
    """The class of a pair is a segment. The route is called directly, as the envelope would hide its limits."""
    least, most = gs.bernoulli.extremals([p] * 2)
    laws = [least, most, *(gs.bernoulli.mixture([least, most], [share, 1 - share]) for share in (0.3, 0.7))]
    values = [value(book_of(margins, law, survival), measure) for law in laws]
    frechet = frechet_class(risks_from(margins, p, survival), rtol=1e-4, bracket=True)
    search = LawByLaw(frechet, Evaluator(frechet), UNLIMITED)
    lower, upper = (search.distorted(as_measure(measure), end) for end in End)
    assert -np.inf < lower.limit <= min(values) * (1 + 1e-9)
    assert np.inf > upper.limit >= max(values) * (1 - 1e-9)
    for end in (lower, upper):
        assert end.figure.value == pytest.approx(value(book_of(margins, end.law, survival), measure), rel=1e-4)


def test_a_variance_may_be_infinite(law_by_law):
    margins = [stats.lomax(1.5), stats.gamma(2)]
    values = gs.extremal_values(margins, 0.4, "VaR 0.9")["value"].values
    found = gs.risk_bounds(margins, 0.4, "VaR 0.9", method="bracket")
    assert found.lower.limit < values.min() < values.max() < found.upper.limit
    assert_allclose([found.lower.value, found.upper.value], [values.min(), values.max()], rtol=1e-4)


def test_under_independence_the_normal_approximation_is_exact_for_normal_risks():
    risks = risks_from([stats.norm(1, 3), stats.norm(-4, 4)], [0.2, 0.7], False)
    approximate = normal_quantile(risks, finite_variances(risks), 0.99, Product(risks.p))
    assert approximate == pytest.approx(stats.norm(-3, 5).ppf(0.99))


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
