"""Files as each format version wrote them. They are never rewritten: every release must read them."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gfgm_sim as gs

every_version = pytest.mark.parametrize("folder", sorted(Path(__file__).parent.glob("v*")), ids=lambda path: path.name)


@every_version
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
