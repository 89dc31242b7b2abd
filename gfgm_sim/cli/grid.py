"""``gfgm-sim grid``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gfgm_sim.cli.options import Jobs, Scheduler
from gfgm_sim.cli.running import BAD_INPUT, DISAGREEMENT, DONE, printed_warnings, workers


def grid(
    file: Annotated[Path, Argument(help="An experiment file (TOML).")],
    out: Annotated[Path, Option(metavar="DIR", help="A folder for the results; a run resumes from it.")],
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Run an experiment over a grid of settings."""
    from gfgm_sim.analysis.validation import Verdict
    from gfgm_sim.grid.experiment import run_experiment
    from gfgm_sim.report.grids import grid_summary, write_grid
    from gfgm_sim.report.terminal import show

    with printed_warnings(), workers(jobs, scheduler) as n_jobs:
        results = run_experiment(file, out / "store", n_jobs)
    write_grid(results, out)
    show(*grid_summary(results), f"The results are in {out / 'results.nc'} and {out / 'results.csv'}.")
    if results.attrs["verdict"] == Verdict.FAILED:
        raise typer.Exit(DISAGREEMENT)
    raise typer.Exit(BAD_INPUT if results["failed"].any() else DONE)
