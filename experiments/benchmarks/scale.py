"""A billion draws, and a grid on two workers and on dask."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import alone, race, timed
from experiments.common import print_table
from gfgm_sim import bernoulli

TAILS = ["VaR 0.99", "ES 0.99"]


def gammas(d: int, p: float = 0.5) -> gs.Portfolio:
    return gs.Portfolio([stats.gamma(1 + k % 10) for k in range(d)], gs.GFGM(bernoulli.comonotone([p] * d)))


def streamed(n: int, d: int = 10) -> Callable[[], Any]:
    gs.simulate(book := gammas(d), "VaR 0.5", 1000)
    return partial(gs.simulate, book, TAILS, n, rng=1)


def cell(p: float, d: int, rng: Any) -> Any:
    return gs.simulate(gammas(d, p), TAILS, 6 * 10**7 // d, rng=rng)


def grids() -> None:
    run = partial(gs.run_grid, cell, {"p": [k / 9 for k in range(1, 9)], "d": [5, 10, 20, 50, 100]}, rng=1)
    cell(0.5, 100, 0)
    single, one = timed(run)
    rows = []
    for state in ("with their start", "already started"):
        seconds, two = timed(partial(run, n_jobs=2))
        rows.append([f"two workers, {state}", f"{single / seconds:.2f}", two.identical(one)])
    if find_spec("distributed"):
        from distributed import LocalCluster

        options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(**options) as cluster, gs.cluster(cluster.scheduler_address):  # type: ignore[arg-type]
            remote = run(n_jobs=-1)
            seconds = timed(partial(run, n_jobs=-1))[0]
        rows.append(["two dask workers, already started", f"{single / seconds:.2f}", remote.identical(one)])
    print_table(f"A grid of 40 cells, which takes {single:.0f} s on one worker", ["on", "speed-up", "same bits"], rows)


def main() -> None:
    cost = alone(streamed, 10**9)
    simulating, sampling = race(streamed(10**7), partial(gammas(10).sample, 10**7), rounds=7)
    header = ["time", "peak memory", "time of a draw over that of book.sample"]
    print_table(
        "A billion draws of 10 risks, with VaR and ES", header, [[*cost.cells(), f"{simulating / sampling:.2f}"]]
    )
    grids()
