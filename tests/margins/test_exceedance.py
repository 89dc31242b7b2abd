"""Exceedance curves, and the warning for what lies beyond them."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.exceedance import ExceedanceCurve
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import as_measure
from gfgm_sim.model.splitting import risks_from


def curve(losses, chances):
    return ExceedanceCurve(np.array(losses, float), np.array(chances, float))


def exponential_to(years):
    return curve([math.log(10), math.log(years)], [0.1, 1 / years])


def test_two_points_of_an_exponential_give_all_of_it():
    x = np.array([-1, 0, 0.1, 3, 6.9, 50])
    assert_allclose(exponential_to(1000).sf(x), stats.expon.sf(x), rtol=1e-13)
    assert_allclose(exponential_to(1000).isf([0.9, 0.01, 1e-30]), -np.log([0.9, 0.01, 1e-30]), rtol=1e-13)


def test_equal_losses_are_an_atom_and_equal_chances_a_gap():
    margin = curve([0, 5, 8, 9, 9], [0.5, 0.1, 0.1, 0.01, 0.001])
    assert_allclose(margin.sf([-1e-9, 0, 5, 7, 8, 9 - 1e-12, 9]), [1, 0.5, 0.1, 0.1, 0.1, 0.01, 0])
    assert margin.ppf([0.3, 0.9, 0.995, 0.99999]).tolist() == [0, 5, 9, 9]
    assert margin.ppf(0.900001) > 8
    assert_allclose(margin.mean(), 5 * 0.4 / math.log(5) + 3 * 0.1 + 0.09 / math.log(10), rtol=1e-8)


def test_a_loss_of_chance_zero_is_the_greatest():
    margin = curve([0, 10, 30, 40], [1, 0.1, 0, 0])
    assert_allclose(margin.ppf([0.9, 0.95, 1]), [10, 20, 30])
    assert_allclose(margin.sf([20, 30, 35]), [0.05, 0, 0])


@pytest.mark.parametrize(
    ("margins", "measure", "value", "warns"),
    [
        ([exponential_to(1000)], "VaR 0.999", 6.91, False),
        ([exponential_to(1000)], "VaR 0.9999", 9.21, True),
        ([exponential_to(1000)], "ES 0.995", 6.3, True),
        ([exponential_to(1e7)], "ES 0.995", 6.3, False),
        ([exponential_to(20)], "mean", 1, True),
        ([exponential_to(1e5)], "mean", 1, False),
        ([exponential_to(100)], "std", 1, True),
        ([exponential_to(1e6)], "std", 1, False),
        ([exponential_to(1000)], "entropic 2", math.inf, True),
        ([exponential_to(1e6)], "entropic 0.1", 1.05, False),
        ([exponential_to(1000), stats.expon()], "VaR 0.9", 3.89, False),
        ([exponential_to(1000), stats.expon()], "VaR 0.998", 8.46, True),
        ([exponential_to(1000), stats.expon(scale=1e4)], "ES 0.995", 6.3e4, False),
        ([gs.Layer(exponential_to(1000), 2, 3)], "ES 0.9999", 3, False),
        ([gs.Layer(exponential_to(1000), 2)], "ES 0.995", 4.3, True),
        ([curve([1, 9, 9], [0.1, 0.01, 0.004])], "ES 0.995", 9, True),
    ],
)
def test_only_a_figure_that_leans_on_the_assumed_tail_gets_a_warning(margins, measure, value, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_assumed_tails(risks_from(margins, 0.5, False), [as_measure(measure)], [value])
    assert [str(each.message).split(" on losses")[0] for each in caught] == [f"{measure} depends"] * warns


def test_evaluate_warns_once_and_names_the_risk():
    book = gs.Portfolio({"Flood": exponential_to(1000)}, gs.GFGM(gs.bernoulli.independent([0.5])))
    with pytest.warns(gs.ModelWarning, match="ES 0.995 depends on losses of 'Flood'.*1,000 years") as caught:
        result = gs.evaluate(book, ["VaR 0.9", "ES 0.995"])
    assert len(caught) == 1
    assert_allclose(result["value"], [math.log(10), math.log(200) + 1], rtol=1e-5)
