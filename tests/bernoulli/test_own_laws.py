"""A user's law against the built-in law that it equals. The battery in test_laws.py runs on such laws too."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gfgm_sim as gs
from examples.extending.one_factor import OneFactor
from gfgm_sim import bernoulli as B
from gfgm_sim import strategies
from tests.bernoulli.own_laws import Listed, OnlyMixing, one_factor
from tests.oracles import book_of


def built_in(law):
    return B.mixture([B.independent(chances) for chances in law.chances], law.weights)


@given(strategies.laws())
def test_either_primitive_gives_the_whole_law(law):
    for own in (Listed(*law.atoms()), OnlyMixing(law)):
        assert_allclose(own.pmf(), law.pmf(), atol=1e-14)
        assert_allclose(own.count_pmf(), law.count_pmf(), atol=1e-14)
        assert_allclose(own.cov(), law.cov(), atol=1e-14)


def test_a_law_too_large_to_list_gets_exact_values():
    law, measures = one_factor(24), ["VaR 0.95", "ES 0.95", "std", "entropic 0.1"]
    ours, theirs = (gs.evaluate(book_of([stats.gamma(2)] * 24, each), measures) for each in (law, built_in(law)))
    assert_allclose(ours["value"], theirs["value"], rtol=1e-9)


@pytest.mark.parametrize("method", ["plain", "stratified", "importance"])
def test_each_method_of_simulation_follows_the_law_and_no_other(method):
    law = one_factor(8)
    own, known, wrong = (
        book_of([stats.expon()] * 8, each, True) for each in (law, built_in(law), B.independent(law.p))
    )
    assert gs.validate(own, "ES 0.95", 8000, rng=1, method=method, reference=known)["passed"]
    assert not gs.validate(own, "ES 0.95", 8000, rng=1, method=method, reference=wrong)["passed"]


def test_a_labelled_law_is_put_in_the_order_of_the_book():
    plain = B.from_atoms([[1, 0, 0], [0, 1, 1], [0, 0, 1], [0, 0, 0]], [0.1, 0.2, 0.3, 0.4])
    support, weights = plain.atoms()
    margins = dict.fromkeys("cab", stats.expon())
    by_columns = Listed(pd.DataFrame(support, columns=list("abc")), weights)
    by_p = OnlyMixing(plain, dict(zip("abc", plain.p, strict=True)))
    for law in (by_columns, by_p):
        assert_allclose(book_of(margins, law).copula.law.pmf(), B.from_atoms(support[:, [2, 0, 1]], weights).pmf())


def test_a_law_travels_to_other_processes():
    law = OnlyMixing(one_factor(3)).tilted(np.array([0.3, -1, 2]))
    assert_array_equal(pickle.loads(pickle.dumps(law)).pmf(), law.pmf())


class RealOnly(OnlyMixing):
    def log_mix(self, logs, kinds):
        return super().log_mix(logs.real, kinds)


class OneNumber(OnlyMixing):
    def log_mix(self, logs, kinds):
        return super().log_mix(logs, kinds).sum()


class Transposed(OneFactor):
    def from_uniforms(self, uniforms):
        return super().from_uniforms(uniforms).T


class Doubled(OneFactor):
    def from_uniforms(self, uniforms):
        return 2 * super().from_uniforms(uniforms)


class Unfinished(Listed):
    def __init__(self):
        pass


def draws_of(law):
    return gs.GFGM(law).sample(10, rng=1)


PAIR = B.comonotone([0.2, 0.5])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: OnlyMixing(PAIR, {"a": 0.2, "b": 0.4}), "p of 'b' is given as 0.4, but under OnlyMixing it is 0.5"),
        (lambda: Listed(*PAIR.atoms(), p=[0.5, 0.2]), r"p\[\d\] is given as"),
        (lambda: Listed(*PAIR.atoms(), p=[0.2]), "atoms of 2 risks, but p has 1"),
        (lambda: Listed([[0, 1], [1, 0]], [0.5, 0.6]), "sum to 1"),
        (lambda: Listed([[0, 1], [1, 1]], [0.5, 0.5]), r"p\[1\] = 1"),
        (lambda: OneFactor([0.5, 0.6], [[0.5], [0.5]]), "total probability of 1.1"),
        (lambda: RealOnly(PAIR), "complex logs"),
        (lambda: OneNumber(PAIR), "for each point"),
        (lambda: draws_of(Transposed([1], [[0.5, 0.5]])), r"shape \(2, 10\); got \(10, 2\)"),
        (lambda: draws_of(Doubled([1], [[0.5, 0.5]])), "only 0 and 1"),
        (lambda: draws_of(Unfinished()), r"calling super\(\).__init__"),
    ],
)
def test_a_faulty_law_is_refused(build, message):
    with pytest.raises(gs.InputError, match=message):
        build()


def test_a_law_without_a_primitive_is_refused():
    with pytest.raises(TypeError, match=r"atoms\(\) or log_mix\(\)"):
        B.Law([0.5])
