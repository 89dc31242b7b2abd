"""Draws under the factor copulas, against closed forms and the copulas' own samplers."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import gfgm_sim as gs
from gfgm_sim.sampling.by_ranks import RankSampler

pytestmark = pytest.mark.filterwarnings("ignore:the standard error")

COPULAS = {
    "both signs": lambda d: gs.Gaussian.one_factor(np.linspace(-0.6, 0.8, d)),
    "Student sectors": lambda d: gs.StudentT.sectors(np.arange(d) % 2, 0.5, 0.2, df=2),
    "Gumbel": lambda d: gs.Gumbel(d, 1.5),
    "survival Gumbel": lambda d: gs.Gumbel(d, 3, survival=True),
    "Clayton": lambda d: gs.Clayton(d, 0.7),
    "survival Clayton": lambda d: gs.Clayton(d, 2, survival=True),
}
LOGNORMAL = stats.lognorm(0.8)


def own_totals(book, n):
    """By the copula's own sampler, which shares no code with the factors' scores."""
    return RankSampler(book.risks, book.copula.words).sample(7, range(n), 1).total


def shortfall(totals, level):
    quantile = np.quantile(totals, level, method="inverted_cdf")
    excess = (totals - quantile).clip(min=0) / (1 - level)
    return quantile + excess.mean(), excess.std() / np.sqrt(len(totals))


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize(
    ("family", "theta"), [(gs.Gumbel, 1.001), (gs.Gumbel, 2), (gs.Gumbel, 50), (gs.Clayton, 1e-3), (gs.Clayton, 80)]
)
def test_frailty_draws_have_the_textbook_cdf(family, theta, survival):
    n, levels = 40_000, np.array([0.01, 0.3, 0.5, 0.9, 0.99])
    u = gs.Portfolio([stats.uniform()] * 2, family(2, theta, survival)).sample(n, rng=1)["loss"].values
    u = 1 - u if survival else u
    both = levels**2 ** (1 / theta) if family is gs.Gumbel else (2 * levels**-theta - 1) ** (-1 / theta)
    for drawn, chance in [(u[:, 0], levels), (u.max(axis=1), both)]:
        found = (drawn[:, None] <= levels).mean(axis=0)
        assert (np.abs(found - chance) < 4 * np.sqrt(chance * (1 - chance) / n)).all()


@pytest.mark.parametrize("name", COPULAS)
def test_every_method_agrees_with_the_copulas_own_draws(name):
    book = gs.Portfolio([LOGNORMAL] * 4, COPULAS[name](4))
    value, error = shortfall(own_totals(book, 100_000), 0.95)
    for method in ["plain", "stratified", "sobol", "importance"]:
        result = gs.simulate(book, "ES 0.95", 2**15, rng=1, method=method)
        assert abs(result["value"].item() - value) < 4 * np.hypot(error, result["stderr"].item()), method


@pytest.mark.parametrize("name", COPULAS)
def test_skipping_agrees_with_drawing_every_risk(name):
    sized = gs.Discrete([0, 1, 4, 9], [0.97, 0.01, 0.01, 0.01])
    loans = [gs.Discrete([0, 1 + k], [1 - p, p]) for k, p in enumerate([0.002, 0.003, 0.01])]
    book = gs.Portfolio([*loans * 64, *[sized] * 7, stats.norm()], COPULAS[name](200))
    value, error = shortfall(own_totals(book, 15_000), 0.9)
    result = gs.simulate(book, ["ES 0.9", "mean"], 60_000, rng=1)
    assert result.attrs["sampler"] == "skipping"
    misses = result["value"].values - [value, 64 * 0.038 + 7 * 0.14]
    assert (np.abs(misses) < 4 * np.hypot([error, 0], result["stderr"].values)).all()


def test_importance_sampling_finds_vasiceks_tail():
    d, pd, loading, level = 400, 0.01, 0.4, 0.999
    factor, counts = np.linspace(-8, 8, 321), np.arange(d + 1)
    given = special.ndtr((special.ndtri(pd) + loading * factor) / np.sqrt(1 - loading**2))
    pmf = stats.binom.pmf(counts[:, None], d, given) @ stats.norm.pdf(factor) * (factor[1] - factor[0])
    quantile = np.cumsum(pmf).searchsorted(level)
    exact = quantile + pmf @ (counts - quantile).clip(min=0) / (1 - level)
    book = gs.Portfolio([gs.Discrete([0, 1], [1 - pd, pd])] * d, gs.Gaussian.one_factor([loading] * d))
    result = gs.simulate(book, gs.ES(level), 20_000, rng=1, method="importance")
    assert abs(result["value"].item() - exact) < 4 * result["stderr"].item() < 0.01 * exact


@pytest.mark.filterwarnings("error")
def test_importance_sampling_gives_the_shares_of_normals():
    loading, sizes, level = np.array([0.9, 0.5, 0.0, -0.3]), np.array([1.0, 2, 3, 4]), 0.9999
    cov = (np.outer(loading, loading) + np.diag(1 - loading**2)) * np.outer(sizes, sizes)
    exact = cov.sum(axis=1) / np.sqrt(cov.sum()) * stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)
    book = gs.Portfolio([stats.norm(0, size) for size in sizes], gs.Gaussian.one_factor(loading))
    result = gs.simulate(book, gs.ES(level), 20_000, rng=1, method="importance", allocate=True)
    errors = result["allocation_stderr"].values[0]
    assert (np.abs(result["allocation"].values[0] - exact) < 4 * errors).all()
    assert errors.max() < 0.005 * exact.sum()


@pytest.mark.parametrize("method", ["plain", "importance"])
def test_results_do_not_depend_on_the_workers(method):
    book = gs.Portfolio([gs.Discrete([0, 1], [0.99, 0.01])] * 600, gs.StudentT.one_factor([0.3] * 600, df=5))
    one, two = (gs.simulate(book, "ES 0.99", 20_000, rng=1, method=method, n_jobs=jobs) for jobs in (1, 2))
    assert one["value"].item() == two["value"].item()


def test_a_matrix_keeps_its_own_draws_although_it_has_a_factor():
    book = gs.Portfolio([LOGNORMAL] * 2, gs.Gaussian([[1, 0.5], [0.5, 1]]))
    np.testing.assert_array_equal(book.sample(100, rng=7)["total"], own_totals(book, 100))


@pytest.mark.filterwarnings("error")
def test_importance_sampling_finds_a_loss_that_is_rarer_than_the_level():
    book = gs.Portfolio([gs.Discrete([0, 1], [1 - 1e-7, 1e-7])] * 100, gs.Gaussian.one_factor([0.4] * 100))
    result, exact = gs.simulate(book, "ES 0.999", 20_000, rng=2, method="importance"), 100 * 1e-7 / 0.001
    assert abs(result["value"].item() - exact) < 4 * result["stderr"].item() < 0.2 * exact


def test_a_book_that_has_been_drawn_from_can_be_pickled():
    book = gs.Portfolio([stats.expon()] * 3, gs.Gumbel(3, 2))
    drawn = book.sample(50, rng=1)
    assert pickle.loads(pickle.dumps(book)).sample(50, rng=1).equals(drawn)
