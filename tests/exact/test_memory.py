"""What is kept of a book between calls."""

import gc
import weakref

from scipy import stats

import gfgm_sim as gs
from gfgm_sim.exact.core import discretisation
from tests.exact.test_hard_books import independent


def heavy_book():
    return independent(stats.lognorm(1), stats.lomax(3))


def test_a_second_call_discretises_nothing_and_gives_the_same(monkeypatch):
    book = heavy_book()
    first = gs.evaluate(book, "ES 0.99", rtol=1e-3)
    monkeypatch.delattr(discretisation, "discretise_states")
    assert gs.evaluate(book, "ES 0.99", rtol=1e-3).identical(first)


def test_what_is_kept_does_not_keep_the_book_alive():
    book = heavy_book()
    gs.evaluate(book, "ES 0.99", rtol=1e-3)
    risks = weakref.ref(book.risks)
    del book
    gc.collect()
    assert risks() is None


def test_a_result_does_not_depend_on_what_was_asked_before():
    used, fresh = heavy_book(), heavy_book()
    for measure, rtol in ("VaR 0.9", 1e-4), ("ES 0.99", 1e-2), ("ES 0.99", 1e-3):
        gs.evaluate(used, measure, rtol=rtol)
    first, second = (gs.evaluate(book, "ES 0.99", allocate=True, rtol=1e-3) for book in (used, fresh))
    assert first.identical(second)
