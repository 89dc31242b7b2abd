"""Work on several threads, processes or machines, through joblib."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar

import joblib

from gfgm_sim.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_crews = threading.local()


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or not 0 < abs(int(n_jobs)) <= 4096):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r:.60}")
    return None if n_jobs is None else int(n_jobs)


def in_order(function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> Iterator[Result]:
    """Map on threads, or on the backend that ``joblib.parallel_config`` has set."""
    if n_jobs == 1:  # Inside a cluster's worker, joblib would send even this back to the scheduler.
        return map(function, items)
    run = joblib.Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
    return run(map(joblib.delayed(function), items))


def share_out(jobs: Sequence[Callable[[], None]], n_jobs: int | None) -> None:
    """Run jobs that write to shared memory, on threads that each take the next one.

    joblib looks for finished tasks only every 10 ms, which is a good part of a typical draw. So the calling
    thread works too, and turns to joblib only when the others have signalled that they are done.
    """
    queue, finished = iter(list(jobs)), threading.Semaphore(0)

    def work() -> None:
        try:
            for job in queue:
                job()
        finally:
            deque(queue, maxlen=0)  # After a failure, the others stop too.
            finished.release()

    helpers = min(workers(n_jobs), len(jobs)) - 1
    if helpers < 1:
        return work()
    results = _crew(workers(n_jobs))([joblib.delayed(work)() for _ in range(helpers)])
    try:
        return work()
    finally:
        for _ in range(helpers + 1):
            finished.acquire()
        time.sleep(1e-4)  # Lets joblib's own thread note the last result.
        deque(results)


def _crew(size: int) -> joblib.Parallel:
    """Threads that stay for this thread's next call, since starting them takes as long as a million draws."""
    crews, key = vars(_crews), f"{size} in process {os.getpid()}"
    if key not in crews:
        crews[key] = joblib.Parallel(size, backend="threading", return_as="generator").__enter__()
    return crews[key]


@contextmanager
def cluster(address: str) -> Iterator[None]:
    """Within this block, ``run_grid`` and ``simulate`` with ``n_jobs=-1`` run on a dask scheduler's workers."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs the extra 'cluster': in a clone, pip install '.[cluster]'") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a dask scheduler at {address}: {error}") from None
    with client, joblib.parallel_config("dask", wait_for_workers_timeout=60):
        yield


def workers(n_jobs: int | None) -> int:
    return 1 if n_jobs == 1 else joblib.effective_n_jobs(n_jobs)
