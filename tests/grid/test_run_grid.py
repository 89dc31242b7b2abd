import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import gfgm_sim as gs
from tests.grid.cells import AXES, fatal_once, simulated

ROOT = Path(__file__).parents[2]


def draw(rng, **cell):
    return rng.random()


def test_a_cell_depends_only_on_the_seed_and_its_coordinates():
    grid = gs.run_grid(draw, {"a": [1, 2], "b": ["x", "y"]}, rng=1)
    larger = gs.run_grid(draw, {"b": ["z", "y", "x"], "a": np.array([3.0, 2.0, 1.0])}, rng=1)
    assert larger["value"].sel(a=[1, 2], b=["x", "y"]).T.values.tolist() == grid["value"].values.tolist()
    assert len(np.unique(larger["value"])) == 9
    assert not np.isin(gs.run_grid(draw, {"a": [1, 2], "b": ["x", "y"]}, rng=2)["value"], grid["value"]).any()


def test_two_workers_and_a_store_give_the_bits_of_one(tmp_path):
    one = gs.run_grid(simulated, AXES, rng=1)
    assert one["value"].dims == ("p", "d", "survival", "measure")
    xr.testing.assert_identical(gs.run_grid(simulated, AXES, rng=1, n_jobs=2, store=tmp_path / "s"), one)
    xr.testing.assert_identical(gs.load_grid(tmp_path / "s"), one)
    one.to_netcdf(tmp_path / "grid.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "grid.nc"), one)


def test_cells_run_on_one_blas_thread_and_the_setting_returns():
    def threads(**_):
        return max(pool["num_threads"] for pool in threadpool_info())

    with threadpool_limits(2):
        assert gs.run_grid(threads, {"a": [1]})["value"].item() == 1
        assert threads() == 2


def test_a_killed_run_resumes_with_the_same_result(tmp_path):
    function = partial(fatal_once, marker=str(tmp_path / "marker"))
    code = (
        "import sys, functools, gfgm_sim as gs; from tests.grid.cells import fatal_once;"
        "gs.run_grid(functools.partial(fatal_once, marker=sys.argv[1]), {'k': range(8)}, store=sys.argv[2])"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "marker", tmp_path / "s"], cwd=ROOT).returncode == 9
    assert gs.load_grid(tmp_path / "s")["failed"].values.tolist() == [False] * 5 + [True] * 3
    torn, *whole = sorted((tmp_path / "s").glob("*.nc"))
    torn.write_bytes(b"damaged")
    stamps = [path.stat().st_mtime_ns for path in whole]
    resumed = gs.run_grid(function, {"k": range(8)}, store=tmp_path / "s")
    xr.testing.assert_identical(resumed, gs.run_grid(function, {"k": range(8)}, rng=resumed.attrs["seed"]))
    assert [path.stat().st_mtime_ns for path in whole] == stamps


def scaled(factor):
    return lambda m, rng: factor * m.mean()


def test_a_store_of_another_experiment_is_refused_untouched(tmp_path):
    axes = {"m": {"motor": stats.gamma(2)}}
    gs.run_grid(scaled(2), axes, rng=1, store=tmp_path / "s")
    before = {path: path.read_bytes() for path in (tmp_path / "s").iterdir()}
    others = [
        (scaled(2), axes, 2, "the seed 1"),
        (scaled(3), axes, 1, "other settings"),
        (lambda m, rng: 0, axes, 1, "another function"),
        (scaled(2), {"m": {"motor": stats.gamma(3)}}, 1, "another m 'motor'"),
        (scaled(2), axes | {"d": [1]}, 1, "the axes m"),
    ]
    for function, other_axes, seed, words in others:
        with pytest.raises(gs.InputError, match=words):
            gs.run_grid(function, other_axes, rng=seed, store=tmp_path / "s")
    assert {path: path.read_bytes() for path in (tmp_path / "s").iterdir()} == before
    with pytest.raises(gs.InputError, match="holds other files"):
        gs.run_grid(draw, axes, store=tmp_path)
    gs.run_grid(lambda a, rng: a + 1, {"a": [1]}, store=tmp_path / "t")
    with pytest.raises(gs.InputError, match="other code"):
        gs.run_grid(lambda a, rng: a + 2, {"a": [1]}, store=tmp_path / "t")


def test_a_failing_cell_is_recorded_while_the_others_go_on(tmp_path):
    with pytest.warns(gs.ModelWarning, match="1 of 3 cells failed"):
        grid = gs.run_grid(lambda a, rng: {"x": 6 // a, "big": a > 1, "text": "ok", "row": [a] * a}, {"a": [1, 0, 2]})
    assert grid["failure"].values[1].startswith("ZeroDivisionError")
    np.testing.assert_array_equal(grid["x"], [6, np.nan, 3])
    assert grid["text"].values.tolist() == ["ok", "", "ok"]
    grid.to_netcdf(tmp_path / "grid.nc")


@pytest.mark.parametrize("axes", [{}, {"a": []}, {"a": [1, 1.0]}, {"a": 3}, {"rng": [1]}, {"a": [object()]}])
def test_bad_axes_are_refused(axes):
    with pytest.raises(gs.InputError):
        gs.run_grid(draw, axes)


def test_the_grid_command_runs_resumes_and_refuses(cli, tmp_path):
    text = (ROOT / "examples" / "experiment.toml").read_text().replace('"1/2", "2/3"', "").replace("5, 20", "3")
    text = text.replace("100_000", "20_000")
    (tmp_path / "e.toml").write_text(text)
    first = cli("grid", tmp_path / "e.toml", "--out", tmp_path / "out")
    assert (first.status, "16 cells" in first.out, "Passed" in first.out) == (0, True, True)
    results = xr.load_dataset(tmp_path / "out" / "results.nc")
    worst = results.sel(law="comonotone", measure="ES")
    assert ((worst["upper"] - worst["error"] <= worst["exact"]) & (worst["exact"] <= worst["upper"])).all()
    assert len(pd.read_csv(tmp_path / "out" / "results.csv")) == 32
    assert cli("grid", tmp_path / "e.toml", "--out", tmp_path / "out") == first
    for old, new, words in [
        ("cv = 1", "cv = 2", "another margin"),
        ("20_000", "2e5", "another"),
        ("level =", "levl =", "'level'?"),
    ]:
        (tmp_path / "e.toml").write_text(text.replace(old, new))
        done = cli("grid", tmp_path / "e.toml", "--out", tmp_path / "out")
        assert (done.status, words in done.err) == (2, True)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out" / "results.nc"), results)


def test_a_failed_cell_has_not_passed(tmp_path):
    def cell(d, rng):
        book = gs.Portfolio([stats.expon()] * d, gs.GFGM(gs.bernoulli.comonotone([0.5] * d)))
        return gs.validate(book, "mean", 2000, rng=rng)

    with pytest.warns(gs.ModelWarning, match="1 of 2 cells failed"):
        grid = gs.run_grid(cell, {"d": [2, 0]}, rng=1, store=tmp_path)
    for each in grid, gs.load_grid(tmp_path):
        assert each["passed"].values.tolist() == [True, False]
        assert not each["passed"].all()


def test_a_function_that_cannot_be_pickled_runs_in_this_process(tmp_path):
    with (tmp_path / "log").open("w") as log, pytest.warns(gs.ModelWarning, match="cannot be sent"):
        gs.run_grid(lambda k: log.write(str(k)), {"k": [1, 2]}, n_jobs=2)
    assert (tmp_path / "log").read_text() == "12"
