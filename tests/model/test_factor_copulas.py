"""The Gaussian, Student, Gumbel and Clayton copulas themselves."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim import strategies
from gfgm_sim.simulation.existence import existence_of

SECTORS = ["a", "a", "b"], {"a": 0.6, "b": 0.3}, 0.2
BY_SECTOR = np.array([[1, 0.6, 0.2], [0.6, 1, 0.2], [0.2, 0.2, 1]])
LOADING = np.array([0.8, 0.5, -0.6])
BY_LOADING = np.outer(LOADING, LOADING) + np.diag(1 - LOADING**2)
NO_FACTOR = np.array([[1, 0.5, 0.4], [0.5, 1, -0.2], [0.4, -0.2, 1]])
ELLIPTICAL = [
    (gs.Gaussian.one_factor(LOADING), BY_LOADING),
    (gs.Gaussian.sectors(*SECTORS), BY_SECTOR),
    (gs.StudentT.sectors(*SECTORS, df=2), BY_SECTOR),
    (gs.StudentT(NO_FACTOR, 4), NO_FACTOR),
]
ARCHIMEDEAN = [family(3, 1.7, survival) for family in (gs.Gumbel, gs.Clayton) for survival in (False, True)]


@pytest.mark.parametrize("copula", [copula for copula, _ in ELLIPTICAL] + ARCHIMEDEAN, ids=repr)
def test_draws_are_uniform_and_have_the_rank_correlations(copula):
    u = copula.sample(20_000, rng=1)
    assert stats.kstest(u[:, 2], "uniform").pvalue > 1e-3
    assert np.corrcoef(u.T) == pytest.approx(copula.spearman(), abs=0.025)
    assert stats.kendalltau(u[:, 0], u[:, 2]).statistic == pytest.approx(copula.kendall()[0, 2], abs=0.02)


@pytest.mark.parametrize(("copula", "matrix"), ELLIPTICAL)
def test_elliptical_densities_are_scipys(copula, matrix):
    u = np.random.default_rng(1).random((5, 3))
    own, joint = stats.norm(), stats.multivariate_normal(cov=matrix)
    if copula.df < math.inf:
        own, joint = stats.t(copula.df), stats.multivariate_t(shape=matrix, df=copula.df)
    assert copula.logpdf(u) == pytest.approx(joint.logpdf(own.ppf(u)) - own.logpdf(own.ppf(u)).sum(axis=1), abs=1e-8)


@pytest.mark.parametrize("copula", ARCHIMEDEAN, ids=repr)
def test_archimedean_cdf_agrees_with_draws_density_and_tail(copula):
    point, step = np.array([0.3, 0.6, 0.8]), 1e-3
    assert (copula.sample(20_000, rng=2) <= point).all(axis=1).mean() == pytest.approx(copula.cdf(point), abs=0.01)
    corners = 2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1
    mass = copula.cdf(point + corners * step / 2) @ corners.prod(axis=1)
    assert mass / step**3 == pytest.approx(copula.pdf(point), rel=1e-4)
    tail = 1e-8
    both = 2 * tail - 1 + copula.cdf([1 - tail, 1 - tail, 1])
    assert both / tail == pytest.approx(copula.tail_dependence()[0, 1], abs=1e-3)


def test_gumbel_density_of_a_hundred_risks():
    """Against the alternating series of the derivative, in 300 digits."""
    u, theta = np.linspace(0.02, 0.99, 100), 1.25
    with mpmath.workdps(300):
        logs, index = [-mpmath.log(each) for each in u], 1 / mpmath.mpf(theta)
        t = sum(each**theta for each in logs)
        terms = ((-1) ** k * mpmath.ff(index * k, 100) * t ** (index * k - 100) / mpmath.fac(k) for k in range(600))
        expected = mpmath.log(sum(terms)) + sum(mpmath.log(theta * each ** (theta - 1)) + each for each in logs)
    assert gs.Gumbel(100, theta).logpdf(u) == pytest.approx(float(expected), abs=1e-9)


@pytest.mark.parametrize("theta", [1, 1.01, 2, 50])
def test_gumbel_rho_is_that_of_its_pickands_function(theta):
    half, _ = integrate.quad(lambda t: (1 + (t**theta + (1 - t) ** theta) ** (1 / theta)) ** -2, 0, 0.5, epsabs=1e-13)
    assert gs.Gumbel(2, theta).spearman()[0, 1] == pytest.approx(24 * half - 3, abs=1e-9)


def test_tail_dependence_of_elliptical_and_gfgm_copulas():
    assert gs.StudentT([[1, 0], [0, 1]], 1).tail_dependence()[0, 1] == pytest.approx(1 - math.sqrt(0.5))
    for copula in gs.Gaussian(NO_FACTOR), gs.GFGM(gs.bernoulli.comonotone([0.5] * 3)):
        assert (copula.tail_dependence() == np.eye(3)).all()


def test_a_matrix_has_factors_only_where_it_has_one():
    assert gs.Gaussian(BY_LOADING).factors.loading == pytest.approx(LOADING)
    assert gs.Gaussian([[1, -0.3], [-0.3, 1]]).factors.loading.prod() == pytest.approx(-0.3)
    assert not gs.StudentT(np.eye(3), 4).factors.loading.any()
    beyond_one = [[1, 0.8, 0.8], [0.8, 1, 0.4], [0.8, 0.4, 1]]
    for matrix in NO_FACTOR, beyond_one, np.ones((2, 2)), np.kron(np.eye(2), [[1, 0.5], [0.5, 1]]):
        assert gs.Gaussian(matrix).factors is None


def test_labels_are_matched_and_sectors_reach_the_results():
    copula = gs.Gaussian.sectors({"x": "a", "y": "a", "z": "b"}, *SECTORS[1:])
    book = gs.Portfolio(dict.fromkeys("zxy", stats.expon()), copula)
    assert book.sectors == ("b", "a", "a")
    assert book.copula.kendall()[1, 2] == pytest.approx(copula.kendall()[0, 1])
    point = {"x": 0.1, "y": 0.5, "z": 0.8}
    assert book.copula.logpdf(point) == pytest.approx(copula.logpdf(point))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gs.Gumbel(2, 0.9), "at least 1"),
        (lambda: gs.Clayton(2, 0), "above 0"),
        (lambda: gs.Gaussian.one_factor({"a": 0.5, "b": 1}), "'b' must lie strictly between -1 and 1"),
        (lambda: gs.Gaussian.one_factor(0.5), "one number for each risk"),
        (lambda: gs.Gaussian.sectors([1, 2], 0.2, 0.3), "between 0 and 0.2"),
        (lambda: gs.StudentT.sectors([1, 2], 1, 0.3, 4), "below 1"),
        (lambda: gs.StudentT.one_factor([0.5], 0.1), "at least 0.2"),
        (lambda: gs.Gaussian(np.ones((2, 2))).logpdf([0.5, 0.5]), "singular"),
    ],
)
def test_a_bad_parameter_is_refused_with_its_range(make, words):
    with pytest.raises(gs.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("copula", "critical"),
    [
        (gs.Gaussian.one_factor([0.5] * 3), 1 / 1.5),
        (gs.Gaussian.one_factor(LOADING), 1 / 1.4),
        (gs.Gaussian.sectors(*SECTORS), 1 / np.linalg.eigvalsh(BY_SECTOR)[-1]),
        (gs.Gaussian([[1, 0.6, 0], [0.6, 1, 0.3], [0, 0.3, 1]]), 1 / (1 + math.hypot(0.6, 0.3))),
        (gs.StudentT.one_factor(LOADING, 4), 1 / 3),
        (gs.Gumbel(3, 2), 1 / 3),
        (gs.Gumbel(3, 2, survival=True), 3**-0.5),
        (gs.Gumbel(3, 1), 1),
        (gs.Clayton(3, 2), 1),
        (gs.Clayton(3, 2, survival=True), 1 / 3),
    ],
)
def test_where_the_entropic_measure_of_exponentials_turns_infinite(copula, critical):
    book = gs.Portfolio([stats.expon()] * 3, copula)
    below, above = (existence_of(gs.Entropic(critical * share), book, None) for share in (0.999, 1.001))
    assert above.is_infinite
    assert not below.is_infinite
    assert not below.may_be_infinite


def test_a_large_book_needs_no_matrix():
    d = 100_000
    copula = gs.Gaussian.sectors(np.arange(d) % 50, 0.3, 0.1)
    assert copula.critical_rate(np.ones(d)).low == pytest.approx(1 / (0.7 + 0.2 * d / 50 + 0.1 * d))
    assert np.isfinite(copula.logpdf(copula.sample(2, rng=1))).all()


@settings(max_examples=40)
@given(strategies.copulas(families=["gaussian", "student", "gumbel", "clayton"]))
def test_drawn_copulas_print_as_code_and_have_a_density_on_the_faces(copula):
    again = eval(copula._repr_pretty_.text)
    assert (again.sample(3, rng=1) == copula.sample(3, rng=1)).all()
    assert np.isfinite(copula.logpdf(np.outer([0, 0.5, 1], np.ones(copula.d)))).all()
    assert copula.logpdf(np.full(copula.d, 1.5)) == -np.inf
