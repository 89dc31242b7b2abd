"""A total as a margin, and a cover on the total."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim.exact.cover import evaluate_cover


def independent(*margins):
    return gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([0.4] * len(margins))))


@pytest.fixture(scope="module")
def gammas():
    """Its total is a gamma of shape 5."""
    return independent(stats.gamma(2), stats.gamma(3))


def assert_covers(found, truth, at_most, value="value", error="error"):
    assert (abs(found[value] - truth) <= found[error] + 1e-12).all(), (found[value].values, truth)
    assert found[error].max() <= at_most


def test_the_reference_cover():
    margins = [gs.Discrete(values, [0.5, 0.25, 0.25]) for values in ([0, 8, 10], [0, 1, 90])]
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone([0.7, 0.7])))
    assert gs.Layer(gs.total(book), 10, 50).mean() == pytest.approx(12.56785692341426, rel=1e-13)
    assert_covers(evaluate_cover(book, "mean", 10, 50).sel(basis="ceded"), 12.56785692341426, 1e-9)


def test_a_total_in_another_book_down_to_its_far_tail(gammas):
    measures = ["VaR 0.01", "VaR 0.995", "ES 0.999999", "PH 0.5", "std", "entropic 0.5"]
    found = gs.evaluate(independent(gs.total(gammas), stats.gamma(1.5)), measures)
    assert_covers(found, gs.evaluate(stats.gamma(6.5), measures, rtol=1e-7)["value"], 1e-3)


def test_a_total_is_drawn_and_bounded_like_the_margin_that_it_equals(gammas):
    total, twin = gs.total(gammas), stats.gamma(5)
    drawn, expected = (independent(gs.ZeroInflated(each, 0.3)).sample(1000, rng=1)["total"] for each in (total, twin))
    np.testing.assert_allclose(drawn, expected, atol=1e-5)
    found, truth = (gs.risk_bounds([each, stats.expon()], 0.5, "ES 0.95") for each in (total, twin))
    assert found.upper.value == pytest.approx(truth.upper.value, rel=1e-4)


def test_a_total_alone_has_its_books_figures(gammas):
    found = gs.evaluate(gs.total(gammas), "VaR 0.99", allocate=True, standalone=True)
    assert_covers(found, stats.gamma(5).ppf(0.99), 2e-4)
    assert found["allocation"].item() == found["standalone"].item() == found["value"].item()


def test_atoms_gaps_and_tails_of_a_total():
    total = gs.total(independent(gs.ZeroInflated(stats.uniform(), 0.5), gs.Discrete([0, 3], [0.75, 0.25])))
    assert (total.atoms.tolist(), total.gaps.tolist()) == ([0, 3], [[1, 3]])
    levels = [0.2, 0.375, 0.5625, 0.75, 0.8, 0.9375]
    np.testing.assert_allclose(gs.Layer(total).ppf(levels), [0, 0, 0.5, 1, 3, 3.5], atol=1e-6)
    heavy = gs.total(independent(stats.lomax(1.5), stats.expon()))
    assert (heavy.right_tail.order, heavy.right_tail.rate) == (1.5, 0)


def test_a_heavy_total_keeps_its_far_tail():
    total = gs.Layer(gs.total(independent(stats.levy(), stats.levy(scale=4)), rtol=1e-4))
    tails = np.array([0.9, 0.1, 1e-6, 1e-20])
    truth = stats.levy(scale=9).isf(tails)
    blur = np.array([total.blur(x) for x in truth])
    assert (abs(total.isf(tails) - truth) <= blur).all()
    assert (blur < 1e-3 * np.maximum(truth, total.ppf(0.5))).all()


def test_a_total_on_a_lattice_is_exact():
    total = gs.Layer(gs.total(independent(*[stats.poisson(mean) for mean in (1, 2, 3, 4, 5)])))
    np.testing.assert_allclose(total.sf([3, 15, 60, 100]), stats.poisson(15).sf([3, 15, 60, 100]), rtol=1e-5)


def test_a_stressed_total():
    stressed = independent(stats.expon(), stats.expon()).given("X1", above=4)
    assert_covers(gs.evaluate(gs.Layer(gs.total(stressed), 6), "mean"), 4 * math.exp(-2), 1e-4)
    assert_covers(evaluate_cover(stressed, "mean", 6).sel(basis="ceded"), 4 * math.exp(-2), 1e-4)


@pytest.mark.parametrize(("limit", "share"), [(4, 1), (None, 1), (None, 0.6)])
def test_a_cover_against_quadrature(gammas, limit, share):
    """Given their total, independent gammas share it by their shapes."""
    measures = ["mean", "ES 0.9", "PH 0.5", "VaR 0.9", "SCR 0.9", "std", "entropic 0.3"]
    found = evaluate_cover(gammas, measures, 6, limit, allocate=True, share=share)
    law = stats.gamma(5)
    start = law.ppf(0.9)

    def expect(f):
        return integrate.quad(lambda x: f(x) * x**4 * math.exp(-x) / 24, 0, 120, points=[6, start, 10, 30])[0]

    def ceded(x):
        return share * min(max(x - 6, 0), limit or math.inf)

    for basis, f in {"ceded": ceded, "net": lambda x: x - ceded(x)}.items():
        mean = expect(f)
        truth = [
            mean,
            expect(lambda x, f=f: f(x) * (x > start)) / 0.1,
            expect(lambda x, f=f: f(x) / 2 / math.sqrt(law.sf(x))),
            f(start),
            f(start) - mean,
            math.sqrt(expect(lambda x, f=f: f(x) ** 2) - mean**2),
            math.log(expect(lambda x, f=f: math.exp(0.3 * f(x)))) / 0.3,
        ]
        side = found.sel(basis=basis)
        assert_covers(side, truth, 3e-4)
        assert_covers(
            side.isel(measure=slice(5)), np.outer(truth[:5], [0.4, 0.6]), 5e-3, "allocation", "allocation_error"
        )


def test_recoveries_are_shared_in_proportion_to_the_losses():
    values = ([0, 8, 10], [0, 1, 90])
    found = evaluate_cover(
        independent(*[gs.Discrete(own, ["1/3"] * 3) for own in values]), "mean", 9, 50, allocate=True
    )
    losses = np.array(list(itertools.product(*values)))
    totals = losses.sum(axis=1, keepdims=True)
    truth = (losses * np.clip(totals - 9, 0, 50) / totals.clip(min=1)).mean(axis=0)
    np.testing.assert_allclose(found["allocation"].sel(basis="ceded")[0], truth)


def test_an_unlimited_cover_takes_an_infinite_mean_away():
    gross, ceded, net = evaluate_cover(stats.pareto(0.5), "mean", 4)["value"].values.ravel()
    assert (gross, ceded, net) == (math.inf, math.inf, pytest.approx(3, rel=1e-5))


def test_a_power_tail_that_overtakes_a_lognormal_far_out():
    """The value is from a double quadrature of the convolution."""
    book = independent(stats.lomax(2.5), stats.lognorm(1.5))
    assert_covers(gs.evaluate(book, "PH 0.5"), 20.122854221, 2.1e-4)


@pytest.mark.parametrize("rtol", [1e-3, 1e-4, 1e-5])
def test_a_cover_whose_distortion_has_kinks_inside_it(gammas, rtol):
    total = stats.gamma(5)
    truth, _ = integrate.quad(lambda level: total.ppf(level) - 6, 0.9, 0.99, epsabs=1e-13)
    found = evaluate_cover(gammas, "RVaR 0.9 0.99", 6, 10, rtol=rtol).sel(basis="ceded")
    assert_covers(found, truth / 0.09, 10 * rtol)
