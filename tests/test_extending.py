"""The margin and the law of the page "Extending", imported from their files as a user would."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from examples.extending.one_factor import OneFactor
from examples.extending.spliced import Spliced
from tests.oracles import book_of, cube

ROOT = Path(__file__).parents[1]
WEIGHTS, CHANCES = [0.8, 0.2], np.array([[0.2, 0.3, 0.1], [0.9, 0.8, 0.9]])
MARGINS = [Spliced(10, 0.1, 5), Spliced(20, 0.05, 6), gs.margin("gamma", mean=4, sd=2)]


@pytest.mark.parametrize("name", ["spliced.py", "one_factor.py"])
def test_the_page_shows_the_files(name):
    source = (ROOT / "examples" / "extending" / name).read_text(encoding="utf-8")
    assert source in (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")


def test_values_and_allocations_are_those_of_the_listed_law():
    pmf = WEIGHTS @ np.where(cube(3), CHANCES[:, None], 1 - CHANCES[:, None]).prod(axis=2)
    books = [book_of(MARGINS, law, True) for law in (OneFactor(WEIGHTS, CHANCES), gs.bernoulli.from_pmf(pmf))]
    own, listed = (gs.evaluate(book, ["mean", "std", "ES 0.99"], allocate=True, rtol=1e-3) for book in books)
    assert_allclose(own["allocation"][0], [0.9 * 5 + 0.1 * 12.5, 0.95 * 10 + 0.05 * 24, 4], rtol=1e-9)
    assert_allclose(own["value"], listed["value"], rtol=1e-9)
    assert_allclose(own["allocation"], listed["allocation"], rtol=1e-8)


def test_the_cross_check_catches_draws_that_do_not_follow_log_mix():
    class WithoutTheFactor(OneFactor):
        def from_uniforms(self, uniforms):
            return uniforms[1:] < self.p[:, None]

    right, wrong = (book_of(MARGINS, kind(WEIGHTS, CHANCES), True) for kind in (OneFactor, WithoutTheFactor))
    assert gs.validate(right, "ES 0.9", 50_000, rng=1, rtol=1e-3)["passed"]
    assert not gs.validate(wrong, "ES 0.9", 50_000, rng=1, rtol=1e-3)["passed"]


class Geometric(gs.Margin):
    support = (0, np.inf)

    def __init__(self, atoms):
        self.atoms = atoms

    def cdf_and_sf(self, x):
        sf = 0.8 ** (np.floor(x) + 1).clip(min=0)
        return 1 - sf, sf

    def quantile(self, cdf, sf):
        return (np.ceil(np.log(sf) / np.log(0.8)) - 1).clip(min=0)


@pytest.mark.parametrize(
    "atoms", [None, range(10), range(70), range(300), range(10**30), itertools.count(), lambda k: k]
)
def test_endless_atoms_are_told_what_to_supply(atoms):
    with pytest.raises(gs.InputError, match=r"rv_discrete.*_pmf"):
        book_of([Geometric(atoms)] * 2, gs.bernoulli.independent([0.5, 0.5]), True)


@pytest.mark.parametrize("start", [0, 5])
def test_endless_atoms_work_as_the_message_says(start):
    class Counted(stats.rv_discrete):
        def _pmf(self, k):
            return 0.2 * 0.8**k

    margins = [Counted(a=0), Counted(a=0)(loc=start)]
    result = gs.evaluate(book_of(margins, gs.bernoulli.independent([0.5, 0.5]), True), ["VaR 0.99", "ES 0.99"])
    total = stats.nbinom(2, 0.2, loc=start)
    var, excess = total.ppf(0.99), np.arange(400)
    assert_allclose(result["value"], [var, var + excess @ total.pmf(var + excess) / 0.01], rtol=1e-9)
