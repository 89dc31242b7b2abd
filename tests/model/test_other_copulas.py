"""Books under Gaussian, Student and users' own copulas."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gfgm_sim as gs
from gfgm_sim.sampling.scores import Ranks

CORR = np.array([[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]])
NORMALS = dict.fromkeys("abc", stats.norm())


def own(sample, d=3):
    return SimpleNamespace(d=d, sample=sample)


def test_normal_margins_under_a_gaussian_copula_have_a_normal_total():
    result = gs.simulate(gs.Portfolio(NORMALS, gs.Gaussian(CORR)), "ES 0.99", 100_000, rng=1, allocate=True).squeeze()
    factor = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    shares = factor * CORR.sum(axis=1) / np.sqrt(CORR.sum())
    assert abs(result["value"] - shares.sum()) < 4 * result["stderr"] < abs(result["value"] - factor * np.sqrt(3))
    assert (abs(result["allocation"] - shares) < 4 * result["allocation_stderr"]).all()


@pytest.mark.parametrize(("df", "is_right"), [(3, True), (30, False)])
def test_student_margins_under_their_copula_have_a_student_total(df, is_right):
    total = gs.Portfolio([stats.t(3)] * 3, gs.StudentT(CORR, df)).sample(30_000, rng=1)["total"]
    assert (stats.kstest(total / np.sqrt(CORR.sum()), stats.t(3).cdf).pvalue > 1e-3) == is_right


@pytest.mark.parametrize(("law", "farthest"), [(stats.norm(), 7), (stats.t(4), 1000), (stats.t(0.5), 1e20)])
def test_ranks_keep_both_far_tails(law, farthest):
    sizes = np.geomspace(1e-3, farthest, 500)
    lower, upper = Ranks(law.cdf).words(np.array([-sizes, sizes]), np.ones(500))
    assert np.array_equal(lower, ~upper)
    np.testing.assert_allclose(lower * 0.5**64, law.sf(sizes), rtol=1e-9, atol=0.5**63)


@pytest.mark.parametrize("copula", [gs.StudentT(CORR, 4), own(lambda n, *, rng: rng.random((n, 3)))])
def test_every_route_gives_the_same_draws(copula):
    book = gs.Portfolio([stats.expon(), gs.Discrete([0, 5], [0.9, 0.1]), stats.norm()], copula)
    draws = book.sample(70_000, rng=1)
    assert draws.equals(book.sample(70_000, rng=1, n_jobs=2))
    pieces = [piece["total"] for piece in book.iter_samples(70_000, 30_000, rng=1)]
    assert np.array_equal(np.concatenate(pieces), draws["total"])
    assert gs.simulate(book, "mean", 70_000, rng=1)["value"].item() == pytest.approx(draws["total"].mean().item())
    assert draws["loss"].mean("draw").values == pytest.approx([1, 0.5, 0], abs=0.025)


def test_labels_are_matched_by_name_and_a_matrix_may_be_singular():
    corr = pd.DataFrame([[1, 0, -1], [0, 1, 0], [-1, 0, 1]], index=list("bca"), columns=list("bca"))

    def labelled(n, *, rng):
        first, second = rng.random((2, n))
        return pd.DataFrame({"b": first, "c": second, "a": 1 - first})

    for copula in gs.Gaussian(corr), own(labelled):
        loss = gs.Portfolio(NORMALS, copula).sample(100, rng=1)["loss"]
        np.testing.assert_allclose(loss.sel(risk="a"), -loss.sel(risk="b"), atol=1e-7)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gs.Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "eigenvalue is -0.8"),
        (lambda: gs.Gaussian([[1, np.nan], [np.nan, 1]]), "missing"),
        (lambda: gs.Gaussian(np.eye(2)), "d = 2"),
        (lambda: gs.StudentT(CORR, 0), "df"),
        (lambda: own(lambda n, *, rng: rng.random((3, n))), "shape"),
        (lambda: own(lambda n, *, rng: special.ndtri(rng.random((n, 3)))), "between 0 and 1"),
        (lambda: own(lambda n, *, rng: np.random.default_rng().random((n, 3))), "only from its rng"),
        (lambda: "Gaussian", "copula must be"),
    ],
)
def test_a_bad_copula_is_refused_with_the_cause(make, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.Portfolio(NORMALS, make())


@pytest.mark.parametrize(
    "ask",
    [
        gs.total,
        gs.exact_curves,
        gs.Portfolio.cov,
        gs.Portfolio.corr,
        lambda book: gs.evaluate(book, "mean"),
        lambda book: gs.validate(book, "mean", 1000),
        lambda book: gs.simulate(book, "ES 0.9", 1000, method="importance"),
        lambda book: book.sample(10, indicators=True),
    ],
)
def test_what_needs_indicators_is_refused(ask):
    with pytest.raises(gs.InputError, match=r"needs a GFGM copula.* this book's copula is Gaussian"):
        ask(gs.Portfolio(NORMALS, gs.Gaussian(CORR)))


def test_joint_tails_can_make_the_entropic_measure_infinite():
    margins = [stats.expon()] * 10
    apart = gs.simulate(gs.Portfolio(margins, gs.Gaussian(np.eye(10))), gs.Entropic(0.15), 20_000, rng=1).squeeze()
    assert abs(apart["value"] + 10 * np.log(0.85) / 0.15) < 4 * apart["stderr"] < 1
    with pytest.warns(gs.ModelWarning, match="is infinite"):
        together = gs.simulate(gs.Portfolio(margins, gs.Gaussian(np.ones((10, 10)))), gs.Entropic(0.15), 1000, rng=1)
    assert np.isinf(together["value"].item())
