"""The library leaves the process as it found it, under threads, interrupts and signals."""

import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.errors import ignored_warnings, noted_warnings, warn, withheld_warnings
from gfgm_sim.grid.watching import model_warnings
from gfgm_sim.report.spreadsheet import write_csv
from gfgm_sim.support.parallel import share_out
from tests.oracles import book_of

posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals")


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

    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    with pytest.raises(KeyboardInterrupt) as kept:
        share_out([job] * 4, n_jobs=2)
    signal.signal(signal.SIGINT, inherited)
    assert threading.active_count() <= threads
    share_out([lambda: done.append(kept)] * 4, n_jobs=2)
    assert len(done) == 4


def run_program(text, *arguments, **settings):
    """It returns only when every process that holds the output has ended."""
    settings |= {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", text, *arguments]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=120)


@posix_only
def test_workers_end_with_a_process_that_is_killed():
    program = """
import os, signal, time
from gfgm_sim.support.parallel import as_finished
for _ in as_finished(time.sleep, [0, 600], n_jobs=2):
    os.kill(os.getpid(), signal.SIGKILL)
"""
    assert run_program(program).returncode == -signal.SIGKILL


@posix_only
def test_sigterm_leaves_no_unfinished_folder(tmp_path):
    program = """
import pathlib, signal, sys
from gfgm_sim.storage.staging import staged
with staged(pathlib.Path(sys.argv[1])) as scratch:
    (scratch / "whole").touch()
assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
with staged(pathlib.Path(sys.argv[1])) as scratch:
    (scratch / "half").touch()
    signal.raise_signal(signal.SIGTERM)
"""
    assert run_program(program, tmp_path).returncode == -signal.SIGTERM
    assert [path.name for path in tmp_path.iterdir()] == ["whole"]


def test_a_kernel_follows_edits_to_other_files_and_is_compiled_whatever_the_switch(tmp_path):
    header = "from gfgm_sim.support.compiling import compiled\n"
    (tmp_path / "outer.py").write_text(f"{header}from inner import f\n@compiled\ndef g(): return f()")
    program = "import sys; sys.path.append(sys.argv[1]); from outer import g; print(g())"

    def run(constant, formula, **settings):
        (tmp_path / "constants.py").write_text(f"K = {constant}")
        (tmp_path / "inner.py").write_text(f"{header}from constants import K\n@compiled\ndef f(): return {formula}")
        return run_program(program, tmp_path, **settings).stdout.split()

    assert run(1, "K", NUMBA_DISABLE_JIT="1") == ["1"]
    assert run(2, "K") == ["2"]
    assert run(2, "3 * K") == ["6"]


def test_escape_characters_do_not_reach_a_csv_file(tmp_path):
    write_csv(pd.DataFrame({"a\x1b[2J": ["b\x9b\x07", "two\nlines"]}), tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv").to_dict("list") == {r"a\x1b[2J": [r"b\x9b\x07", "two\nlines"]}
