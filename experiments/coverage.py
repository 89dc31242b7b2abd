"""How often the 95% intervals of simulation cover the exact values, on hostile but ordinary books.

    python -m experiments.coverage [--runs N] [--draws N]

A run that warns claims nothing, so only the others count. The validation study ends with this table.
"""

import argparse
import sys
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

import gfgm_sim as gs
from experiments.books import hostile_books
from experiments.common import print_table

FOR_ANY_MEASURE = ["plain", "stratified", "sobol"]
METHODS = [*FOR_ANY_MEASURE, "importance"]
_SHARE_OF_RUNS = {"plain": 1.0, "stratified": 0.25, "sobol": 0.125, "importance": 0.25}
"""The dearer methods get fewer runs."""
RUNS, DRAWS = 32, 50_000
LEAST_COVERAGE = 0.93


class Run(NamedTuple):
    book: str
    measure: str
    method: str
    warned: bool
    value: float
    """1 if the interval covers, and 0 if not. NaN where the estimate is exact and says so: that is no interval."""
    shares: float
    """The same, averaged over the risks."""


def covered(simulated: xr.Dataset, exact: xr.Dataset, name: str, prefix: str) -> float:
    stderr, error = simulated[f"{prefix}stderr"].values, exact[f"{prefix}error"].values
    allowed = error + 1e-9 * abs(exact["value"].item())
    miss = np.abs(simulated[name].values - exact[name].values) - allowed
    intervals = (stderr > allowed) | (miss > 0)
    return float(np.mean((miss <= 1.96 * stderr)[intervals])) if intervals.any() else np.nan


def runs_of(
    name: str, book: gs.Portfolio, measure: str, runs: dict[str, int], draws: int, rtol: float = 1e-4
) -> Iterable[Run]:
    """So many runs by each method."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.ModelWarning)
        try:
            exact = gs.evaluate(book, measure, allocate=True, rtol=rtol)
        except gs.LimitError as error:
            print(f"Left out, for want of an exact value: {measure} of {name!r}: {error}")
            return
    first_seed = int.from_bytes(f"{name} {measure}".encode())
    for method in (each for each in runs if each in FOR_ANY_MEASURE or measure.startswith(("VaR", "ES"))):
        for seed in range(first_seed, first_seed + runs[method]):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", gs.ModelWarning)
                simulated = gs.simulate(book, measure, draws, rng=seed, method=method, allocate=True)
            value = covered(simulated, exact, "value", "")
            shares = covered(simulated, exact, "allocation", "allocation_")
            yield Run(name, measure.split()[0], method, bool(caught), value, shares)


def coverage(runs: list[Run]) -> list[float]:
    """Of values and of allocations, in the runs that raise no warning."""
    quiet = np.array([[run.value, run.shares] for run in runs if not run.warned]).reshape(-1, 2)
    return [float(np.nanmean(column)) if np.isfinite(column).any() else np.nan for column in quiet.T]


def row(label: str, runs: list[Run]) -> list[str]:
    covers = ["" if np.isnan(share) else f"{share:.1%}" for share in coverage(runs)]
    return [label, f"{len(runs):,}", f"{np.mean([run.warned for run in runs]):.0%}", *covers]


def study(runs: int, draws: int) -> bool:
    """Print the table, and return whether values and allocations are covered often enough over all."""
    books, by_method = hostile_books(), {method: round(runs * share) for method, share in _SHARE_OF_RUNS.items()}
    results = [
        run
        for name, (book, measures) in books.items()
        for measure in measures
        for run in runs_of(name, book, measure, by_method, draws)
    ]
    rows = [row(name, [run for run in results if run.book == name]) for name in books]
    rows += [row(f"all, {method}", [run for run in results if run.method == method]) for method in METHODS]
    rows += [row(f"all, {kind}", [run for run in results if run.measure == kind]) for kind in ("VaR", "ES", "std")]
    header = ["book", "runs", "warned", "values", "allocations"]
    print_table(f"Coverage of 95% intervals, {draws:,} draws", header, [*rows, row("all", results)])
    return min(coverage(results)) >= LEAST_COVERAGE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=RUNS, help="plain runs for each book and measure")
    parser.add_argument("--draws", type=int, default=DRAWS)
    options = parser.parse_args()
    sys.exit(0 if study(options.runs, options.draws) else 1)
