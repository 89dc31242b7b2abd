"""What every command needs while it runs: its workers, its warnings and its exit status."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gfgm_sim.errors import ModelWarning
from gfgm_sim.support.formats import printable

DONE = 0
DISAGREEMENT = 1
BAD_INPUT = 2
INTERRUPTED = 130

_ALL_WORKERS = -1


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[int]:
    """Yield ``n_jobs``: this machine's ``jobs``, or all the workers of a scheduler."""
    if not scheduler:
        yield jobs
        return
    from gfgm_sim.support.parallel import cluster

    with cluster(scheduler):
        yield _ALL_WORKERS


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print each warning once, as a line on standard error."""
    printed: set[str] = set()

    def print_once(message: Warning | str, *_: object) -> None:
        if str(message) not in printed:
            printed.add(str(message))
            print(f"warning: {printable(message)}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=ModelWarning):
        warnings.showwarning = print_once  # type: ignore[assignment]
        yield
