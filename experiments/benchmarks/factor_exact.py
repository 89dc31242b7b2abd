"""Exact VaR and ES with all shares under the factor copulas, beside simulation and GEMAct's AEP."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import alone, timed
from experiments.books import loans
from experiments.common import print_table

MEASURES = ["VaR 0.995", "ES 0.995"]
DRAWS, SIMULATED_ERROR = 10**6, 1e-3
LOANS = 10_000
THETA = 1.0
"""Of Clayton's copula."""

FOR_LOGNORMALS: dict[str, Callable[[int], Any]] = {
    "Gaussian": lambda d: gs.Gaussian.one_factor([0.7] * d),
    "survival Clayton": lambda d: gs.Clayton(d, THETA, survival=True),
    "Gumbel": lambda d: gs.Gumbel(d, 1.5),
    "Student": lambda d: gs.StudentT.one_factor([0.7] * d, 4),
}
FOR_LOANS: dict[str, Callable[[int], Any]] = {
    "Gaussian": lambda d: gs.Gaussian.one_factor([0.2**0.5] * d),
    "Gaussian, 50 sectors": lambda d: gs.Gaussian.sectors(np.arange(d) % 50, within=0.3, between=0.1),
    "Student": lambda d: gs.StudentT.one_factor([0.2**0.5] * d, 4),
}


def lognormals(d: int) -> list[Any]:
    """No two are alike, and any number of them spans about the same sizes and sigmas."""
    return [stats.lognorm(0.3 + 0.07 * k, scale=10 + k) for k in 10 * np.arange(d) / d]


def of_lognormals(copula: str, d: int) -> Callable[[], Any]:
    """A small book goes first, so that the time leaves out imports and the loading of kernels."""
    gs.evaluate(gs.Portfolio(lognormals(2), FOR_LOGNORMALS["Gaussian"](2)), MEASURES, allocate=True)
    return partial(gs.evaluate, gs.Portfolio(lognormals(d), FOR_LOGNORMALS[copula](d)), MEASURES, allocate=True)


def of_loans(copula: str, d: int) -> Callable[[], Any]:
    book = gs.Portfolio(loans(d), FOR_LOANS[copula](d))
    return partial(gs.evaluate, book, ["VaR 0.999", "ES 0.999"], allocate=True, rtol=1e-4)


def errors(result: xr.Dataset) -> list[str]:
    """The largest relative errors of the measures, and of their shares."""
    pairs = ("error", "value"), ("allocation_error", "allocation")
    return [f"{abs(result[error] / result[value]).max():.0e}" for error, value in pairs]


def simulation_time(copula: str, d: int) -> float:
    """Until plain draws give both measures that relative standard error, without shares, by the square-root law."""
    book = gs.Portfolio(lognormals(d), FOR_LOGNORMALS[copula](d))
    simulate = partial(gs.simulate, book, measures=MEASURES, rng=1)
    simulate(n=DRAWS // 10)
    seconds, result = timed(partial(simulate, n=DRAWS))
    return seconds * (float((result["stderr"] / result["value"]).max()) / SIMULATED_ERROR) ** 2


def lognormal_row(copula: str, d: int) -> list[str]:
    cost = alone(of_lognormals, copula, d)
    return [copula, str(d), *cost.cells(), *errors(cost.result), f"{simulation_time(copula, d):.2g} s"]


def loan_row(copula: str, d: int) -> list[str]:
    cost = alone(of_loans, copula, d)
    return [copula, *cost.cells(), *errors(cost.result)]


def aep_row(d: int, iterations: int) -> list[str]:
    """AEP gives the cdf at one point. It is asked at our VaR, and its gap is relative to the tail probability."""
    from gemact.lossaggregation import Copula, LossAggregation, Margins

    level, margins = 0.995, lognormals(d)
    ours, result = timed(partial(gs.evaluate, gs.Portfolio(margins, gs.Clayton(d, THETA)), MEASURES, allocate=True))
    rival = LossAggregation(
        Copula("clayton", {"par": THETA, "dim": d}),
        Margins(["lognormal"] * d, [{"shape": each.args[0], "scale": each.kwds["scale"]} for each in margins]),
        n_iter=iterations,
    )
    theirs, cdf = timed(partial(rival.cdf, float(result["value"][0]), method="aep"))
    return [str(d), f"{ours:.2g} s", f"{theirs:.2g} s", str(iterations), f"{abs(cdf - level) / (1 - level):.0e}"]


def main() -> None:
    columns = ["time", "memory", "error", "of a share"]
    rows = [lognormal_row(copula, d) for d in (10, 100) for copula in FOR_LOGNORMALS]
    print_table("VaR and ES 0.995 with all shares", ["copula", "lognormals", *columns, "simulation to 1e-3"], rows)
    if find_spec("gemact"):
        rows = [aep_row(d, iterations) for d, iterations in [(2, 7), (3, 7), (4, 5), (5, 4)]]
        header = ["lognormals", "VaR, ES and shares", "one cdf by AEP", "its iterations", "its gap"]
        print_table("Clayton's copula, against GEMAct", header, rows)
    rows = [loan_row(copula, LOANS) for copula in FOR_LOANS]
    print_table(f"VaR and ES 0.999 of {LOANS:,} loans with all shares", ["copula", *columns], rows)
