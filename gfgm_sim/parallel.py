"""Work on several threads, processes or machines, through joblib."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any, TypeVar

import joblib

from gfgm_sim.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0 or n_jobs > 4096):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r:.60}")
    return None if n_jobs is None else int(n_jobs)


def in_order(function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> Iterator[Result]:
    """Map on threads, or on the backend that ``joblib.parallel_config`` has set."""
    run = joblib.Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
    return run(map(joblib.delayed(function), items))


def share_out(function: Callable[[Item], None], items: Sequence[Item], n_jobs: int | None) -> None:
    """Call a function that writes to shared memory on every item, on threads."""
    joblib.Parallel(n_jobs, require="sharedmem")(map(joblib.delayed(function), items))
