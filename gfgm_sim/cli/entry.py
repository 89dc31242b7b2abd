"""The program itself: its commands, and how a refusal becomes one line and an exit status."""

import atexit
import gc
import sys
import warnings
from typing import Annotated, Any

import typer
from typer import Option

from gfgm_sim.cli.example import example
from gfgm_sim.cli.fit import fit
from gfgm_sim.cli.grid import grid
from gfgm_sim.cli.run import run
from gfgm_sim.cli.running import BAD_INPUT, DONE, INTERRUPTED, warning_line
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.support.formats import printable
from gfgm_sim.version import __version__

_OBJECTS_PER_COLLECTION = 500_000
"""Importing SciPy, xarray and numba makes millions of objects and hardly any garbage."""

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (example, run, fit, grid):
    app.command()(command)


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


def launch() -> None:
    """The entry point of the installed program."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    warnings.formatwarning = warning_line  # type: ignore[assignment]  # For the libraries' warnings.
    main()


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    usage_error: Any = typer.BadParameter.__base__  # Typer does not export the base of its errors.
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
        status = INTERRUPTED
    sys.exit(status or DONE)


def _refuse(message: str) -> int:
    print(f"error: {printable(message)}", file=sys.stderr)
    return BAD_INPUT
