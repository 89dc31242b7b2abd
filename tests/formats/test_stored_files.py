"""Files as each format version wrote them. They are never rewritten: every release must read them."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gfgm_sim as gs

HERE = Path(__file__).parent
every_version = pytest.mark.parametrize("folder", sorted(HERE.glob("v*")), ids=lambda path: path.name)


@pytest.mark.parametrize("folder", [path.parent for path in sorted(HERE.glob("v*/results.nc"))], ids=lambda p: p.name)
def test_a_portfolio_file_gives_its_stored_results(folder):
    stored = xr.load_dataset(folder / "results.nc")
    result = gs.evaluate(gs.load_portfolio(folder / "portfolio.toml"), stored["measure"].values, allocate=True)
    assert f"v{stored.attrs['format_version']}" == folder.name
    assert_allclose(result["value"], stored["exact"], rtol=2e-5)
    assert_allclose(result["allocation"], stored["allocation"], rtol=1e-4)


@every_version
def test_a_grid_store_opens_whole_and_resumes_without_computing(folder, cli, tmp_path, monkeypatch):
    stored = gs.load_grid(folder / "store")
    assert not stored["failed"].any()
    shutil.copytree(folder / "store", tmp_path / "store")
    monkeypatch.setattr("gfgm_sim.grid.experiment._cell", lambda *_, **__: 1 / 0)
    assert cli("grid", folder / "experiment.toml", "--out", tmp_path).status == 0
    assert_allclose(xr.load_dataset(tmp_path / "results.nc")["simulated"].squeeze(), stored["simulated"].squeeze())


def resume_program(folder, tmp_path, monkeypatch, **changes):
    """The store of ``program.py``, resumed, and the cells that were computed for it."""
    if f"{sys.version_info.major}.{sys.version_info.minor}" not in manifest(folder / "program-store")["code"]:
        pytest.skip("a function's code can be compared only under the Python that wrote the store")
    shutil.copytree(folder / "program-store", tmp_path / "store")
    program = runpy.run_path(str(folder / "program.py"))
    for name, value in changes.items():
        monkeypatch.setitem(program["cell"].__globals__, name, value)
    return gs.run_grid(program["cell"], program["AXES"], store=tmp_path / "store"), program["COMPUTED"]


def manifest(store):
    return json.loads((store / "experiment.json").read_text())


def test_a_program_resumes_on_every_kind_of_value(tmp_path, monkeypatch):
    grid, computed = resume_program(HERE / "v2", tmp_path, monkeypatch)
    assert computed == []
    assert not grid["failed"].any()


@pytest.fixture
def later_release(monkeypatch):
    for module in ("gfgm_sim", "gfgm_sim.version", "gfgm_sim.support.datasets"):
        monkeypatch.setattr(f"{module}.__version__", "99.0.0")


def test_a_later_release_keeps_a_programs_cells(tmp_path, monkeypatch, later_release):
    grid, computed = resume_program(HERE / "v2", tmp_path, monkeypatch)
    assert (computed, grid.attrs["version"], grid["failed"].any()) == ([], "99.0.0", False)


def test_a_later_release_keeps_simulated_cells_and_adds_its_own(cli, tmp_path, later_release):
    shutil.copytree(HERE / "v2" / "store", tmp_path / "store")
    before = {path: path.read_bytes() for path in (tmp_path / "store").glob("*.nc")}
    wider = (HERE / "v2" / "experiment.toml").read_text().replace("d = [", "d = [7, ")
    (tmp_path / "wider.toml").write_text(wider)
    assert cli("grid", tmp_path / "wider.toml", "--out", tmp_path).status == 0
    assert {path: path.read_bytes() for path in before} == before

    old, resumed = gs.load_grid(HERE / "v2" / "store"), xr.load_dataset(tmp_path / "results.nc")
    assert_array_equal(resumed["simulated"].drop_sel(d=7).squeeze(), old["simulated"].squeeze())
    assert resumed["simulated"].sel(d=7).notnull().all()
    assert resumed.attrs["version"] == "99.0.0"


def test_format_1_is_checked_where_it_kept_only_a_summary(tmp_path, monkeypatch):
    with pytest.warns(gs.ModelWarning, match="are reused"):
        grid, computed = resume_program(HERE / "v1", tmp_path, monkeypatch)
    assert grid["value"].values.tolist() == [[3, 6], [6, 12]]
    assert len(computed) < 4
    assert manifest(tmp_path / "store")["format_version"] == 2
    xr.testing.assert_identical(gs.load_grid(tmp_path / "store"), grid)


def test_format_1_does_not_serve_a_changed_global(tmp_path, monkeypatch):
    with pytest.warns(gs.ModelWarning, match="computed again"):
        grid, _ = resume_program(HERE / "v1", tmp_path, monkeypatch, SETTINGS={"load": 1})
    assert grid["value"].values.tolist() == [[1, 2], [2, 4]]


@pytest.mark.parametrize(("values", "words"), [("100, 900", "are reused"), ("499, 501", "computed again")])
def test_format_1_does_not_serve_a_changed_table(values, words, cli, tmp_path):
    shutil.copytree(HERE / "v1" / "scenarios-store", tmp_path / "old" / "store")
    (tmp_path / "e.toml").write_text((HERE / "v1" / "scenarios.toml").read_text().replace("100, 900", values))
    assert words in cli("grid", tmp_path / "e.toml", "--out", tmp_path / "old").err
    stored, exact = (
        gs.load_grid(HERE / "v1" / "scenarios-store")["exact"],
        gs.load_grid(tmp_path / "old/store")["exact"],
    )
    assert (stored.item(), exact.item()) == (900, float(values[-3:]))


def test_a_damaged_cell_of_format_1_is_never_served(tmp_path):
    shutil.copytree(HERE / "v1" / "store", tmp_path, dirs_exist_ok=True)
    path = next(tmp_path.glob("*.nc"))
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 64] = bytes(64)
    path.write_bytes(content)
    assert gs.load_grid(tmp_path)["failed"].sum() == 1
