"""What every command needs while it runs: its workers, its warnings and its exit status."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from gfgm_sim.errors import diverted_warnings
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


def warning_line(message: object, *_: object) -> str:
    return f"warning: {printable(message)}\n"


def printed_warnings() -> AbstractContextManager[None]:
    """Print each of the model's warnings once, as a line on standard error."""

    @cache
    def print_once(message: str) -> None:
        print(warning_line(message), end="", file=sys.stderr)

    return diverted_warnings(print_once)
