"""Exact results under factor copulas, against closed forms, enumeration, and values computed apart from the package."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import gfgm_sim as gs
from gfgm_sim.exact.cover import evaluate_cover
from gfgm_sim.numerics import trapezoid

SCALES = np.array([1.0, 2.0, 3.0, 1.5])
LOADINGS = np.array([0.8, -0.5, 0.6, 0.0])
IN_SECTORS = np.array([[1, 0.1, 0.5, 0.1], [0.1, 1, 0.1, 0.5], [0.5, 0.1, 1, 0.1], [0.1, 0.5, 0.1, 1]])


def with_ones(loading):
    return np.outer(loading, loading) + np.diag(1 - np.square(loading))


def assert_true_and_tight(result, values, shares=None, rtol=2e-5, slack=0.0):
    assert (np.abs(result["value"] - values) <= result["error"] + slack).all()
    assert (result["error"] <= rtol * np.abs(values)).all()
    if shares is not None:
        assert (np.abs(result["allocation"] - shares) <= result["allocation_error"] + slack).all()
        assert (result["allocation_error"].max("risk") <= 20 * rtol * np.abs(values)).all()


@pytest.mark.parametrize("theta", [1.0001, 1.05, 1.5, 12])
def test_the_stable_nodes_have_gumbels_laplace_transform(theta):
    points, weights = trapezoid.log_stable_nodes(theta, trapezoid.log_gamma_step(3, 1e-9), 1e-15)
    t = np.array([1e-5, 0.01, 1, 5]) ** theta
    assert_allclose(-np.expm1(-np.outer(t, np.exp(points))) @ weights, -np.expm1(-(t ** (1 / theta))), rtol=1e-8)


@pytest.mark.parametrize(
    ("copula", "matrix"),
    [
        (gs.Gaussian.one_factor(LOADINGS), with_ones(LOADINGS)),
        (gs.Gaussian.one_factor([0.01] * 4), with_ones([0.01] * 4)),
        (gs.Gaussian.one_factor([0.99] * 4), with_ones([0.99] * 4)),
        (gs.Gaussian.sectors([0, 1, 0, 1], 0.5, 0.1), IN_SECTORS),
    ],
    ids=["negative loading", "nearly independent", "nearly comonotone", "sectors"],
)
def test_normals_add_up_to_a_normal(copula, matrix):
    book = gs.Portfolio([stats.norm(10, scale) for scale in SCALES], copula)
    covariances = matrix * np.outer(SCALES, SCALES)
    std, z = math.sqrt(covariances.sum()), stats.norm.ppf(0.99)
    multiples = np.array([z, stats.norm.pdf(z) / 0.01, 0.5])
    result = gs.evaluate(book, ["VaR 0.99", "ES 0.99", "Wang 0.5"], allocate=True, rtol=1e-4)
    assert_true_and_tight(result, 40 + std * multiples, 10 + np.outer(multiples, covariances.sum(axis=1) / std), 1e-4)
    assert_true_and_tight(gs.evaluate(book, "std"), [std])


@pytest.mark.parametrize("copula", [gs.StudentT.one_factor([0.6, -0.5], 2), gs.StudentT.sectors([0, 1], 0.6, 0.3, 2)])
def test_joint_losses_at_two_degrees_of_freedom(copula):
    rho = -0.3 if copula.factors.sectors is None else 0.3
    x, y = stats.t.isf([0.01, 0.05], 2)

    def joint_density(first):
        return stats.t.pdf(first, 2) * stats.t.sf((y - rho * first) / math.sqrt((1 - rho**2) * (2 + first**2) / 3), 3)

    both, _ = integrate.quad(joint_density, x, np.inf, epsabs=1e-13)
    book = gs.Portfolio([gs.Discrete([0, 3], [0.99, 0.01]), gs.Discrete([0, 2], [0.95, 0.05])], copula)
    result = gs.evaluate(book, "ES 0.99", allocate=True)
    assert_true_and_tight(result, [3 + 200 * both], [[3, 200 * both]])


@pytest.mark.parametrize(
    ("copula", "var", "es", "last_share"),
    [(gs.Gumbel(10, 1.5), 783.337, 1033.566, 264.5302), (gs.Clayton(10, 1, survival=True), 805.901, 1060.62, 273.4063)],
    ids=["Gumbel", "Clayton"],
)
def test_ten_lognormals(copula, var, es, last_share):
    book = gs.Portfolio([stats.lognorm(0.3 + 0.07 * k, scale=10 + k) for k in range(10)], copula)
    result = gs.evaluate(book, ["VaR 0.995", "ES 0.995"], allocate=True)
    assert_true_and_tight(result, [var, es], slack=5e-4)
    assert result["allocation"][1, -1] == pytest.approx(last_share, abs=2e-4)


def test_the_cdf_of_lomax_risks_without_a_mean():
    """Arbenz, Embrechts and Puccetti (2011)."""
    book = gs.Portfolio([stats.lomax(shape) for shape in (0.9, 1.8, 2.6)], gs.Clayton(3, 0.4))
    assert_allclose(gs.total(book).cdf([1, 100]), [0.1908593, 0.9836596], atol=2e-7)


def test_the_entropic_measure_and_the_covariances_of_normals():
    book = gs.Portfolio([stats.norm(10, scale) for scale in SCALES], gs.Gaussian.sectors([0, 1, 0, 1], 0.5, 0.1))
    covariances = IN_SECTORS * np.outer(SCALES, SCALES)
    assert_true_and_tight(gs.evaluate(book, "entropic 0.3"), [40 + 0.15 * covariances.sum()])
    assert_allclose(book.cov(), covariances, atol=1e-6)


def test_a_stress_a_cover_and_nesting_against_the_copulas_own_cdf():
    values, chances = [[0, 1, 7], [0, 2, 5], [1, 4, 9]], [[0.6, 0.3, 0.1], [0.5, 0.45, 0.05], [0.8, 0.15, 0.05]]
    grid = np.array(list(itertools.product(*[np.cumsum(own).clip(max=1) for own in chances])))
    masses = np.exp(-(((-np.log(grid)) ** 2).sum(axis=1) ** 0.5)).reshape(3, 3, 3)
    for axis in range(3):
        masses = np.diff(masses, axis=axis, prepend=0)
    masses, losses = masses.ravel(), np.array(list(itertools.product(*values)), float)
    totals, book = losses.sum(axis=1), gs.Portfolio(list(map(gs.Discrete, values, chances)), gs.Gumbel(3, 2))

    given = masses * (losses[:, 0] > 0) * (losses[:, 1] > 0)
    stressed = book.given(0, above=0).given(1, above=0)
    assert stressed.probability == pytest.approx(given.sum(), rel=1e-7)
    assert_allclose(gs.evaluate(stressed, "mean", allocate=True)["allocation"][0], given @ losses / given.sum(), 1e-6)
    assert_allclose(gs.total(stressed).sf([6, 15]), given @ (totals[:, None] > [6, 15]) / given.sum(), 1e-6)
    ceded = masses @ (totals - 6).clip(0, 8)
    assert evaluate_cover(book, "mean", 6, 8)["value"].sel(basis="ceded").item() == pytest.approx(ceded, rel=1e-6)
    assert gs.Layer(gs.total(book), 6, 8).mean() == pytest.approx(ceded, rel=1e-6)
    assert book.cdf([1, 2, 4]) == pytest.approx(masses @ (losses <= [1, 2, 4]).all(axis=1), rel=1e-8)


def test_loans_against_a_recursion_at_each_value_of_the_factor():
    rng = np.random.default_rng(2)
    exposures, pds = rng.integers(20, 200, 120), rng.uniform(0.01, 0.05, 120)
    factor, weights = special.roots_hermitenorm(120)
    masses = np.zeros((len(factor), exposures.sum() + 1))
    masses[:, 0] = weights / weights.sum()
    for exposure, pd in zip(exposures, pds, strict=True):
        chance = special.ndtr((special.ndtri(pd) + 0.4 * factor) / math.sqrt(0.84))[:, None]
        masses = (1 - chance) * masses + chance * np.roll(masses, exposure, axis=1)
    sf = 1 - np.cumsum(masses.sum(axis=0))
    var = int(np.argmax(sf <= 0.01))

    loans = [gs.Discrete([0, exposure], [1 - pd, pd]) for exposure, pd in zip(exposures, pds, strict=True)]
    result = gs.evaluate(gs.Portfolio(loans, gs.Gaussian.one_factor([0.4] * 120)), ["VaR 0.99", "ES 0.99"], rtol=1e-4)
    assert_true_and_tight(result, [var, var + sf[var:].sum() / 0.01], rtol=1e-4, slack=1e-6)


def test_a_distortion_of_heavy_tails_that_come_together():
    """The survival Clayton copula of Lomax risks is that of exponentials over one gamma, whose sum is a beta prime."""
    book = gs.Portfolio([stats.lomax(4)] * 3, gs.Clayton(3, 0.25, survival=True))
    truth, _ = integrate.quad(lambda t: special.betainc(4, 3, 1 / (1 + t)) ** 0.7, 0, np.inf)
    assert_true_and_tight(gs.evaluate(book, "PH 0.7", rtol=1e-4), [truth], rtol=1e-4)


def test_the_entropic_measure_can_be_infinite_where_each_risks_own_is_not():
    book = gs.Portfolio([stats.expon()] * 3, gs.Gumbel(3, 2))
    assert gs.evaluate(book, "entropic 0.5")["value"].item() == math.inf
    total = gs.total(book)
    assert (total.right_tail.has_mgf(0.3), total.right_tail.has_mgf(0.4)) == (True, False)


def test_a_level_on_a_scenario_is_not_vouched_for_beyond_the_nodes():
    margins = [gs.Discrete([0, 1, 3], [0.5, 0.3, 0.2]), gs.Discrete([0, 1000], [0.995, 0.005])]
    with pytest.warns(gs.ModelWarning, match="slightly different level"):
        result = gs.evaluate(gs.Portfolio(margins, gs.Gumbel(2, 1.5)), "VaR 0.995")
    assert (result["value"].item(), result["error"].item()) == (3, 0)


@pytest.mark.parametrize("count", [7, 15], ids=["listed", "rounded"])
def test_a_few_unrounded_loans_against_all_their_outcomes(count):
    rng = np.random.default_rng(4)
    exposures, pds = rng.lognormal(10, 0.5, count), rng.uniform(0.05, 0.2, count)
    defaults = np.array(list(itertools.product([0, 1], repeat=count)))
    factor, weights = special.roots_hermitenorm(80)
    scores = (special.ndtri(pds) + 0.5 * factor[:, None]) / math.sqrt(0.75)
    logs = special.log_ndtr(scores) @ defaults.T + special.log_ndtr(-scores) @ (1 - defaults.T)
    masses = weights @ np.exp(logs) / weights.sum()
    totals = defaults @ exposures
    var = np.quantile(totals, 0.95, weights=masses, method="inverted_cdf")

    loans = [gs.Discrete([0, exposure], [1 - pd, pd]) for exposure, pd in zip(exposures, pds, strict=True)]
    result = gs.evaluate(gs.Portfolio(loans, gs.Gaussian.one_factor([0.5] * count)), ["VaR 0.95", "ES 0.95"])
    assert_true_and_tight(result, [var, var + masses @ (totals - var).clip(0) / 0.05], rtol=1e-4, slack=1e-7)


def test_many_gains_and_losses_whose_total_is_small_beside_their_range():
    book = gs.Portfolio([stats.norm()] * 101, gs.Gaussian.one_factor([0.1] * 101))
    truth = math.sqrt(101 + 101 * 100 * 0.01) * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert_true_and_tight(gs.evaluate(book, "ES 0.99", rtol=1e-3), [truth], rtol=1e-3)
