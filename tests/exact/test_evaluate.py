import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import (
    book_of,
    conditional_totals,
    generators,
    measure_of,
    on_integers,
    random_law,
    small_margins,
    value,
)

MEASURES = [gs.VaR(0.9), gs.ES(0.9), gs.Std(), gs.Mean(), gs.Entropic(0.3)]


@given(generators, st.booleans(), st.sampled_from(["dense", "exchangeable", "independent"]))
def test_small_books_match_brute_force(rng, survival, kind):
    d = rng.integers(1, 6)
    pmfs, p = small_margins(rng, d), rng.uniform(0.05, 0.95, d)
    laws = {"dense": random_law(p, rng), "exchangeable": B.exchangeable(rng.dirichlet(np.ones(d + 1)))}
    law = laws.get(kind, B.independent(p))
    book = book_of(on_integers(pmfs), law, survival)
    pmf = law.pmf() @ conditional_totals(pmfs, law.p, survival)
    sized = np.array([law.pmf() @ conditional_totals(pmfs, law.p, survival, j) for j in range(d)])
    y = np.arange(len(pmf))

    result = gs.evaluate(book, MEASURES, allocate=True)
    assert_allclose(result["value"], [measure_of(pmf, measure) for measure in MEASURES], rtol=1e-10)
    assert_allclose(result["allocation"][:4].sum("risk"), result["value"][:4], rtol=1e-10)
    at = int(result["value"][0])
    tail = (y > at) + (y == at) * (pmf[: at + 1].sum() - 0.9) / pmf[at]
    std = sized @ (y - pmf @ y) / measure_of(pmf, gs.Std())
    assert_allclose(result["allocation"][:3], [sized[:, at] / pmf[at], sized @ tail / 0.1, std], atol=1e-9)
    assert book.cov().sum() == pytest.approx(measure_of(pmf, gs.Std()) ** 2)

    total = gs.total(book)
    assert total.pmf(y).sum() == pytest.approx(1)
    assert_allclose([total.pmf(y), total.cdf(y + 0.5)], [pmf, np.cumsum(pmf)], atol=1e-13)
    assert_allclose(total.stop_loss(y - 1.5), np.maximum(y - y[:, None] + 1.5, 0) @ pmf, atol=1e-12)
    assert_allclose(gs.exact_curves(book)["expected_allocation"], sized.T, atol=1e-13)


def gamma_figures(shape, level):
    at = stats.gamma(shape).ppf(level)
    return [at, shape * stats.gamma(shape + 1).sf(at) / (1 - level)]


@given(generators, st.sampled_from([1e-3, 1e-5, 1e-6]))
def test_errors_cover_the_truth_for_sums_of_gammas(rng, rtol):
    shapes, level = rng.lognormal(0.5, 1, rng.integers(1, 8)), rng.choice([0.2, 0.9, 0.99, 0.9999])
    book = book_of([stats.gamma(a) for a in shapes], B.independent(rng.uniform(0.1, 0.9, len(shapes))))
    result = gs.evaluate(book, [gs.VaR(level), gs.ES(level)], allocate=True, rtol=rtol)
    truth = gamma_figures(shapes.sum(), level)
    assert (abs(result["value"] - truth) <= result["error"]).all()
    assert (result["error"] <= rtol * np.maximum(truth, 2 * shapes.sum() ** 0.5)).all()
    assert (abs(result["allocation"] - np.outer(truth, shapes / shapes.sum())) <= result["allocation_error"]).all()


@pytest.mark.parametrize(
    ("margins", "law", "rtol"),
    [
        ([stats.cauchy(), stats.cauchy(1, 2)], stats.cauchy(1, 3), 1e-4),
        ([stats.levy(scale=1), stats.levy(scale=4)], stats.levy(scale=9), 1e-5),
        ([stats.norm(-5, 3), stats.norm(1, 4)], stats.norm(-4, 5), 1e-5),
    ],
)
def test_errors_cover_the_truth_for_stable_laws(margins, law, rtol):
    result = gs.evaluate(book_of(margins, B.independent([0.3, 0.6])), ["VaR 0.1", "VaR 0.95"], rtol=rtol)
    assert (abs(result["value"] - law.ppf([0.1, 0.95])) <= result["error"]).all()


def test_errors_cover_the_truth_off_any_lattice():
    columns = np.random.default_rng(1).lognormal(size=(2, 1500))
    totals = np.sort(np.add.outer(*columns).ravel())
    result = gs.evaluate(book_of(list(map(gs.Empirical, columns)), B.independent([0.5] * 2)), MEASURES[:2], rtol=1e-4)
    assert result.attrs["method"] == "refined lattice"
    assert (abs(result["value"] - [totals[2_025_000 - 1], totals[2_025_000:].mean()]) <= result["error"]).all()


def test_a_few_values_off_any_lattice_are_listed():
    book = book_of([gs.Discrete([0, x], [0.5, 0.5]) for x in (np.pi, np.e, 2**0.5)], B.comonotone([0.5] * 3))
    result = gs.evaluate(book, "VaR 0.7", allocate=True)
    assert_allclose(result["allocation"][0], [np.pi, np.e, 0], atol=1e-12)
    curves = gs.exact_curves(book), gs.simulated_curves(book, 10_000, rng=1)
    assert_allclose(curves[0]["conditional_mean"], curves[1]["conditional_mean"], atol=1e-9)
    assert gs.total(book).pmf(np.pi + np.e + 2**0.5) == pytest.approx((0.75**3 + 0.25**3) / 2)


def test_mixed_erlang_with_unlike_rates_matches_the_lattice():
    law, scales = random_law([0.2, 0.5, 0.7, 0.9], np.random.default_rng(2)), [1, 2, 5, 30]
    books = [
        book_of([make(s) for s in scales], law, True)
        for make in (lambda s: stats.expon(scale=s), lambda s: stats.weibull_min(1, scale=s))
    ]
    erlang, lattice = (gs.evaluate(book, MEASURES[:2], allocate=True, rtol=1e-7) for book in books)
    assert (erlang.attrs["method"], lattice.attrs["method"]) == ("mixed Erlang", "refined lattice")
    assert (abs(erlang["value"] - lattice["value"]) <= lattice["error"]).all()
    assert (abs(erlang["allocation"] - lattice["allocation"]) <= lattice["allocation_error"]).all()
    erlang, lattice = (gs.exact_curves(book, [20, 60])["conditional_mean"] for book in books)
    assert_allclose(erlang, lattice, rtol=1e-3)
    assert_allclose(erlang.sum("risk"), [20, 60])


@pytest.mark.parametrize("d", [64, 65, 200, 1000])
def test_erlang_shapes_do_not_overflow(d):
    book = book_of([stats.expon()] * d, B.exchangeable(stats.binom(d, 0.4).pmf(range(d + 1))), True)
    assert_allclose(gs.evaluate(book, MEASURES[:2])["value"], gamma_figures(d, 0.9), rtol=1e-10)


@pytest.mark.parametrize("survival", [False, True])
def test_a_dependent_pair_matches_quadrature(survival):
    book = book_of([stats.uniform()] * 2, B.comonotone([0.25, 0.25]), survival)

    def sf(t):
        return integrate.fixed_quad(lambda us: [inner(u, t) for u in us], t - 1, 1, n=60)[0]

    def inner(u, t):
        return integrate.fixed_quad(lambda v: book.copula.pdf(np.stack([0 * v + u, v], 1)), t - u, 1, n=60)[0]

    assert gs.total(book).sf(1.5) == pytest.approx(sf(1.5), rel=1e-5)
    assert gs.total(book).ppf(0.9) == pytest.approx(
        optimize.brentq(lambda t: sf(t) - 0.1, 1.3, 1.8, xtol=1e-7), rel=1e-5
    )


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_results_scale_with_the_unit(unit):
    def results(u):
        continuous = [stats.norm(-u, 2 * u), stats.t(5, scale=u), stats.lognorm(1, scale=u)]
        discrete = [gs.Discrete(np.array([-0.3, 0.1, 2]) * u, [0.2, 0.7, 0.1])] * 3
        books = [book_of(margins, B.comonotone([0.3] * 3)) for margins in (continuous, discrete)]
        return np.array([gs.evaluate(book, MEASURES[:4])["value"] for book in books])

    assert_allclose(results(unit) / unit, results(1), rtol=1e-5)


@given(generators, st.booleans())
def test_the_convex_order_carries_over(rng, survival):
    counts = B.exchangeable(rng.dirichlet(np.ones(7)))
    laws = [B.min_convex(6, counts.p[0]), counts, B.comonotone(counts.p)]
    margins = on_integers(small_margins(rng, 1)) * 6
    premiums = [gs.total(book_of(margins, law, survival)).stop_loss(np.arange(31)) for law in laws]
    assert np.diff(premiums, axis=0).min() > -1e-12


def test_round_off_never_shows_in_a_constant_total():
    total = gs.total(book_of([gs.Discrete([1], [1])] * 100, B.comonotone([0.5] * 100)))
    assert total.pmf(np.arange(200)).min() >= 0
    assert np.diff(total.cdf(np.arange(200))).min() >= 0
    assert total.ppf([1e-9, 0.5, 1 - 1e-9]).tolist() == [100] * 3
    assert total.std() == 0


@pytest.mark.parametrize("p", [1e-6, 0.3, 1 - 1e-6])
def test_levels_on_jumps_and_shortfall_at_atoms(p):
    die = book_of([gs.Discrete(range(1, 7), ["1/6"] * 6)], B.independent([p]))
    assert gs.total(die).ppf([1 / 6, 1 / 2]).tolist() == [1, 3]
    losses = book_of([gs.Empirical([0, 1, 1, 1, 2, 3, 4, 8, 12, 25])], B.independent([p]))
    assert_allclose(gs.evaluate(losses, ["ES 0.85", "ES 0.95"])["value"], [62 / 3, 25])


def test_tenths_are_an_exact_lattice():
    book = book_of([gs.Discrete([0, 0.1], [0.5, 0.5]), gs.Discrete([0, 0.2], [0.5, 0.5])], B.independent([0.5] * 2))
    assert value(book, "VaR 0.9") == 0.3
    assert_allclose(gs.total(book).cdf([0.29, 0.3, 0.1 + 0.2]), [0.75, 1, 1])


def test_atoms_among_continuous_values():
    book = book_of([gs.ZeroInflated(stats.expon(), 0.9), gs.Layer(stats.pareto(1), 20, 5)], B.independent([0.5] * 2))
    assert gs.total(book).cdf(0) == pytest.approx(0.9 * 0.95)
    assert gs.evaluate(book, ["VaR 0.8", "VaR 0.98"])["value"].values.tolist() == [0, 5]


def test_what_is_out_of_reach_is_refused():
    book = book_of([stats.gamma(2)] * 2, B.comonotone([0.5] * 2))
    with pytest.raises(gs.LimitError, match="too close"):
        gs.evaluate(book, gs.VaR(1 - 1e-14))
    with pytest.raises(gs.LimitError, match="out of reach"):
        gs.evaluate(book, "ES 0.999999", rtol=1e-13)
    with pytest.raises(gs.LimitError, match="out of reach"):
        gs.total(book_of([stats.pareto(1.5)] * 2, book.copula.law)).stop_loss(1e12)
    with pytest.raises(gs.InputError, match="no pmf"):
        gs.total(book).pmf(1)


def test_a_rare_vast_loss_does_not_blunt_the_tolerance():
    body = stats.gamma(10, scale=1e4)
    book = book_of([gs.Discrete([0, 1e10], [0.9999, 1e-4]), body], B.independent([0.5] * 2))
    assert value(book, "VaR 0.99") == pytest.approx(body.ppf(0.99 / 0.9999), rel=1e-6)


def test_a_total_that_is_always_zero():
    book = book_of([gs.Layer(gs.Empirical([1, 2, 5]), 20, 5)] * 2, B.comonotone([0.5] * 2))
    assert gs.evaluate(book, MEASURES[:4], allocate=True)["allocation"].values.tolist() == [[0, 0]] * 4


def test_the_cdf_takes_in_a_whole_atom_inside_the_support():
    total = gs.total(book_of([gs.ZeroInflated(stats.norm(), 0.5)] * 2, B.independent([0.3] * 2)))
    assert_allclose(total.cdf([-1e-9, 0]), [0.375, 0.625], atol=1e-5)


def test_near_and_far_points_in_one_call():
    total, points = gs.total(book_of([stats.levy()] * 2, B.independent([0.3] * 2))), [0.5, 3, 1e5]
    assert_allclose(total.sf(points), stats.levy(scale=4).sf(points), rtol=1e-5)


@pytest.mark.parametrize("gamma", [1e-7, 1e-8, 1e-10, 1e-13])
def test_the_entropic_measure_at_a_tiny_gamma_is_the_mean_and_half_the_variance(gamma):
    law = gs.bernoulli.sectors(0.4, list(range(10)) * 20, within=0.5, between=0.2)
    book = gs.Portfolio([gs.Discrete([0, 1], [0.7, 0.3])] * 200, gs.GFGM(law))
    result = gs.evaluate(book, gs.Entropic(gamma))
    assert abs(result["value"].item() - 60 - gamma * book.cov().sum() / 2) <= result["error"].item() < 1e-5
