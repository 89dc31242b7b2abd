"""A real scheduler and worker processes, on loopback."""

import threading
import time
from functools import partial
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_worker
from scipy import stats

import gfgm_sim as gs
from tests.grid.cells import AXES, fatal_once, simulated
from tests.oracles import book_of

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_grid_has_the_same_bits_on_the_cluster(client):
    before = tasks_done(client)
    with gs.cluster(client.scheduler.address):
        remote = gs.run_grid(simulated, AXES, rng=1, n_jobs=-1)
    assert tasks_done(client) > before
    xr.testing.assert_identical(remote, gs.run_grid(simulated, AXES, rng=1))


def test_the_commands_take_a_scheduler(client, cli, tmp_path):
    examples = Path(__file__).parents[2] / "examples"
    text = (examples / "experiment.toml").read_text().replace('"1/2", "2/3"', "").replace("5, 20", "2")
    (tmp_path / "e.toml").write_text(text.replace("0.95, 0.99", "0.9").replace("100_000", "5_000"))
    remote = ["--scheduler", client.scheduler.address]
    before = tasks_done(client)
    assert cli("grid", tmp_path / "e.toml", "--out", tmp_path / "a", *remote).status == 0
    assert cli("grid", tmp_path / "e.toml", "--out", tmp_path / "b").status == 0
    assert (tmp_path / "a" / "results.csv").read_bytes() == (tmp_path / "b" / "results.csv").read_bytes()
    assert (between := tasks_done(client)) > before
    assert (
        cli("run", examples / "portfolio.toml", "--json", "--out", tmp_path / "c", *remote).json
        == cli("run", examples / "portfolio.toml", "--json").json
    )
    assert tasks_done(client) > between
    assert xr.load_dataset(tmp_path / "c" / "results.nc")["passed"]


def test_files_are_written_and_read_while_a_cluster_is_in_use(client, tmp_path):
    book = book_of([stats.gamma(2)] * 2, gs.bernoulli.comonotone([0.3] * 2))

    def write_on_a_worker(k):
        book.write_samples(tmp_path / f"{k}.nc", 10, rng=1)
        return k

    with gs.cluster(client.scheduler.address):
        book.write_samples(tmp_path / "here.nc", 10, rng=1)
        grid = gs.run_grid(write_on_a_worker, {"k": [1]}, n_jobs=-1, store=tmp_path / "store")
        xr.testing.assert_identical(gs.load_grid(tmp_path / "store"), grid)
    for name in ("here.nc", "1.nc"):
        assert (xr.load_dataset(tmp_path / name)["loss"].values == book.sample(10, rng=1)["loss"].values).all()


def test_a_grid_survives_the_loss_of_a_worker(client, tmp_path):
    function = partial(fatal_once, marker=str(tmp_path / "marker"))
    with gs.cluster(client.scheduler.address):
        remote = gs.run_grid(function, {"k": range(12)}, rng=1, n_jobs=-1)
    assert (tmp_path / "marker").exists()
    xr.testing.assert_identical(remote, gs.run_grid(function, {"k": range(12)}, rng=1))
    client.wait_for_workers(2)


def test_a_simulation_survives_the_loss_of_a_worker(client):
    book = book_of([stats.gamma(2)] * 20, gs.bernoulli.min_convex(20, 0.3))
    run = partial(gs.simulate, book, ["VaR 0.99", "ES 0.99"], 10**7, rng=1, allocate=True)
    client.wait_for_workers(2)
    before, killed = tasks_done(client), []

    def kill_in_mid_run():
        deadline = time.monotonic() + 60
        while tasks_done(client) < before + 4 and time.monotonic() < deadline:
            time.sleep(0.01)
        next(iter(client.cluster.workers.values())).process.process._process.kill()
        killed.append(True)

    (killer := threading.Thread(target=kill_in_mid_run)).start()
    with gs.cluster(client.scheduler.address):
        remote = run(n_jobs=-1)
        assert killed
    killer.join()
    xr.testing.assert_identical(remote, run())


def test_cells_run_on_workers_that_join_one_by_one():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100, "protocol": "tcp"}

    def where(k):
        time.sleep(0.1)
        return str(get_worker().name)

    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        (newcomer := threading.Timer(0.3, cluster.scale, [2])).start()
        with gs.cluster(cluster.scheduler_address):
            grid = gs.run_grid(where, {"k": range(20)}, n_jobs=-1)
        newcomer.join()
    assert set(grid["value"].values) == {"0", "1"}
