"""Margins of a user's own class."""

import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tails import Tail
from tests.oracles import book_of, value


@dataclass
class Lomax(Margin):
    shape: float
    support = (0, math.inf)

    def cdf_and_sf(self, x):
        log_sf = -self.shape * np.log1p(x.clip(min=0))
        return -np.expm1(log_sf), np.exp(log_sf)

    def quantile(self, cdf, sf):
        return np.expm1(np.log1p(cdf / sf) / self.shape)


class Coin(Margin):
    atoms = (0, 3)

    @property
    def support(self):
        return [0, 3]

    def cdf_and_sf(self, x):
        cdf = 0.75 * (x >= 0) + 0.25 * (x >= 3)
        return cdf, 1 - cdf

    def quantile(self, cdf, sf):
        return 3.0 * (cdf > 0.75)


def variant(parent, **members):
    return type("Variant", (parent,), members)


@pytest.mark.parametrize(("own", "twin"), [(Lomax(5), stats.lomax(5)), (Coin(), gs.Discrete([0, 3], [0.75, 0.25]))])
def test_every_engine_treats_it_like_its_twin(own, twin):
    measures = ["VaR 0.9", "ES 0.9", "std"]
    book, twins = (book_of([each, each], B.comonotone([0.3, 0.3]), True) for each in (own, twin))
    assert_allclose(gs.evaluate(book, measures)["value"], gs.evaluate(twins, measures)["value"], rtol=2e-5)
    assert gs.validate(book, ["ES 0.9", "mean"], 20_000, rng=1)["passed"]
    bounds, expected = (gs.risk_bounds([each] * 2, 0.3, "ES 0.9") for each in (own, twin))
    assert bounds.upper.value == pytest.approx(expected.upper.value, rel=2e-5)


def test_a_tail_that_is_not_stated_is_probed():
    book = book_of([Lomax(1.5)], B.independent([0.5]))
    assert [value(book, measure) for measure in ("mean", "std", "entropic 1")] == pytest.approx([2, np.inf, np.inf])
    with pytest.warns(gs.ModelWarning, match="cannot tell.*gs.Tail"):
        assert Lomax(1).mean() == np.inf


def test_a_stated_order_settles_the_moments_and_the_mgf():
    margin = variant(Lomax, right_tail=Tail(order=1))(1)
    assert margin.mean() == np.inf
    assert not margin.right_tail.has_mgf(1e-9)


def test_margins_are_one_kind_only_if_their_class_and_key_say_so():
    keyed = variant(Lomax, key=property(lambda self: self.shape))
    margins = [Lomax(3), Lomax(4), keyed(3), keyed(3), keyed(4), variant(Coin, key=3)()]
    assert len(book_of(margins, B.independent([0.5] * 6)).risks.kinds) == 5


def test_a_used_margin_can_be_sent_to_another_process():
    margin = Lomax(3)
    assert margin.mean() == pickle.loads(pickle.dumps(margin)).mean() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (variant(Lomax, support=None)(3), "needs a support"),
        (variant(Lomax, support=(0, 10))(3), "Check the support"),
        (variant(Lomax, quantile=lambda self, cdf, sf: -np.log(sf))(3), "but the cdf there is"),
        (variant(Lomax, quantile=lambda self, cdf, sf: (1 - cdf) ** (-1 / 3) - 1)(3), "right tail loses its digits"),
        (variant(Coin, atoms=[3])(), "jumps at 0"),
    ],
)
def test_what_is_no_distribution_is_refused(margin, message):
    with pytest.raises(gs.InputError, match=message):
        book_of([margin], B.independent([0.5]))
