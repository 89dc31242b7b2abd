"""Work on several threads, processes or machines, mostly through joblib."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar

import joblib
from joblib.parallel import SequentialBackend, get_active_backend

from gfgm_sim.errors import InputError
from gfgm_sim.support import forking

Item = TypeVar("Item")
Result = TypeVar("Result")

_crews = threading.local()
_TASKS_ON_OFFER = 1024
"""How many tasks a dask scheduler holds at a time, so that workers that join later find some."""
_MOST_JOBS = 4096
"""More workers than this are taken for a slip, such as the number of draws in the wrong place."""
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60
"""A cluster's workers may still be starting."""
_SECONDS_TO_HAND_OVER = 1e-4
"""Lets joblib's own thread note the last result, so that collecting it does not wait for the next look."""


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or not 0 < abs(int(n_jobs)) <= _MOST_JOBS):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r:.60}")
    return None if n_jobs is None else int(n_jobs)


def in_order(function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> Iterator[Result]:
    """Map on threads, or on the backend that ``joblib.parallel_config`` has set."""
    if n_jobs == 1:  # Inside a cluster's worker, joblib would send even this back to the scheduler.
        return map(function, items)
    run = _parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
    return run(map(joblib.delayed(function), items))


def as_finished(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    n_jobs: int | None,
    warm_up: Callable[[], object] | None = None,
) -> Iterator[Result]:
    """Map on processes, or on the backend that ``joblib.parallel_config`` has set, in any order.

    Where the workers are copies of this process, it first calls ``warm_up``, to load what each would otherwise load.
    """
    if items and _has_default_backend() and workers(n_jobs) > 1:
        _dismiss_crews()
        if forking.is_safe():
            if warm_up:
                warm_up()
            return forking.as_finished(function, items, min(workers(n_jobs), len(items)))
    return _parallel(n_jobs, return_as="generator_unordered")(map(joblib.delayed(function), items))


def _has_default_backend() -> bool:
    """Only a backend that nobody has chosen gives way to a preference."""
    (usual, _), (preferred, _) = get_active_backend(), get_active_backend(prefer="threads")
    return type(usual) is not type(preferred)


def _parallel(n_jobs: int | None, **options: Any) -> joblib.Parallel:
    backend, configured_jobs = get_active_backend()
    if hasattr(backend, "client"):
        options |= {"backend": _open_to_newcomers(backend), "pre_dispatch": _TASKS_ON_OFFER}
    elif not backend.supports_return_generator and not isinstance(backend, SequentialBackend):
        options["backend"] = "loky"  # "multiprocessing" hands back nothing until all is done. Loky has processes too.
    if "backend" in options and n_jobs is None:
        n_jobs = configured_jobs
    # By default joblib maps large arrays into the workers' memory, read-only.
    return joblib.Parallel(n_jobs, max_nbytes=None, **options)


def _open_to_newcomers(backend: Any) -> Any:
    """joblib counts a dask cluster's threads once, and where it finds one it runs everything in this process."""

    class Growing(type(backend)):  # type: ignore[misc]
        def effective_n_jobs(self, n_jobs: int | None) -> int:
            return max(2, super().effective_n_jobs(n_jobs))

    patience = backend.wait_for_workers_timeout
    growing = Growing(client=backend.client, wait_for_workers_timeout=patience, **backend.submit_kwargs)
    growing.data_futures = backend.data_futures
    return growing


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
            _exhaust(queue)  # After a failure, the others stop too.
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
        time.sleep(_SECONDS_TO_HAND_OVER)
        _exhaust(results)  # Raises what went wrong on another thread.


def _exhaust(items: Iterable[object]) -> None:
    deque(items, maxlen=0)


def _crew(size: int) -> joblib.Parallel:
    """Threads that stay for this thread's next call, since starting them takes as long as a million draws."""
    crews, key = vars(_crews), f"{size} in process {os.getpid()}"
    if key not in crews:
        crews[key] = joblib.Parallel(size, backend="threading", return_as="generator").__enter__()
    return crews[key]


def _dismiss_crews() -> None:
    """End the threads that wait for this thread's next call."""
    crews = vars(_crews)
    for key in [key for key in crews if key.endswith(f" process {os.getpid()}")]:
        crews.pop(key).__exit__(None, None, None)


@contextmanager
def cluster(address: str) -> Iterator[None]:
    """Within this block, ``run_grid`` and ``simulate`` with ``n_jobs=-1`` run on a dask scheduler's workers."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs the extra 'cluster': in a clone, pip install '.[cluster]'") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a dask scheduler at {address}: {error}") from None
    with client, joblib.parallel_config("dask", wait_for_workers_timeout=_SECONDS_FOR_A_WORKER):
        yield


def workers(n_jobs: int | None) -> int:
    """How many workers ``n_jobs`` stands for."""
    return 1 if n_jobs == 1 else joblib.effective_n_jobs(n_jobs)
