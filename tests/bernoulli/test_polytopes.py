from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from numpy.testing import assert_allclose

import gfgm_sim as gs
from experiments.books import PAPER
from gfgm_sim import bernoulli as B
from gfgm_sim import strategies
from tests.oracles import FURTHER, cube

COUNTS = {key: count for key, count in FURTHER["extremal_point_counts"].items() if key not in ("source", "1/2 x6")}


@pytest.mark.parametrize(
    ("key", "count"),
    [pytest.param(key, count, marks=[pytest.mark.long] if count > 2000 else []) for key, count in COUNTS.items()],
)
def test_counts_of_vertices(key, count):
    p, _, d = key.partition(" x")
    assert len(B.extremals([p] * int(d) if d else p.split(","))) == count


def test_the_papers_twelve_vertices():
    example = PAPER["three_unlike_risks"]
    vertices = B.extremals(example["p"])
    found = [[12 * mass for mass in vertices.exact_pmf(k)] for k in range(len(vertices))]
    assert sorted(found) == sorted(example["extremal_pmfs_in_twelfths"])


def test_vertices_are_exact_where_floats_could_not_tell_them_apart():
    p = [Fraction(1, 2), Fraction(1, 2) + Fraction(1, 10**25), Fraction(1, 2)]
    vertices = B.extremals(p)
    assert len(vertices) > 6
    for k in range(len(vertices)):
        assert (np.array(vertices.exact_pmf(k)) @ cube(3)).tolist() == p


def test_six_risks_are_refused_with_a_way_out():
    with pytest.raises(gs.LimitError, match="risk_bounds"):
        B.extremals([0.5] * 6)


def test_exchangeable_vertices_are_lazy_and_in_the_papers_order():
    supports = [np.flatnonzero(law.count_pmf()).tolist() for law in B.exchangeable_extremals(5, "1/2")]
    assert supports == PAPER["five_risks"]["count_supports"]
    many = B.exchangeable_extremals(10_000, 0.5)
    assert len(many) == 25_000_001
    assert many[-1].count_pmf()[5000] == 1
    assert [law.count_pmf() @ np.arange(10_001) for law in many[7:9]] == pytest.approx([5000] * 2)
    assert len(B.exchangeable_extremals(100, 0.07)) == 7 * 93 + 1


@given(strategies.laws(6))
def test_any_law_is_a_mixture_of_vertices(law):
    laws, weights = B.decompose(law)
    assert_allclose(B.mixture(laws, weights).pmf(), law.pmf(), atol=1e-9)
    for vertex in laws:
        support, masses = vertex.atoms()
        assert_allclose(masses @ support, law.p, atol=1e-9)
        assert np.linalg.matrix_rank(np.column_stack([support, np.ones(len(support))])) == len(support)


@given(strategies.laws(100, kinds="exchangeable"))
@example(B.exchangeable(np.random.default_rng(0).dirichlet(np.ones(101))))
@example(B.symmetrize(B.independent([0.5] * 6)))
def test_an_exchangeable_law_is_a_mixture_of_two_point_counts(law):
    laws, weights = B.decompose(law, exchangeable=True)
    assert_allclose(weights @ [each.count_pmf() for each in laws], law.count_pmf(), atol=1e-9)
    assert all(np.count_nonzero(each.count_pmf()) <= 2 for each in laws)
    assert_allclose([each.p[0] for each in laws], law.p[0])


def test_only_an_exchangeable_law_is_decomposed_as_one():
    with pytest.raises(gs.InputError, match="not exchangeable"):
        B.decompose(B.comonotone([0.2, 0.5]), exchangeable=True)
