"""The validation study: are the bounds attained, do random laws stay inside them, do allocations match?

    python -m experiments.study [--size small|quick|full] [--jobs N] [--out DIR]

The small size covers 24 settings, and the others all 300. The full one has ten times the draws, and adds VaR at a
second level. Those two end with the coverage of 95% intervals on hostile books, unless --runs is 0.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import gfgm_sim as gs
from experiments import coverage
from experiments.books import power_law
from experiments.common import print_table
from experiments.scores import verdict
from gfgm_sim.analysis.validation import FALSE_ALARM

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
SMALL_AXES = AXES | {
    "p": ["1/3", 0.9],
    "d": [2, 20],
    "margin": {name: AXES["margin"][name] for name in ["exponential", "discrete", "gamma"]},
}
CHECKS = ["attained", "random law", "allocation"]
RANDOM_LAWS = 4
"""For each bound of each setting."""


class Size(NamedTuple):
    axes: dict[str, Any]
    draws: int
    measures: list[str]
    coverage_runs: int


SIZES = {
    "small": Size(SMALL_AXES, 20_000, ["VaR 0.95", "ES 0.95"], 0),
    "quick": Size(AXES, 20_000, ["VaR 0.95", "ES 0.95"], coverage.RUNS),
    "full": Size(AXES, 200_000, ["VaR 0.95", "ES 0.95", "VaR 0.99"], coverage.RUNS),
}


def cell(draws: int, measures: list[str], *, p: Any, d: int, margin: Any, survival: bool, rng: Any) -> xr.Dataset:
    margins = [margin] * d
    bounds = [gs.validate_bounds(margins, p, measure, draws, RANDOM_LAWS, survival, rng=rng) for measure in measures]
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.random([p] * d, rng=rng), survival))
    check = gs.validate(book, measures, draws, rng=rng, allocate=True)

    lower, upper = np.array([[each["lower_limit"], each["upper_limit"]] for each in bounds]).T
    inside = (lower <= check["exact"] + check["error"]) & (check["exact"] - check["error"] <= upper)
    verdicts = [each.attrs["verdict"] for each in [*bounds, check]]
    # The verdict covers every share. The picture takes two, so that large books do not crowd out the small ones.
    scores = [
        np.concatenate([each["z"].sel(law=["lower", "upper"]) for each in bounds]),
        check["z"].values,
        check["allocation_z"].sel(measure="ES 0.95").values[[0, -1]],
    ]
    variables: dict[str, Any] = {
        "z": ("test", np.concatenate(scores)),
        "sound": bool(inside.all()),
        "verdicts": len(verdicts),
        "alarms": verdicts.count("failed"),
        "inconclusive": verdicts.count("inconclusive"),
    }
    return xr.Dataset(
        variables, {"test": [f"{name} {k}" for name, z in zip(CHECKS, scores, strict=True) for k in range(len(z))]}
    )


def alarms_are_rare(grid: xr.Dataset) -> bool:
    """Print and return whether no more verdicts failed than the stated rate of false alarms explains."""
    verdicts, alarms, inconclusive = (int(grid[name].sum()) for name in ["verdicts", "alarms", "inconclusive"])
    allowed = int(stats.binom.isf(FALSE_ALARM, verdicts, FALSE_ALARM))
    print(f"Of {verdicts:,} verdicts, {alarms} failed and {inconclusive} were inconclusive.")
    print(f"False alarms at the stated rate of {FALSE_ALARM:g} explain up to {allowed} failures.")
    return alarms <= allowed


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
    by_size.set_xticks(grid["d"].values, map(str, grid["d"].values))
    by_size.minorticks_off()
    figure.savefig(path, dpi=110)


def main(arguments: list[str] | None = None, axes: dict[str, Any] | None = None) -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--runs", type=int, help="for coverage")
    options = parser.parse_args(arguments)
    size = SIZES[options.size]
    runs = size.coverage_runs if options.runs is None else options.runs
    store = options.out / f"study-{options.size}"
    setting = partial(cell, size.draws, size.measures)
    grid = gs.run_grid(setting, axes or size.axes, rng=1, n_jobs=options.jobs, store=store)
    plot(grid, path := store.with_suffix(".png"))
    rows = []
    for name in CHECKS:
        z = grid["z"].sel(test=grid["test"].str.startswith(name))
        rows.append([name, int(z.count()), f"{z.mean():.3f}", f"{z.std():.3f}", f"{abs(z).max():.2f}"])
    print_table(f"{grid['failed'].size} settings", ["check", "z-scores", "mean", "sd", "largest"], rows)
    unsound, unjudged = int((grid["sound"] != 1).sum()), int(grid["z"].isnull().sum())
    print(f"\nSettings that failed, or where an exact value broke a bound: {unsound}. Plot: {path}")
    print(f"Comparisons without a reliable standard error: {unjudged}.")
    passed = all([alarms_are_rare(grid), verdict(grid["z"].values[grid["z"].notnull()]), not unsound])
    return (not runs or coverage.study(runs, coverage.DRAWS)) and passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
