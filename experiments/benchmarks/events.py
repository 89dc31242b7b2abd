"""Event loss tables, from the file to the tail's measures."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import gfgm_sim as gs
from experiments.benchmarks.timing import alone
from experiments.common import print_table

PORTFOLIO = '[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nfile = "events.csv"\ntable = "event-loss"\n'


def events(count: int) -> pd.DataFrame:
    """1.6 events a year, with lognormal means, damage ratios from 0.5% to 25%, and sds near the means."""
    rng = np.random.default_rng(1)
    mean = rng.lognormal(13, 2, count).round(2)
    return pd.DataFrame(
        {
            "EVENTID": range(count),
            "RATE": rng.exponential(1.6 / count, count),
            "PERSPVALUE": mean,
            "STDDEVI": (mean * rng.uniform(0.2, 1, count)).round(2),
            "STDDEVC": (mean * rng.uniform(0.1, 0.5, count)).round(2),
            "EXPVALUE": (mean * rng.uniform(4, 200, count)).round(2),
        }
    )


def evaluating(path: Path) -> Callable[[], float]:
    evaluate, load_portfolio = gs.evaluate, gs.load_portfolio

    def relative_error() -> float:
        result = evaluate(load_portfolio(path), ["VaR 0.995", "ES 0.995"])
        return float((result["error"] / result["value"]).max())

    return relative_error


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "portfolio.toml"
        for count in (1000, 100_000):
            events(count).to_csv(path.with_name("events.csv"), index=False)
            for uncertainty in ("none", "beta"):
                path.write_text(f'{PORTFOLIO}uncertainty = "{uncertainty}"\n')
                cost = alone(evaluating, path)
                rows.append([f"{count:,}", uncertainty, f"{cost.result:.0e}", *cost.cells()])
    header = ["events", "uncertainty", "relative error", "time", "peak memory"]
    print_table("Reading an event loss table, with its VaR and ES at 0.995", header, rows)
