"""Reading tables, and fitting."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gfgm_sim as gs
from experiments.benchmarks.timing import alone
from experiments.common import print_table

PORTFOLIO = '[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nfile = "losses.csv"\ncolumn = "Loss"\n'
STYLES: dict[str, Callable[[float], str]] = {"plain": "{:.2f}".format, "with $ and separators": "${:,.2f}".format}


def reading(path: Path) -> Callable[[], Any]:
    load = gs.load_portfolio
    return lambda: load(path).d


def fitting(d: int) -> Callable[[], Any]:
    fit, draws = gs.fit, gs.GFGM(gs.bernoulli.comonotone([0.7] * d)).sample(20_000, rng=1)
    return lambda: fit(draws).family


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        (path := Path(name) / "portfolio.toml").write_text(PORTFOLIO)
        for style, write in STYLES.items():
            for n in (10**5, 10**6):
                losses = map(write, np.random.default_rng(1).lognormal(7, 1, n))
                pd.DataFrame({"Claim": range(n), "Line": "Fire", "Loss": list(losses)}).to_csv(
                    path.with_name("losses.csv")
                )
                rows.append([f"{n:,}", style, *alone(reading, path).cells()])
    print_table("Reading a column of losses from CSV", ["rows", "numbers", "time", "peak memory"], rows)
    costs = {d: alone(fitting, d) for d in (3, 12, 20)}
    rows = [[str(d), cost.result, *cost.cells()] for d, cost in costs.items()]
    print_table("Fitting 20,000 rows, with p and the orientation", ["risks", "family", "time", "peak memory"], rows)
