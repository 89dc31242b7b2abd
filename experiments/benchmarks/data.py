"""Reading tables, and fitting."""

import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gfgm_sim as gs
from experiments.benchmarks.timing import alone
from experiments.common import print_table

PORTFOLIO = '[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nfile = "losses.csv"\ncolumn = "Loss"\n'
ROWS = 10**6
STYLES: dict[str, Callable[[float], str]] = {"plain": "{:.2f}".format, "with $ and separators": "${:,.2f}".format}


def reading(path: Path) -> Callable[[], Any]:
    load = gs.load_portfolio
    return lambda: load(path).d


def over_pandas(path: Path) -> float:
    """The CPU time of the whole load over that of ``read_csv``, each the least of three."""
    jobs = [reading(path), lambda: pd.read_csv(path.with_name("losses.csv"))]
    ours, theirs = (min(timeit.repeat(job, timer=time.process_time, repeat=3, number=1)) for job in jobs)
    return ours / theirs


def fitting(d: int) -> Callable[[], Any]:
    fit, draws = gs.fit, gs.GFGM(gs.bernoulli.comonotone([0.7] * d)).sample(20_000, rng=1)
    return lambda: fit(draws).family


def time_reading() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name) / "portfolio.toml").write_text(PORTFOLIO)
        for style, write in STYLES.items():
            losses = map(write, np.random.default_rng(1).lognormal(7, 1, ROWS))
            pd.DataFrame({"Claim": range(ROWS), "Line": "Fire", "Loss": list(losses)}).to_csv(
                path.with_name("losses.csv")
            )
            rows.append([style, f"{over_pandas(path):.1f}", f"{alone(reading, path).megabytes:,.0f} MB"])
    print_table("Reading a million losses from CSV", ["numbers", "over read_csv", "peak memory"], rows)


def main() -> None:
    time_reading()
    costs = {d: alone(fitting, d) for d in (3, 12, 20)}
    rows = [[str(d), cost.result, *cost.cells()] for d, cost in costs.items()]
    print_table("Fitting 20,000 rows, with p and the orientation", ["risks", "family", "time", "peak memory"], rows)
