"""The command line. Each command imports what it needs, so that ``--help`` is instant."""

import atexit
import gc
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from gfgm_sim.errors import InputError, LimitError, ModelWarning
from gfgm_sim.report.formats import printable
from gfgm_sim.version import __version__

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Columns = Annotated[str | None, Option(metavar="A,B,C", help="The table's columns of losses.")]
P = Annotated[str | None, Option("--p", metavar="P", help="The copula's p, such as 1/2, or one for each risk.")]
Survival = Annotated[bool | None, Option("--survival/--direct", help="The copula's orientation.")]
Measures = Annotated[list[str] | None, Option("--measure", metavar="LABEL", help='Such as "ES 0.99"; repeatable.')]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Jobs = Annotated[int, Option(metavar="N", help="Workers; -1 uses every core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the workers of a dask scheduler.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The table's decimal mark, where it is ambiguous.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The table's code page, such as cp1250.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")]


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context, version: Annotated[bool, Option("--version", help="Show the version.")] = False
) -> None:
    """Risk measures and their bounds for sums of risks under generalized FGM copulas.

    Exit status: 0 done, 1 simulation and exact results disagree, 2 bad input or a limit.
    """
    if version or context.invoked_subcommand is None:
        print(f"gfgm-sim {__version__}" if version else context.get_help())
        raise typer.Exit


@app.command()
def example() -> None:
    """Print a portfolio file to start from."""
    print(resources.files("gfgm_sim").joinpath("example.toml").read_text(encoding="utf-8"), end="")


@app.command()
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
    from gfgm_sim.analysis.run import analyse
    from gfgm_sim.files.options import load_problem
    from gfgm_sim.files.tables import Dialect
    from gfgm_sim.report.as_json import analysis_json
    from gfgm_sim.report.terminal import show_analysis
    from gfgm_sim.storage.staging import make_folder, spare_inputs

    with _noted_warnings() as notes:
        changes: dict[str, Any] = {"p": p, "law": law, "survival": survival, "draws": draws, "seed": seed}
        changes |= {"method": method, "time_limit": time_limit, "rtol": rtol}
        problem = load_problem(file, columns, Dialect(decimal, encoding, sheet), measure, changes)
        if out:
            from gfgm_sim.report.outputs import FILES, Origin, write_outputs

            spare_inputs((out / name for name in FILES), [file, *problem.files])
            make_folder(out)
        with _workers(jobs, scheduler) as n_jobs:
            analysis = analyse(problem, n_jobs)
        analysis.warnings = notes
        if out:
            chosen_seed = [] if seed is not None else ["--seed", str(analysis.results.attrs["seed"])]
            write_outputs(analysis, Origin(file, shlex.join(["gfgm-sim", *context.obj, *chosen_seed])), out)
    if as_json:
        print(analysis_json(analysis))
    else:
        show_analysis(analysis, *([f"The report is {out / 'report.html'}."] if out else []))
    raise typer.Exit(0 if analysis.results["passed"] else 1)


@app.command()
def fit(
    file: Annotated[Path, Argument(help="A table of joint losses (CSV, TSV, xlsx, Parquet).")],
    columns: Columns = None,
    p: P = None,
    survival: Survival = None,
    family: Annotated[str, Option(metavar="NAME", help="dense, exchangeable or few-atoms.")] = "auto",
    measure: Measures = None,
    as_json: Json = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="The portfolio file to write.")] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Fit the dependence to joint losses, and write a portfolio file.

    Without --p and --survival/--direct, those are estimated too.
    """
    from gfgm_sim.files import fitted_file, loss_tables, options, settings, tables
    from gfgm_sim.fitting.fit import fit
    from gfgm_sim.report import as_json as json_forms
    from gfgm_sim.report import layout, terminal
    from gfgm_sim.storage import staging as storage

    dialect, path = tables.Dialect(decimal, encoding, sheet), fitted_file.fitted_path(file, out)
    with _noted_warnings() as notes:
        data = loss_tables.columns(file, options.column_names(file, columns, dialect), dialect)
        storage.spare_inputs([path], [file])
        storage.make_folder(path.parent)
        shares = p and [settings.to_number(share) for share in p.split(",")] * (1 if "," in p else len(data))
        found = fit(data, shares, survival, family=family, measures=measure or ["VaR 0.99", "ES 0.99"])
    fitted_file.write_fitted(found, file, dialect, path)
    if as_json:
        print(json_forms.fit_json(found, notes, path))
    else:
        terminal.show(*layout.fit_summary(found), f"Wrote {path}, which gfgm-sim run takes.")


@app.command()
def grid(
    file: Annotated[Path, Argument(help="An experiment file (TOML).")],
    out: Annotated[Path, Option(metavar="DIR", help="A folder for the results; a run resumes from it.")],
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Run an experiment over a grid of settings."""
    from gfgm_sim.grid.experiment import run_experiment
    from gfgm_sim.report.layout import grid_summary
    from gfgm_sim.report.spreadsheet import write_csv
    from gfgm_sim.report.terminal import show
    from gfgm_sim.storage.netcdf import write_netcdf
    from gfgm_sim.storage.staging import staged

    with _noted_warnings(), _workers(jobs, scheduler) as n_jobs:
        results = run_experiment(file, out / "store", n_jobs)
    with staged(out) as scratch:
        write_netcdf(results, scratch / "results.nc")
        order = [*results["failed"].dims, "measure"]
        write_csv(results.drop_vars("passed").to_dataframe(order).reset_index(), scratch / "results.csv")
    show(*grid_summary(results), f"The results are in {out / 'results.nc'} and {out / 'results.csv'}.")
    raise typer.Exit(1 if not results["passed"] else 2 if results["failed"].any() else 0)


@contextmanager
def _workers(jobs: int, scheduler: str | None) -> Iterator[int]:
    from gfgm_sim.support.parallel import cluster

    with cluster(scheduler) if scheduler else nullcontext():
        yield -1 if scheduler else jobs


@contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """Collect the model's warnings, each once, and print them on standard error as they come."""
    notes: list[str] = []

    def note(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            print(f"warning: {printable(message)}", file=sys.stderr)
            if issubclass(category, ModelWarning):
                notes.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = note
        yield notes


def launch() -> None:
    """The entry point. Importing SciPy, xarray and numba makes millions of objects and hardly any garbage."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    main()


def main(arguments: list[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    usage_error: Any = typer.BadParameter.__base__
    try:
        status = app(arguments, prog_name="gfgm-sim", standalone_mode=False, obj=arguments)
    except usage_error as error:
        status = _refuse(error.format_message())
    except (InputError, LimitError) as error:
        status = _refuse(str(error))
    except OSError as error:
        status = _refuse(str(error).removeprefix(f"[Errno {error.errno}] "))
    except MemoryError:
        status = _refuse("the machine ran out of memory")
    except (typer.Abort, KeyboardInterrupt):
        status = 130
    sys.exit(status or 0)


def _refuse(message: str) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return 2
