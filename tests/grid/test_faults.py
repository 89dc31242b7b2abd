"""Rival runs, damage, a full disk, and what joblib and netCDF do not take as it is."""

import errno
import os
import signal
from contextlib import contextmanager

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.storage.staging import staged
from tests.oracles import book_of

COIN = gs.Discrete([0, 1], [0.5, 0.5])


@contextmanager
def full_disk(size):
    """As ``ulimit -f``."""
    resource = pytest.importorskip("resource")
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("room", [100, 8192, 100_000, 470_000])
def test_a_full_disk_leaves_earlier_draws_whole(tmp_path, room):
    book = book_of([COIN] * 2, gs.bernoulli.independent([0.5] * 2))
    book.write_samples(tmp_path / "draws.nc", 100, rng=1)
    before = contents(tmp_path)
    with pytest.raises(OSError, match="cannot write to") as failure, full_disk(room):
        book.write_samples(tmp_path / "draws.nc", 20_000, rng=2)
    assert failure.value.errno == errno.EFBIG
    assert contents(tmp_path) == before


def test_a_full_disk_leaves_a_store_that_resumes(tmp_path):
    def cell(n):
        return np.ones(n)

    with pytest.raises(OSError, match="cannot write to"), full_disk(50_000):
        gs.run_grid(cell, {"n": [1, 10_000]}, store=tmp_path)
    assert gs.load_grid(tmp_path)["failed"].values.tolist() == [False, True]
    assert gs.run_grid(cell, {"n": [1, 10_000]}, store=tmp_path)["value"].sum() == 10_001


def test_of_two_runs_on_one_store_the_second_is_refused(tmp_path):
    def rival(a):
        return gs.run_grid(lambda a: 2, {"a": [1]}, store=tmp_path, experiment="same")

    with pytest.warns(gs.ModelWarning, match="in use by another run"):
        gs.run_grid(rival, {"a": [1]}, store=tmp_path, experiment="same")
    assert rival(1)["value"].item() == 2


def test_unfinished_folders_go_unless_their_run_is_alive(tmp_path):
    (dead := tmp_path / ".unfinished-dead").mkdir()
    (dead / "half.nc").write_text("half")
    with staged(tmp_path) as alive:
        (alive / "a").write_text("a")
        with staged(tmp_path) as other:
            (other / "b").write_text("b")
    assert contents(tmp_path) == {"a": b"a", "b": b"b"}
    (dead := tmp_path / "store" / ".unfinished-dead").mkdir(parents=True)
    gs.run_grid(lambda a: a, {"a": [1]}, store=tmp_path / "store")
    assert not dead.exists()


@pytest.mark.parametrize("where", [0, 0.5, 0.999])
def test_a_cell_with_a_block_of_zeros_is_computed_again(tmp_path, where):
    def cell(a, rng):
        return rng.random(3000)

    first = gs.run_grid(cell, {"a": [1]}, store=tmp_path)
    (path,) = tmp_path.glob("*.nc")
    with path.open("r+b") as file:
        file.seek(int(where * path.stat().st_size))
        file.write(bytes(512))
    assert gs.load_grid(tmp_path)["failed"].all()
    xr.testing.assert_identical(gs.run_grid(cell, {"a": [1]}, store=tmp_path), first)


def packed():
    result = xr.Dataset({"x": ("k", [0.123456, 70000.5])})
    result["x"].encoding = {"dtype": "int16", "scale_factor": 0.1}
    return result


def stacked():
    return xr.DataArray([[1.0, 2.0]], {"u": ["x"], "v": [3, 4]}).stack(pair=["u", "v"])


RESULTS = {
    "slash": lambda: {"ES/VaR": [1.5], "": 1, " x ": 2, "é\0": 3, "_0": 4},
    "numbers as names": lambda: {0.95: 1.5, 1: 2, np.float64(0.5): 3, "0.95": 4},
    "tuples as names": lambda: {("ES", 0.95): 1.5},
    "text": lambda: {"text": "a\0b\ud800\uffff", "empty": "", "x": xr.DataArray([1], {"risk": ["a\0b"]})},
    "multi-index": stacked,
    "repeated labels": lambda: xr.DataArray([1, 2], {"k": ["x", "x"]}),
    "encoding": packed,
    "types": lambda: {"yes": True, "small": np.float32(0.1), "large": 2**63 + 1, "none": np.empty(0)},
    "dates": lambda: xr.DataArray([1], {"day": pd.to_datetime(["2020-01-01"])}),
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_a_result_is_stored_and_loaded_unchanged(tmp_path, make):
    grid = gs.run_grid(lambda a: make(), {"a": [1, 2]}, rng=1, store=tmp_path)
    assert not grid["failed"].any()
    xr.testing.assert_identical(gs.load_grid(tmp_path), grid)


def test_what_a_store_cannot_hold_is_refused_at_the_first_cell(tmp_path):
    calls = []
    with pytest.raises(gs.InputError, match="a store cannot hold"):
        gs.run_grid(lambda a: calls.append(a) or {gs.ES(0.9): 1}, {"a": [1, 2]}, store=tmp_path)
    assert calls == [1]


def test_results_are_lined_up_by_label():
    grid = gs.run_grid(lambda order: pd.Series({"x": 1, "y": 2})[list(order)], {"order": ["xy", "yx"]})
    assert grid["value"].sel(value_0="y").values.tolist() == [2, 2]
    with pytest.raises(gs.InputError, match="along 'k' differ, and some are repeated"):
        gs.run_grid(lambda n: xr.DataArray([1] * n, {"k": ["x"] * n}), {"n": [2, 3]})


def test_a_cell_may_return_bounds():
    def cell(d, measure):
        return gs.risk_bounds([COIN] * d, 0.5, measure)

    grid = gs.run_grid(cell, {"d": [2, 3], "measure": ["std"]})
    # Two fair coins have a covariance of at most 1/16.
    assert grid["upper"].values[:, 0] == pytest.approx(np.sqrt([2 / 4 + 2 / 16, 3 / 4 + 6 / 16]))
    named = gs.run_grid(lambda d: {"std": cell(d, "std")}, {"d": [2, 3]})
    assert named["std_upper"].values.tolist() == grid["upper"].values[:, 0].tolist()


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_a_cell_may_sort_its_axis_value_on_any_backend(backend):
    def cell(losses, k):
        first = losses[0]
        losses.sort()
        return {"first": first, "least": losses[0], "process": os.getpid()}

    losses = np.arange(200_000.0)[::-1].copy()
    with joblib.parallel_config(backend, n_jobs=2):
        grid = gs.run_grid(cell, {"losses": {"all": losses}, "k": [1, 2]}, n_jobs=None)
    assert (grid["first"] == 199_999).all() and (grid["least"] == 0).all() and losses[0] == 199_999
    assert (grid["process"] != os.getpid()).all() == (backend == "multiprocessing")


def test_a_large_seed_is_taken_back_as_it_was_stored(tmp_path):
    book = book_of([stats.expon()] * 2, gs.bernoulli.independent([0.5] * 2))
    book.write_samples(tmp_path / "draws.nc", 10, rng=2**127 + 5)
    draws = xr.load_dataset(tmp_path / "draws.nc")
    xr.testing.assert_identical(book.sample(10, rng=draws.attrs["seed"]), draws)


def test_draws_hold_any_name(tmp_path):
    book = gs.Portfolio({"a\0b": COIN, "c\ud800\uffff": COIN}, gs.GFGM(gs.bernoulli.independent([0.5] * 2)))
    book.write_samples(tmp_path / "draws.nc", 10, rng=1)
    assert xr.load_dataset(tmp_path / "draws.nc")["risk"].values.tolist() == ["a\\x00b", "c\\ud800\uffff"]
