"""Cell functions that worker processes can import."""

import os
import time
from pathlib import Path

from scipy import stats

import gfgm_sim as gs

AXES = {"p": [0.2, 0.5, 0.8], "d": [2, 5], "survival": [False, True]}


def simulated(p, d, survival, rng):
    book = gs.Portfolio([stats.gamma(2)] * d, gs.GFGM(gs.bernoulli.min_convex(d, p), survival))
    return gs.simulate(book, ["VaR 0.9", "ES 0.9"], 5000, rng=rng).assign(
        exact=gs.evaluate(book, "std")["value"].item()
    )


def fatal_once(k, rng, marker):
    """Kills its own process in mid-grid, the first time that it gets there."""
    if k == 5 and not Path(marker).exists():
        Path(marker).touch()
        os._exit(9)
    time.sleep(0.02)
    return rng.random()
