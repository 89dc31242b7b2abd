"""Books whose margins are themselves computed: each error covers the truth, and is small."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.exact.cover import evaluate_cover
from gfgm_sim.model.measures.distortions import DualPower, Wang
from tests.oracles import book_of


def lognormal(mean, cv):
    return gs.margin("lognormal", mean=mean, cv=cv)


def claims(count, cv):
    return gs.Compound(stats.poisson(count), lognormal(3000, cv))


def pair(first, second, p):
    return book_of([first, second], B.comonotone([p, p]))


def loans(count, growth=1.13):
    margins = [gs.Discrete([0, 10_000 * growth**i], [0.999, 0.001]) for i in range(count)]
    return book_of(margins, B.comonotone([0.1] * count), survival=True)


def assert_true_and_tight(result, truth, doubt=0.0, rtol=1e-4):
    assert abs(result["value"].item() - truth) <= result["error"].item() + doubt
    assert result["error"].item() <= rtol * abs(truth)


def test_a_compound_beside_a_lognormal():
    result = gs.evaluate(pair(claims(300, 1), lognormal(900_000, 0.3), 0.8), "SCR 0.995", allocate=True)
    assert_true_and_tight(result, 1_029_475, doubt=1, rtol=2e-5)
    assert (result["allocation_error"] < 1e-2 * result["allocation"]).all()


def test_a_loan_book_in_a_group():
    """The truth is from a direct convolution."""
    result = gs.evaluate(pair(gs.total(loans(40)), lognormal(1e7, 0.5), 0.8), "VaR 0.99")
    assert_true_and_tight(result, 26_891_734, doubt=1, rtol=2e-5)


def test_observed_losses_in_a_group():
    """Given the total of the two observed risks, the lognormal's states have cdfs in closed form."""
    p, observed = 0.7, stats.lognorm(1.2).ppf((np.arange(300) + 0.5) / 300)
    first, second = (gs.Empirical(np.append(np.zeros(300), scale * observed)) for scale in (3, 2.3))
    other = lognormal(500, 0.1)

    def states(cdf):
        return np.array([cdf ** (1 / (1 - p)), (cdf - (1 - p) * cdf ** (1 / (1 - p))) / p])

    own = np.diff(states(first.cdf(first.values)), prepend=0)
    sums = np.add.outer(first.values, second.values).ravel()
    chances = np.einsum("s,si,sj->ij", [1 - p, p], own, own).ravel()[np.argsort(sums)]
    masses, sums = np.diff(states(np.cumsum(chances).clip(max=1)), prepend=0), np.sort(sums)
    truth = optimize.brentq(lambda t: [1 - p, p] @ (masses * states(other.cdf(t - sums))).sum(axis=1) - 0.995, 500, 900)
    assert_true_and_tight(gs.evaluate(pair(gs.total(pair(first, second, p)), other, p), "VaR 0.995"), truth)


def test_a_layer_on_a_total_is_as_exact_as_a_cover():
    book, measures = loans(40), ["mean", "ES 0.99"]
    layer = gs.evaluate(gs.Layer(gs.total(book, 1e-4), 200_000, 300_000), measures, rtol=1e-4)
    cover = evaluate_cover(book, measures, 200_000, 300_000, rtol=1e-4).sel(basis="ceded")
    np.testing.assert_array_equal(layer[["value", "error"]].to_array(), cover[["value", "error"]].to_array())


@pytest.mark.parametrize("count", [1000, 10_000])
def test_the_moments_of_a_compound_are_in_closed_form(count):
    margin, std = claims(count, 2), 3000 * np.sqrt(5 * count)
    assert_true_and_tight(gs.evaluate(margin, "std"), std, rtol=1e-9)
    assert_true_and_tight(gs.evaluate(pair(margin, stats.norm(), 0.5), "mean"), 3000 * count, rtol=1e-9)


def test_the_table_of_very_many_claims_keeps_their_variance():
    margin, logits = claims(100_000, 4), np.linspace(-25, 40, 20_001)
    cdf, sf = special.expit(logits), special.expit(-logits)
    variance = np.trapezoid((margin.quantile(cdf, sf) - 3e8) ** 2 * cdf * sf, logits)
    assert np.sqrt(variance) == pytest.approx(3_911_521, rel=1e-5)


@pytest.mark.parametrize("count", [30, 100_000])
def test_many_gamma_claims_against_their_series(count):
    k = np.arange(max(1, count - 12 * count**0.5), count + 14 * count**0.5).astype(int)
    weights = stats.poisson.pmf(k, count)
    truth = optimize.brentq(lambda x: weights @ special.gammaincc(k / 2, x) - 0.005, 0, 2 * count) - count / 2
    result = gs.evaluate(gs.Compound(stats.poisson(count), stats.gamma(0.5)), "SCR 0.995")
    assert_true_and_tight(result, truth)


def test_claims_with_a_limit_keep_the_atoms_at_its_multiples():
    margin, at_the_limit = gs.Compound(stats.poisson(2), gs.Layer(stats.expon(), limit=1)), 2 / np.e
    jumps = margin.cdf([1, 2]) - margin.cdf(np.nextafter([1, 2], 0))
    np.testing.assert_allclose(jumps, np.exp(-2) * np.array([at_the_limit, at_the_limit**2 / 2]), rtol=1e-9)
    x = 0.6  # Below the limit, the sum is one of exponentials.
    k = np.arange(1, 30)
    assert margin.cdf(x) == pytest.approx(np.exp(-2) + stats.poisson.pmf(k, 2) @ special.gammainc(k, x), rel=1e-7)


def test_an_event_table_against_its_outcomes():
    losses, rates, counts = np.array([np.pi, 10 * np.e, 47.123456789]), np.array([0.5, 0.1, 0.02]), np.arange(15)
    margin = gs.Compound(stats.poisson(rates.sum()), gs.Discrete(losses, rates / rates.sum()))
    grids = np.meshgrid(counts, counts, counts)
    chances = np.prod([stats.poisson.pmf(n, rate) for n, rate in zip(grids, rates, strict=True)], axis=0).ravel()
    truth = gs.Discrete(np.tensordot(losses, grids, 1).ravel(), chances / chances.sum())
    for measure in ("VaR 0.99", "ES 0.99", "Wang 0.5"):
        assert_true_and_tight(gs.evaluate(margin, measure), gs.evaluate(truth, measure)["value"].item())


def test_a_poisson_count_with_a_large_mean_keeps_its_digits():
    margin = gs.margin("poisson", mean=1e8)
    assert (margin.mean(), margin.std()) == pytest.approx((1e8, 1e4), rel=1e-11)


def test_distortions_of_small_loan_books():
    """Against a direct convolution of the two states, with each loss shared between two points."""
    count, step = 120, 50.0
    pd_by_state = np.array([0.001 ** (1 / 0.9), (0.001 - 0.9 * 0.001 ** (1 / 0.9)) / 0.1])
    masses = np.zeros((2, 2**17))
    masses[:, 0] = 1
    for place, share in zip(*np.divmod(10_000 * 1.04 ** np.arange(count) / step, 1), strict=True):
        lower = np.pad(masses, ((0, 0), (int(place) + 1, 0)))[:, : masses.shape[1] + 1]
        masses += pd_by_state[:, None] * ((1 - share) * lower[:, 1:] + share * lower[:, :-1] - masses)
    sf = np.cumsum(([0.9, 0.1] @ masses)[::-1])[::-1][1:]
    for measure in (Wang(0.5), DualPower(3)):
        assert_true_and_tight(gs.evaluate(loans(count, 1.04), measure), step * measure.g(sf).sum(), 0.02, rtol=1e-5)


class Rough(gs.Margin):
    """A uniform whose quantiles are off by a hundredth."""

    support, is_computed = (0, 1), True

    def cdf_and_sf(self, x):
        return x.clip(0, 1), 1 - x.clip(0, 1)

    def quantile(self, cdf, sf):
        return cdf

    def quantile_error(self, cdf, sf, smoothing=0.0):
        return np.full(cdf.shape, 0.01)


def test_a_large_error_is_warned_of_with_its_cause():
    book = gs.Portfolio({"Hail": Rough(), "Fire": stats.expon()}, gs.GFGM(B.independent([0.5, 0.5])))
    with pytest.warns(gs.ModelWarning, match="only known to be .* 'Hail' is itself computed"):
        assert gs.evaluate(book, "ES 0.9")["error"] == pytest.approx(0.01, rel=0.01)
    assert gs.evaluate(book, "ES 0.9", rtol=0.01)["error"] < 0.04


def test_the_error_of_a_margin_reaches_the_standard_errors():
    assert gs.simulate(Rough(), "mean", 1_000_000, rng=1)["stderr"] == pytest.approx(0.01, rel=0.01)


def test_a_stress_on_a_computed_margin_leaves_its_error_in_the_means_of_the_others():
    """Past the level ``u`` of the first, an FGM copula with theta 1 gives the second a mean of ``1/2 + u/4``."""
    margins = [gs.Compound(stats.poisson(3), stats.gamma(0.7)), gs.Discrete([0, 1], [0.5, 0.5])]
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone([0.5, 0.5])))
    counts = np.arange(1, 60)
    u = 1 - stats.poisson(3).pmf(counts) @ stats.gamma(0.7 * counts).sf(4)
    result = gs.evaluate(book.given(0, above=4), "mean", allocate=True)
    share, error = (result[name].values.ravel()[1] for name in ("allocation", "allocation_error"))
    assert abs(share - (1 / 2 + u / 4)) <= error < 1e-4
