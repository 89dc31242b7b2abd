"""How often 1.96 standard errors of a simulated distortion or SCR, and of its shares, cover the exact value.

Runs that give a warning are counted apart. ``python -m experiments.distortion_coverage --help`` lists the options.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import gfgm_sim as gs

MEASURES: list[str | gs.Distortion] = [
    *["PH 0.4", "PH 0.6", "PH 0.8", "Wang 0.7", "dual 3", "RVaR 0.9 0.99", "SCR 0.99", "SCR 0.6"],
    gs.Distortion(lambda s: s / 2 + (s > 0.05) / 2, "step"),
]
MARGINS = {
    "light": [stats.expon(), stats.gamma(2), stats.norm()],
    "heavy": [stats.lognorm(0.8), stats.lomax(5), stats.expon()],
    "counts": [stats.binom(10, 0.2), stats.binom(30, 0.1), gs.Discrete([0, 5], [0.9, 0.1])],
    "rare": [gs.Discrete([0, 100], [0.998, 0.002]), stats.uniform(0, 10)],
}


def study(name: str, method: str, draws: int, runs: int) -> None:
    book = gs.Portfolio(MARGINS[name], gs.GFGM(gs.bernoulli.comonotone([0.4] * len(MARGINS[name]))))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        exact = gs.evaluate(book, MEASURES, allocate=True, rtol=1e-4)
        quiet, values, shares = [], [], []
        for seed in range(runs):
            caught.clear()
            run = gs.simulate(book, MEASURES, draws, rng=seed, method=method, allocate=True)
            quiet.append([not any(str(measure) in str(each.message) for each in caught) for measure in MEASURES])
            values.append(abs(run["value"] - exact["value"]) <= 1.96 * run["stderr"] + 1e-9)
            misses = abs(run["allocation"] - exact["allocation"])
            shares.append((misses <= 1.96 * run["allocation_stderr"] + 1e-9).mean("risk"))

    print(f"{name}, {method}, {draws:,} draws: % without a warning / of those, values covered / shares covered")
    for measure, kept, *covered in zip(
        MEASURES, np.array(quiet).T, np.array(values).T, np.array(shares).T, strict=True
    ):
        rates = [f"{100 * each[kept].mean():.0f}" for each in covered if kept.any()]
        print(f"  {measure}: {100 * kept.mean():.0f}", *rates, sep="/", end="")
    print(flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", nargs="+", default=list(MARGINS), choices=list(MARGINS))
    parser.add_argument("--methods", nargs="+", default=["plain", "stratified", "sobol", "importance"])
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--runs", type=int, default=400)
    options = parser.parse_args()
    for name in options.books:
        for method in options.methods:
            study(name, method, options.draws, options.runs)
