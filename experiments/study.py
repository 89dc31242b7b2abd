"""The validation study: are the bounds attained, do random laws stay inside them, do allocations match?

    python -m experiments.study [--size quick|full] [--jobs N] [--out DIR]

Both sizes cover all 300 settings. The full one has ten times the draws, and adds VaR at a second level.
It ends with the coverage of 95% intervals on hostile books, unless --runs is 0.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import gfgm_sim as gs
from experiments import coverage
from experiments.books import power_law
from experiments.common import print_table
from experiments.scores import allocation_scores, verdict
from gfgm_sim import bernoulli

AXES: dict[str, Any] = {
    "p": [0.1, "1/3", "1/2", "2/3", 0.9],
    "d": [2, 5, 20, 100, 1000],
    "margin": {
        "uniform": stats.uniform(),
        "exponential": stats.expon(scale=10),
        "discrete": power_law(100, 0.2, 3),
        "gamma": stats.gamma(3),
        "lognormal": stats.lognorm(0.75),
        "Pareto": stats.pareto(4.5),
    },
    "survival": [False, True],
}
SIZES = {"quick": (20_000, ["VaR 0.95", "ES 0.95"]), "full": (200_000, ["VaR 0.95", "ES 0.95", "VaR 0.99"])}
CHECKS = ["attained", "random law", "allocation"]


def random_law(d: int, p: Any, rng: np.random.Generator) -> bernoulli.Law:
    """A mixture of exchangeable vertices, and of a law under which two halves of the book differ."""
    vertices = bernoulli.exchangeable_extremals(d, p)
    together, share = rng.integers(1, d), vertices[0].p[0]
    start = np.where(np.arange(d) < together, 0, rng.random())
    cuts = np.unique([0, 1, *start, *(start + share) % 1])
    # Each risk is on along an arc of a circle of length 1, and each stretch between the arcs' ends is an atom.
    middles = (cuts[:-1, None] + cuts[1:, None]) / 2
    arcs = bernoulli.from_atoms((middles - start) % 1 < share, np.diff(cuts))
    return bernoulli.mixture(
        [arcs, *(vertices[k] for k in rng.integers(len(vertices), size=2))], rng.dirichlet([2, 1, 1])
    )


def cell(draws: int, measures: list[str], *, p: Any, d: int, margin: Any, survival: bool, rng: Any) -> xr.Dataset:
    def book(law: bernoulli.Law) -> gs.Portfolio:
        return gs.Portfolio([margin] * d, gs.GFGM(law, survival))

    bounds = [gs.risk_bounds([margin] * d, p, measure, survival) for measure in measures]
    ends = [(each.measure, end) for each in bounds for end in (each.lower, each.upper)]
    attained = [gs.validate(book(end.law), measure, draws, rng=rng) for measure, end in ends]
    stated = all(
        end.sharp and abs(check["exact"].item() - end.value) <= end.error
        for check, (_, end) in zip(attained, ends, strict=True)
    )
    chosen = book(random_law(d, p, rng))
    check, exact = gs.validate(chosen, measures, draws, rng=rng), gs.evaluate(chosen, measures, allocate=True)
    lower, upper = np.array([[each.lower.limit, each.upper.limit] for each in bounds]).T
    inside = (lower <= check["exact"] + check["error"]) & (check["exact"] - check["error"] <= upper)
    # The first and the last risk are of the two halves. A share of VaR at one point of a lattice needs more draws.
    shares = allocation_scores(exact, gs.simulate(chosen, measures, draws, rng=rng, allocate=True))
    scores: list[Any] = [
        [each["z"].item() for each in attained],
        check["z"].values,
        shares.sel(measure="ES 0.95")[[0, -1]].values,
    ]
    variables: dict[str, Any] = {"z": ("test", np.concatenate(scores)), "sound": stated and bool(inside.all())}
    return xr.Dataset(
        variables, {"test": [f"{name} {k}" for name, z in zip(CHECKS, scores, strict=True) for k in range(len(z))]}
    )


def plot(grid: xr.Dataset, path: Path) -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    quantiles, by_size = figure.subplots(1, 2)
    for name in CHECKS:
        z = grid["z"].sel(test=grid["test"].str.startswith(name))
        moved = np.sort(z.values[np.abs(z.values) > 0])
        quantiles.plot(stats.norm.ppf((np.arange(len(moved)) + 0.5) / len(moved)), moved, ".", ms=3, label=name)
        places = np.log10(z["d"].broadcast_like(z).values) + 0.08 * (CHECKS.index(name) - 1)
        by_size.plot(10 ** places.ravel(), z.values.ravel(), ".", ms=3, alpha=0.4)
    quantiles.axline((0, 0), slope=1, color="0.5", lw=1)
    quantiles.set(xlabel="standard normal quantile", ylabel="z", title="z-scores other than exact agreement")
    quantiles.legend(markerscale=3)
    by_size.set(xscale="log", xlabel="number of risks", ylabel="z", title="All z-scores, by size of book")
    figure.savefig(path, dpi=110)


def main(arguments: list[str] | None = None, axes: dict[str, Any] = AXES) -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--runs", type=int, default=coverage.RUNS if axes is AXES else 0, help="for coverage")
    options = parser.parse_args(arguments)
    store = options.out / f"study-{options.size}"
    grid = gs.run_grid(partial(cell, *SIZES[options.size]), axes, rng=1, n_jobs=options.jobs, store=store)
    plot(grid, path := store.with_suffix(".png"))
    rows = []
    for name in CHECKS:
        z = grid["z"].sel(test=grid["test"].str.startswith(name))
        rows.append([name, int(z.count()), f"{z.mean():.3f}", f"{z.std():.3f}", f"{abs(z).max():.2f}"])
    print_table(f"{grid['failed'].size} settings", ["check", "z-scores", "mean", "sd", "largest"], rows)
    unsound, unjudged = int((grid["sound"] != 1).sum()), int(grid["z"].isnull().sum())
    print(f"\nSettings that failed, or where an exact value broke a bound: {unsound}. Plot: {path}")
    print(f"Comparisons without a reliable standard error: {unjudged}.")
    passed = verdict(grid["z"].values[grid["z"].notnull()]) and not unsound
    return (not options.runs or coverage.study(options.runs, coverage.DRAWS)) and passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
