"""Draws, skipping and importance sampling under the factor copulas, in CPU time on one thread."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.common import print_table

LOANS = 10_000
FAMILIES: dict[str, Callable[[int], Any]] = {
    "Gaussian": lambda d: gs.Gaussian.one_factor([0.5] * d),
    "sectors": lambda d: gs.Gaussian.sectors(np.arange(d) % max(2, d // 200), within=0.3, between=0.1),
    "Student 4": lambda d: gs.StudentT.one_factor([0.5] * d, df=4),
    "Gumbel": lambda d: gs.Gumbel(d, 1.5),
    "Clayton": lambda d: gs.Clayton(d, 1.0),
}


def cpu_seconds(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def over_normals(book: gs.Portfolio, n: int = 50_000) -> float:
    book.sample(1)  # Builds the tables.
    ours, theirs = partial(book.sample, n), partial(np.random.default_rng(0).standard_normal, (n, book.d))
    return float(np.median([cpu_seconds(ours)[0] / cpu_seconds(theirs)[0] for _ in range(5)]))


def plain_time_and_gain(book: gs.Portfolio, plain_draws: int, weighted_draws: int) -> list[str]:
    """Microseconds for a plain draw; and the ratio of variances at equal time, once the proposal is tuned."""
    run = partial(gs.simulate, book, "ES 0.999", rng=1)
    run(weighted_draws, method="importance")
    run(50_000)
    seconds, plain = cpu_seconds(partial(run, plain_draws))
    weighted_seconds, weighted = cpu_seconds(partial(run, weighted_draws, method="importance"))
    gain = seconds / weighted_seconds * (plain["stderr"] / weighted["stderr"]).item() ** 2
    return [f"{1e6 * seconds / plain_draws:.2g}", f"{gain:.0f}"]


def main() -> None:
    rng, lognormal = np.random.default_rng(0), stats.lognorm(0.8)
    exposures, pds = rng.lognormal(size=LOANS), np.exp(rng.uniform(-7.5, -3.5, LOANS))
    loans = [gs.Discrete([0, exposure], [1 - pd, pd]) for exposure, pd in zip(exposures, pds, strict=True)]
    rows = []
    for name, family in FAMILIES.items():
        ten, hundred = (gs.Portfolio([lognormal] * d, family(d)) for d in (10, 100))
        row = [name, f"{over_normals(hundred):.2f}", *plain_time_and_gain(ten, 10**6, 200_000)]
        row += plain_time_and_gain(hundred, 300_000, 50_000)
        rows.append(row + plain_time_and_gain(gs.Portfolio(loans, family(LOANS)), 150_000, 5000))
    books = ["10 lognormals", "100 lognormals", f"{LOANS:,} loans"]
    columns = [column for book in books for column in (f"µs, {book}", "gain")]
    title = "Draws at d = 100 over as many normals, a plain draw, and the gain of importance at ES 0.999"
    print_table(title, ["copula", "over normals", *columns], rows)
