"""The library leaves the process as it found it, under threads, interrupts and signals."""

import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.errors import ignored_warnings, noted_warnings, warn, withheld_warnings
from gfgm_sim.grid.watching import model_warnings
from gfgm_sim.support.parallel import share_out
from tests.oracles import book_of


def test_the_package_never_swaps_the_filters():
    sources = Path(gs.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "catch_warnings(" in path.read_text(encoding="utf-8")] == []


@pytest.mark.parametrize("block", [ignored_warnings, withheld_warnings, model_warnings])
def test_blocks_that_overlap_on_two_threads_hide_nothing_from_a_third(block):
    with warnings.catch_warnings(record=True, action="always") as shown, ThreadPoolExecutor(1) as a:
        before = list(warnings.filters), warnings.showwarning
        with ThreadPoolExecutor(1) as b:
            first, second = block(), block()
            a.submit(first.__enter__).result()
            b.submit(second.__enter__).result()
            a.submit(warn, "hidden").result()
            warn("the model's")
            warnings.warn("a library's", stacklevel=1)
            a.submit(first.__exit__, None, None, None).result()
            b.submit(warn, "hidden too").result()
            b.submit(second.__exit__, None, None, None).result()
        assert (warnings.filters, warnings.showwarning) == before
    assert [str(each.message) for each in shown] == ["the model's", "a library's"]


def test_only_the_warnings_that_are_named_are_ignored():
    with pytest.warns(Warning) as shown, noted_warnings() as noted, ignored_warnings(message="Glyph"):
        warnings.warn("Glyph 1 is missing", stacklevel=1)
        warnings.warn("a library's", stacklevel=1)
        warn("the model's")
    assert ([str(each.message) for each in shown], noted) == (["a library's", "the model's"], ["the model's"])


def test_four_threads_evaluate_and_leave_the_filters():
    def value(k):
        margins = [stats.fisk(4 + k), stats.invgauss(0.5 + k / 10)]
        return gs.evaluate(book_of(margins, gs.bernoulli.comonotone([0.5] * 2)), "VaR 0.9", rtol=1e-3)["value"].item()

    alone, before = value(0), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert next(pool.map(value, range(4))) == alone
    assert warnings.filters == before


def test_a_cell_keeps_its_own_filters():
    def cell(a):
        with warnings.catch_warnings(record=True) as recorded:
            warn("recorded")
        with warnings.catch_warnings(action="ignore"):
            warn("ignored")
        warn("kept")
        return len(recorded)

    with pytest.warns(gs.ModelWarning) as shown:
        assert gs.run_grid(cell, {"a": [1, 2]})["value"].values.tolist() == [1, 1]
    assert [str(each.message) for each in shown] == ["kept (in 2 of 2 cells)"]


def test_an_interrupt_that_is_kept_leaves_no_thread_and_spoils_no_later_call():
    interrupted, done, threads = threading.Event(), [], threading.active_count()

    def job():
        if threading.current_thread() is threading.main_thread():
            interrupted.set()
            signal.raise_signal(signal.SIGINT)
        interrupted.wait(30)

    with pytest.raises(KeyboardInterrupt) as kept:
        share_out([job] * 4, n_jobs=2)
    assert threading.active_count() <= threads
    share_out([lambda: done.append(kept)] * 4, n_jobs=2)
    assert len(done) == 4
