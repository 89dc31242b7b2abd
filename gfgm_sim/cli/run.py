"""``gfgm-sim run``."""

import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from gfgm_sim.cli.options import Columns, Decimal, Encoding, Jobs, Json, Measures, P, Scheduler, Sheet, Survival
from gfgm_sim.cli.running import DISAGREEMENT, DONE, printed_warnings, workers

if TYPE_CHECKING:
    from gfgm_sim.analysis.run import Analysis


def run(
    context: typer.Context,
    file: Annotated[Path, Argument(help="A portfolio file (TOML), or a table of losses (CSV, TSV, xlsx, Parquet).")],
    columns: Columns = None,
    p: P = None,
    law: Annotated[str | None, Option(metavar="NAME", help="comonotone, independent or min-convex.")] = None,
    survival: Survival = None,
    measure: Measures = None,
    draws: Annotated[str | None, Option(metavar="N", help="Draws for the cross-check, such as 1e6.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The seed; a new one by default.")] = None,
    method: Annotated[str | None, Option(metavar="NAME", help="plain, stratified, sobol or importance.")] = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="For the search for bounds.")] = None,
    rtol: Annotated[
        float | None, Option(metavar="SHARE", help="The exact values' relative error, such as 1e-3.")
    ] = None,
    compare: Annotated[
        bool | None, Option("--compare/--no-compare", help="Set the law beside Gaussian and Student copulas.")
    ] = None,
    bounds: Annotated[bool | None, Option("--bounds/--no-bounds", help="Seek the range of each measure.")] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    as_json: Json = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="A folder for the report and the tables.")] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Compute, bound and cross-check a portfolio's risk measures.

    Options take precedence over the portfolio file.
    """
    from gfgm_sim.analysis.validation import Verdict
    from gfgm_sim.files.options import load_problem
    from gfgm_sim.files.tables import Dialect
    from gfgm_sim.job import Job
    from gfgm_sim.report.as_json import analysis_json
    from gfgm_sim.report.terminal import analysis_parts, show, show_first_figures

    changes = {
        "p": p,
        "law": law,
        "survival": survival,
        "draws": draws,
        "seed": seed,
        "method": method,
        "time_limit": time_limit,
        "rtol": rtol,
        "compare": compare,
        "compute": bounds,
    }
    read = partial(load_problem, file, columns, Dialect(decimal, encoding, sheet), measure, changes)

    def command(analysis: "Analysis") -> str:
        chosen_seed = ["--seed", str(analysis.setup.seed)] if seed is None else []
        return shlex.join(["gfgm-sim", *context.obj, *chosen_seed])

    with printed_warnings():
        job = Job.prepare(read, file, out)
        with workers(jobs, scheduler) as n_jobs:
            analysis = job.run(n_jobs, repeat=command, announce=None if as_json else show_first_figures)
    if as_json:
        print(analysis_json(analysis))
    else:
        closing = [f"The report is {out / 'report.html'}."] if out else []
        show(*analysis_parts(analysis, is_opened=bool(analysis.findings.figures)), *closing)
    raise typer.Exit(DISAGREEMENT if analysis.results.attrs["verdict"] == Verdict.FAILED else DONE)
