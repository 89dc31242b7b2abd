from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim import strategies
from tests.bernoulli.own_laws import Listed, OnlyMixing, one_factor
from tests.oracles import book_of, cube

P = [0.2, 0.5, 0.5, 0.7, 0.35]
COUNTS = [0.1, 0.3, 0, 0.2, 0.25, 0.15]
LAWS = {
    "dense": B.from_pmf(np.random.default_rng(0).dirichlet(np.ones(32))),
    "atoms": B.from_atoms([[1, 0, 0, 1, 1], [0, 1, 1, 0, 0], [1, 0, 0, 1, 1], [0, 0, 1, 1, 0]], [0.25] * 4),
    "exchangeable": B.exchangeable(COUNTS),
    "independent": B.independent(P),
    "comonotone": B.comonotone(P),
    "min-convex": B.min_convex(5, "1/3"),
    "few atoms": B.min_convex(5, "2/7", exchangeable=False),
    "mixture": B.mixture([B.independent(P), B.exchangeable(COUNTS), B.comonotone(P)], [0.2, 0.5, 0.3]),
    "tree": B.tree(P, [(3, 1, 0.6), (1, 2, -0.5), (1, 4, 0.3)]),
    "sectors": B.sectors(P, list("abbab"), within={"a": 0.3, "b": 0.7}, between=0.2),
    "like sectors": B.sectors(0.4, list("aabab"), within=1, between=0.5),
    "unlike min-convex": B.min_convex(5, P),
    "nu": B.from_nu(P, np.linspace(-0.02, 0.02, 26)),
    "a user's atoms": Listed([[1, 0, 0, 1, 1], [0, 1, 1, 0, 0], [1, 0, 0, 1, 1], [0, 0, 1, 1, 0]], [0.25] * 4),
    "a user's mixing": OnlyMixing(B.comonotone(P)),
    "a user's mixing and draws": one_factor(5),
    "a user's, reordered": one_factor(5).reordered([3, 0, 4, 1, 2]),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
class TestEveryLaw:
    def test_summaries_follow_from_the_pmf(self, law):
        pmf, rows = law.pmf(), cube(5)
        assert pmf.min() >= 0
        assert pmf.sum() == pytest.approx(1)
        assert_allclose(law.p, pmf @ rows)
        assert_allclose(law.count_pmf(), np.bincount(rows.sum(axis=1), pmf), atol=1e-15)
        assert_allclose(law.cov(), np.cov(rows.T, aweights=pmf, ddof=0), atol=1e-15)
        assert_allclose(B.from_atoms(*law.atoms()).pmf(), pmf, atol=1e-15)

    @pytest.mark.parametrize("kinds", [[0, 0, 0, 0, 0], [0, 1, 0, 2, 1], [4, 3, 2, 1, 0]])
    @pytest.mark.parametrize("phase", [0, 1j])
    def test_mixing_is_the_sum_over_outcomes(self, law, kinds, phase):
        rng, kinds = np.random.default_rng(1), np.array(kinds)
        logs = -rng.random((kinds.max() + 1, 2, 3)) + phase * rng.normal(size=(kinds.max() + 1, 2, 3))
        terms = law.pmf()[:, None] * np.exp(logs[kinds, cube(5)].sum(axis=1))
        assert_allclose(np.exp(law.log_mix(logs, kinds)), terms.sum(axis=0))
        rows, parts = law.mix_by_state(logs, kinds)
        assert_allclose(parts[rows], np.stack([(1 - cube(5).T) @ terms, cube(5).T @ terms], axis=1))

    def test_a_tilt_reweights_the_pmf(self, law):
        scores = law.nearest_tiltable(np.array([0.5, -1, 0, 2, 0.3]))
        weights = law.pmf() * np.exp(cube(5) @ scores)
        tilted = law.tilted(scores)
        assert law.log_mgf(scores) == pytest.approx(np.log(weights.sum()))
        assert_allclose(tilted.pmf(), weights / weights.sum(), atol=1e-15)
        assert_allclose(tilted.p, weights @ cube(5) / weights.sum())

    def test_reordering_moves_the_columns(self, law):
        order = [2, 0, 1, 4, 3]
        positions = cube(5)[:, order] @ 2 ** np.arange(5)
        assert_allclose(law.reordered(order).pmf()[positions], law.pmf(), atol=1e-15)

    def test_independent_parts_mix_to_the_law(self, law):
        if (parts := law.independent_parts(32)) is None:
            assert not law.is_independent
            return
        chances = parts.chances[:, None]
        assert_allclose(parts.weights @ np.where(cube(5), chances, 1 - chances).prod(axis=2), law.pmf(), atol=1e-15)
        assert law.is_independent or law.independent_parts(len(parts.weights) - 1) is None

    def test_draws_follow_the_pmf_and_no_other(self, law):
        draws = book_of([stats.uniform()] * 5, law).sample(200_000, rng=2, indicators=True)["indicator"].values
        counts, pmf = np.bincount(draws @ 2 ** np.arange(5), minlength=32), law.pmf()
        assert counts[pmf == 0].sum() == 0
        assert stats.chisquare(counts[pmf > 0], 200_000 * pmf[pmf > 0]).pvalue > 1e-3
        bent = pmf[pmf > 0] * np.linspace(0.9, 1.1, (pmf > 0).sum())
        assert stats.chisquare(counts[pmf > 0], 200_000 * bent / bent.sum()).pvalue < 1e-6


@pytest.mark.parametrize("d", [64, 65, 200, 10_000])
def test_compact_laws_work_in_high_dimension(d):
    p, margins = np.full(d, 0.3), [gs.margin("exponential", mean=1)] * d
    laws = [B.independent(p), B.comonotone(p), B.min_convex(d, 0.3), B.min_convex(d, 0.3, exchangeable=False)]
    for law in [*laws, B.mixture(laws, [0.25] * 4)]:
        assert law.count_pmf() @ np.arange(d + 1) == pytest.approx(0.3 * d)
        assert gs.validate(book_of(margins, law, True), ["ES 0.9", "std"], 2000, rng=d)["passed"]
    independent, comonotone = (book_of(margins, law, True) for law in laws[:2])
    assert not gs.validate(independent, "std", 200, rng=d, reference=comonotone)["passed"]


def test_nearly_whole_mean_fixes_the_count():
    for exchangeable in (True, False):
        assert np.flatnonzero(B.min_convex(100, 0.07, exchangeable).count_pmf()).tolist() == [7]


@given(st.integers(1, 40), st.floats(0.01, 0.99))
def test_few_atoms_have_the_smallest_sum(d, p):
    support, weights = B.min_convex(d, p, exchangeable=False).atoms()
    assert len(weights) <= d + 1
    assert_allclose(weights @ support, p)
    assert np.abs(support.sum(axis=1) - d * p).max() < 1


@given(strategies.laws(4, min_d=4))
def test_nu_returns_the_law_it_was_taken_from(law):
    p = law.p
    pmf, scores = law.pmf(), (cube(4) - p) / p
    nu = [pmf @ scores[:, list(subset)].prod(axis=1) for k in (2, 3, 4) for subset in combinations(range(4), k)]
    assert_allclose(B.from_nu(p, nu).pmf(), pmf, atol=1e-12)


def test_nu_on_the_boundary_is_accepted_and_beyond_it_refused():
    assert B.from_nu("1/2", [0.2, -0.2, -0.4, 0.6]).pmf().min() == pytest.approx(0, abs=1e-15)
    with pytest.raises(gs.InputError, match=r"outcome [01]{3} the negative probability -0\.125"):
        B.from_nu("1/2", [1, 1, 1, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: B.comonotone([0.5, 0]), r"p\[1\] must lie strictly"),
        (lambda: B.min_convex(3, 1), "strictly between"),
        (lambda: B.min_convex(3, "1/0"), "finite number"),
        (lambda: B.independent(0.5), "one probability for each risk"),
        (lambda: B.from_pmf([0.5, 0.25, 0.25]), r"2\^d"),
        (lambda: B.from_pmf([0.5, 0.6]), "sum to 1"),
        (lambda: B.from_pmf([0.5, 0.5, 0, 0]), r"p\[1\] = 0"),
        (lambda: B.exchangeable([1.5, -0.5]), "negative"),
        (lambda: B.from_atoms([[0, 2], [1, 0]], [0.5, 0.5]), "only 0 and 1"),
        (lambda: B.mixture([B.independent([0.5]), B.independent(P)], [0.5, 0.5]), "one d"),
    ],
)
def test_bad_laws_are_refused(build, message):
    with pytest.raises(gs.InputError, match=message):
        build()


def test_vast_requests_are_refused():
    for vast in (B.independent([0.5] * 64).pmf, B.min_convex(100, 0.5).atoms, lambda: B.min_convex(10**9, 0.5)):
        with pytest.raises(gs.LimitError, match="the limit is"):
            vast()
