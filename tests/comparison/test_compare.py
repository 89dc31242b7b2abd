"""The comparison of copulas, and the match of Spearman's rho on which it rests."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli
from gfgm_sim.bounds.constraints import read_constraints
from gfgm_sim.comparison import forms
from gfgm_sim.comparison.archimedean import GUMBEL, SURVIVAL_CLAYTON, matched_on_average
from gfgm_sim.comparison.matching import by_matrix, matched, matched_to_stated
from gfgm_sim.comparison.pearson import CORRELATIONS, pearson_curves

P = np.linspace(0.45, 0.6, 6)
SECTORS = bernoulli.sectors(P, list("aabbbc"), within=0.6, between=0.2)
MIXTURE = bernoulli.mixture([SECTORS, bernoulli.min_convex(6, 0.4), bernoulli.independent(P)], [0.5, 0.3, 0.2])
LAWS = [
    SECTORS,
    MIXTURE,
    MIXTURE.reordered([3, 1, 0, 5, 4, 2]),
    bernoulli.tree(P, [(3, 1, 0.5), (1, 2, -0.4), (2, 0, 0.7), (2, 4, 0.3)]),
    bernoulli.tree(P, []),
    bernoulli.comonotone(P),
    bernoulli.min_convex(6, 0.5),
    bernoulli.exchangeable([0.4, 0.1, 0, 0, 0, 0.1, 0.4]),
]


@pytest.fixture(scope="module")
def lognormals():
    book = gs.Portfolio([stats.lognorm(0.8)] * 10, gs.GFGM(bernoulli.comonotone(["2/3"] * 10)))
    return gs.compare(book, "ES 0.99", 200_000, rng=1)


def test_ten_lognormals(lognormals):
    comonotone = 10 * math.exp(0.32) * stats.norm.cdf(0.8 - stats.norm.ppf(0.99)) / 0.01
    for name, value in {"GFGM": 39.6, "Gaussian": 51.7, "comonotone": comonotone}.items():
        own = lognormals.sel(copula=name).squeeze()
        assert abs(own["value"] - value) < 4 * own["stderr"] < 0.05 * value
    assert list(lognormals["copula"]) == ["GFGM", "independent", "Gaussian", "Student 4", "comonotone"]


def test_the_plot_shows_each_value_and_the_observed_one(lognormals):
    ax = gs.plot.comparison(lognormals, observed={"ES 0.99": 45}, ax=Figure().subplots())
    assert [marks[0].get_xdata()[0] for marks in ax.containers] == lognormals["value"].values.ravel().tolist()
    assert ax.collections[-1].get_segments()[0][0, 0] == 45


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_compact_normals_have_the_covariances_of_the_indicators(law):
    support, weights = law.atoms()
    expected, form = np.cov(support.T, aweights=weights, ddof=0), forms.structured(law)
    np.testing.assert_allclose(form.cov_dot(np.eye(6)), expected, atol=1e-10)
    np.testing.assert_allclose(np.cov(form.draw(40_000, np.random.default_rng(1))), expected, atol=0.008)


def test_leading_factors_hold_a_law_of_low_rank():
    law = bernoulli.comonotone(np.tile(P, 20))
    np.testing.assert_allclose(forms.leading_factors(law).cov_dot(np.eye(120)), law.cov(), atol=1e-10)


def test_student_draws_have_the_rho_that_was_asked_for():
    def drawn_rho(copula):
        return np.corrcoef(copula.sample(400_000, rng=1).T)[0, 1]

    assert drawn_rho(by_matrix(np.array([[1, 0.375], [0.375, 1]]), 4).copula) == pytest.approx(0.375, abs=0.005)
    as_for_gaussian = 2 * math.sin(math.pi * 0.375 / 6)
    assert drawn_rho(gs.StudentT([[1, as_for_gaussian], [as_for_gaussian, 1]], 4)) < 0.37


def test_a_large_book_is_matched_without_a_matrix():
    copula = gs.GFGM(bernoulli.sectors(2 / 3, np.arange(400) % 2, within=0.9, between=0.3))
    match = matched(copula, 4)
    drawn = np.corrcoef(match.copula.sample(10_000, rng=1).T)
    assert [drawn[0, 2::2].mean(), drawn[0, 1::2].mean()] == pytest.approx([0.9 * 0.375, 0.3 * 0.375], abs=0.02)
    assert 0 < match.rho_error < 0.002


def test_a_matrix_that_normals_cannot_have_gives_way_to_the_nearest():
    match = by_matrix(1.5 * np.eye(3) - 0.5, math.inf)
    assert "nearest" in match.how
    assert match.rho_error == pytest.approx(0.5 - 6 / math.pi * math.asin(0.25), abs=1e-6)


def stated_match(margins, df, spearman=None, pearson=None):
    book = gs.Portfolio(margins, gs.GFGM(bernoulli.independent([0.5] * len(margins))))
    stated = read_constraints(book.risks, spearman=spearman), read_constraints(book.risks, pearson=pearson)
    return matched_to_stated(book.risks, book.copula.spearman(), *stated, df)


def test_the_pearson_curve_of_lognormals_has_its_closed_form():
    book = gs.Portfolio([stats.lognorm(0.5), stats.lognorm(1.2)], gs.GFGM(bernoulli.independent([0.5, 0.5])))
    (curve,) = pearson_curves(book.risks, [(0, 1)], math.inf)
    assert curve == pytest.approx(np.expm1(0.6 * CORRELATIONS) / np.sqrt(np.expm1(0.25) * np.expm1(1.44)), abs=1e-5)


@pytest.mark.parametrize("df", [math.inf, 4])
@pytest.mark.parametrize("second", [stats.lognorm(0.5), gs.Discrete([0, 7], [0.9, 0.1])])
def test_draws_have_the_stated_pearson_correlation_and_not_that_rho(df, second):
    margins = [stats.expon(), second]
    for kind in "pearson", "spearman":
        match = stated_match(margins, df, **{kind: 0.6})
        uniforms = match.copula.sample(300_000, rng=1).T
        losses = [margin.ppf(u) for margin, u in zip(margins, uniforms, strict=True)]
        assert (abs(np.corrcoef(losses)[0, 1] - 0.6) < 0.006) == (kind == "pearson")
        assert (match.rho_error < 1e-6, match.how) == (True, "")


def test_a_free_pair_gives_way_to_the_stated_ones():
    match = stated_match([stats.norm()] * 3, math.inf, pearson={(0, 1): 0.9, (0, 2): 0.9})
    drawn = np.corrcoef(stats.norm.ppf(match.copula.sample(100_000, rng=1)).T)
    assert drawn[np.triu_indices(3, 1)] == pytest.approx([0.9, 0.9, 2 * 0.9**2 - 1], abs=0.006)
    assert "not stated" in match.how


@pytest.mark.parametrize(
    ("margins", "stated", "words"),
    [
        ([stats.expon()] * 2, {"pearson": -0.9}, f"{1 - math.pi**2 / 6:.3f} in place of pearson"),
        ([stats.norm(0, 1), stats.norm(0, 2), stats.norm(0, 5)], {"pearson": -0.9}, "-0.5 in place of pearson"),
        ([stats.norm()] * 3, {"spearman": 1}, None),
    ],
)
def test_the_note_names_a_stated_correlation_that_is_out_of_reach(margins, stated, words):
    book = gs.Portfolio(margins, gs.GFGM(bernoulli.independent([0.5] * len(margins))))
    note = gs.compare(book, "VaR 0.9", 2000, rng=1, **stated).attrs["note"]
    assert words in note if words else not note


@pytest.mark.parametrize("family", [GUMBEL, SURVIVAL_CLAYTON])
def test_archimedean_draws_have_the_mean_rho_and_an_upper_tail(family):
    match = matched_on_average(family, 2, np.array([0.3, 0.5]))
    u = match.copula.sample(100_000, rng=1)
    assert (np.corrcoef(u.T)[0, 1], match.rho_error) == pytest.approx((0.4, 0.1), abs=0.01)
    assert (u > 0.99).all(axis=1).sum() > 2 * (u < 0.01).all(axis=1).sum()


def test_a_gumbel_book_is_set_among_the_other_families():
    copula = gs.Gumbel(3, 1.5)
    table = gs.compare(gs.Portfolio([stats.uniform()] * 3, copula), "std").squeeze("measure")
    names = ["Gumbel", "independent", "Gaussian", "Student 4", "survival Clayton", "comonotone"]
    assert list(table["copula"]) == names
    matched_ones = table.drop_sel(copula=["independent", "comonotone"])
    rho = np.corrcoef(copula.sample(400_000, rng=1).T)[0, 1]  # Of uniforms, so it settles the total's variance.
    assert matched_ones["value"].values == pytest.approx(math.sqrt((3 + 6 * rho) / 12), rel=3e-3)
    assert not matched_ones["stderr"].any()


def test_many_loans_in_sectors_are_matched_without_a_matrix():
    match = matched(gs.Gaussian.sectors(np.arange(20_000) % 2, within=0.5, between=0.2), 4)
    assert [match.rho.min(), match.rho.max()] == pytest.approx(6 / np.pi * np.arcsin([0.1, 0.25]), abs=0.003)


def test_negative_correlations_leave_the_archimedean_copulas_out_with_a_word():
    table = gs.compare(gs.Portfolio([stats.uniform()] * 2, gs.Gaussian([[1, -0.5], [-0.5, 1]])), "std")
    assert "Gumbel" not in table["copula"]
    assert "left out, as the pairs' mean rho is -0.483" in table.attrs["note"]
