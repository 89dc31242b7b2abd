import subprocess
import sys

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from hypothesis.vendor.pretty import pretty

import gfgm_sim as gs
from gfgm_sim import strategies
from gfgm_sim.strategies import for_laws, for_margins


@pytest.mark.parametrize("kind", for_laws.KINDS)
@settings(max_examples=8)
@given(data=st.data())
def test_every_kind_of_law_is_proper_and_of_the_size_asked_for(kind, data):
    law = data.draw(strategies.laws(4, min_d=2, kinds=kind))
    support, weights = law.atoms()
    assert 2 <= law.d <= 4
    assert 0 < law.p.min() <= law.p.max() < 1
    assert weights @ support == pytest.approx(law.p)


@pytest.mark.parametrize("kind", for_margins.KINDS)
@settings(max_examples=4)
@given(data=st.data())
def test_every_kind_of_margin_has_the_moments_it_promises(kind, data):
    margin = data.draw(strategies.margins(kinds=kind))
    assert margin.has_moment(2) == (kind != "very heavy")
    assert margin.cdf(margin.ppf(0.7)) >= 0.7 - 1e-9


@settings(max_examples=10)
@given(strategies.portfolios(40, min_d=30, margins=strategies.margins(kinds="small")))
def test_large_portfolios_take_the_margins_asked_for(book):
    assert 30 <= len(book.margins) <= 40
    assert all(np.array_equal(margin.atoms, range(len(margin.atoms))) for margin in book.margins)


def test_a_portfolio_shrinks_to_the_plainest():
    unexplained = settings(max_examples=200, phases=[Phase.generate, Phase.shrink])
    book = find(strategies.portfolios(), lambda book: book.copula.d > 1, settings=unexplained)
    assert book.copula.law.is_independent
    assert not book.copula.survival
    assert book.copula.p.tolist() == [0.5, 0.5]
    assert [margin.atoms.tolist() for margin in book.margins] == [[0, 1], [0, 1]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: strategies.laws(kinds="gaussian"), "kinds of law are 'independent'.*got 'gaussian'"),
        (lambda: strategies.margins(kinds=[]), "got none"),
        (lambda: strategies.copulas(2, min_d=3), "max_d must be a whole number, at least 3"),
        (lambda: strategies.portfolios(9, min_d=7, law_kinds="dense"), "at most 6 risks"),
    ],
)
def test_bad_options_are_refused(build, message):
    with pytest.raises(gs.InputError, match=message):
        build()


def test_only_the_strategies_need_hypothesis():
    program = "import sys; sys.modules['hypothesis'] = None; import gfgm_sim; print('fine'); import gfgm_sim.strategies"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.stdout == "fine\n"
    assert "needs the extra 'strategies'" in done.stderr


@pytest.mark.parametrize("kind", for_laws.KINDS)
@settings(max_examples=5)
@given(data=st.data())
def test_laws_keep_to_a_class_and_print_as_their_code(kind, data):
    p = 0.3 if kind == "exchangeable" else [0.2, 0.5, 0.7]
    law = data.draw(strategies.laws(kinds=kind, p=p))
    assert law.p == pytest.approx(p)
    assert eval(pretty(law)) == law


@settings(max_examples=15)
@given(strategies.portfolios(3))
def test_a_book_prints_as_its_code(book):
    rebuilt = eval(pretty(book))
    assert (rebuilt.copula.law, rebuilt.copula.survival) == (book.copula.law, book.copula.survival)
    assert list(map(repr, rebuilt.margins)) == list(map(repr, book.margins))
