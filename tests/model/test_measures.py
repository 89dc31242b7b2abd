import math

import numpy as np
import pytest

import gfgm_sim as gs
from gfgm_sim.model.measures import as_measure, as_measures


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("1-in-200", "VaR 0.995"),
        ("VaR 1-in-200", "VaR 0.995"),
        ("1 in 1,000 year TVaR", "ES 0.999"),
        ("CVaR 0.99", "ES 0.99"),
        ("ES(99.5 %)", "ES 0.995"),
        ("sd", "std"),
        ("SCR", "SCR 0.995"),
        ("scr 1-in-100", "SCR 0.99"),
        ("RVaR(50%, 0.9)", "RVaR 0.5 0.9"),
        ("PH 1/2", "PH 0.5"),
        ("wang -0.3", "Wang -0.3"),
        ("dual power 2", "dual 2"),
    ],
)
def test_the_words_that_users_type(typed, label):
    assert str(as_measure(typed)) == label
    assert as_measure(typed) == as_measure(label)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [("RVaR 0.9 0.5", "lower first"), ("RVaR 0.9", "write it like"), ("1-in-1", "longer than"), ("PH 0", "positive")],
)
def test_a_wrong_label_names_its_cause(typed, cause):
    with pytest.raises(gs.InputError, match=cause):
        as_measure(typed)


@pytest.mark.parametrize(
    ("g", "cause"),
    [
        (lambda s: s / 2, r"g\(1\) = 1"),
        (lambda s: 1 - s, r"g\(0\) = 0"),
        (lambda s: s + np.sin(2 * np.pi * s), "never fall"),
        (lambda s: math.log(s - 0.5), "fails at"),
        (0.5, "must be a function"),
    ],
)
def test_an_own_function_is_checked_at_entry(g, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.Distortion(g, "mine")


@pytest.mark.parametrize(
    ("g", "is_concave", "power"),
    [
        (math.sqrt, True, 0.5),
        (lambda s: 1 - (1 - s) ** 2, True, 1),
        (lambda s: s**3, False, 3),
        (lambda s: s > 0.1, False, math.inf),
    ],
)
def test_the_shape_of_an_own_function(g, is_concave, power):
    mine = gs.Distortion(g, "mine")
    assert (mine.is_concave, mine.power) == (is_concave, power)


def test_an_own_function_is_continued_where_it_loses_its_digits():
    mine = gs.Distortion(lambda s: 1 - (1 - s) ** 2, "mine")
    assert mine.g(np.array([1e-20]))[0] == pytest.approx(2e-20, rel=1e-6, abs=0)


def test_two_functions_cannot_share_a_name():
    with pytest.raises(gs.InputError, match="rename one"):
        as_measures([gs.Distortion(np.sqrt, "mine"), gs.Distortion(np.cbrt, "mine")])
