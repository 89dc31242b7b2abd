"""Work on several threads, processes or machines, mostly through joblib."""

from __future__ import annotations

import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from numbers import Integral
from typing import Any, TypeVar

import joblib
from joblib.parallel import LokyBackend, SequentialBackend, get_active_backend

from gfgm_sim.errors import InputError, ignored_warnings, warn

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_ON_OFFER = 1024
"""How many tasks a dask scheduler holds at a time, so that workers that join later find some."""
_MOST_JOBS = 4096
"""More workers than this are taken for a slip, such as the number of draws in the wrong place."""
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60
"""A cluster's workers may still be starting."""
_SECONDS_AS_AN_ORPHAN = 0.5


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or not 0 < abs(int(n_jobs)) <= _MOST_JOBS):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r:.60}")
    return None if n_jobs is None else int(n_jobs)


def in_order(function: Callable[[Item], Result], items: Iterable[Item], n_jobs: int | None) -> Iterator[Result]:
    """Map on threads, or on the backend that ``joblib.parallel_config`` has set."""
    if n_jobs == 1:  # Inside a cluster's worker, joblib would send even this back to the scheduler.
        return map(function, items)
    run = _parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
    return _ending_quietly(run(map(joblib.delayed(function), items)))


def as_finished(function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None) -> Iterator[Result]:
    """Map on processes, or on the backend that ``joblib.parallel_config`` has set, in any order."""
    backend, configured_jobs = get_active_backend()
    has_processes = isinstance(backend, LokyBackend) and workers(n_jobs or configured_jobs) > 1
    if not items or (has_processes and not _can_be_sent((function, items))):
        return map(function, items)
    run = _parallel(n_jobs, return_as="generator_unordered", initializer=_end_with, initargs=(os.getpid(),))
    return _ending_quietly(run(map(joblib.delayed(function), items)))


def _can_be_sent(work: object) -> bool:
    try:
        pickle.dumps(joblib.wrap_non_picklable_objects(work))
    except Exception as error:  # Pickling a stranger's object runs its code, which may raise anything.
        warn(f"the work cannot be sent to other processes ({error}), so it is done in this one")
        return False
    return True


def _end_with(parent: int) -> None:
    """Run in each new worker, which would otherwise outlive a parent that is killed by minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_AS_AN_ORPHAN)
        os._exit(1)

    if os.name == "posix":  # Elsewhere an orphan keeps its parent's id, and a launcher may stand between the two.
        threading.Thread(target=watch, daemon=True).start()


def _ending_quietly(results: Generator[Result, None, None]) -> Iterator[Result]:
    """A loop that ends early, as on Ctrl-C, stops the workers. joblib's warning about their unused work is noise."""
    try:
        for result in results:  # noqa: UP028 - ``yield from`` would close them before the warning is ignored.
            yield result
    finally:
        with ignored_warnings(UserWarning):
            results.close()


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
    """Run jobs that write to shared memory, on threads that each take the next one. No thread outlives the call.

    joblib looks for finished tasks only every 10 ms, which is a good part of a typical draw.
    """
    queue = iter(list(jobs))

    def work() -> None:
        try:
            for job in queue:
                job()
        finally:
            deque(queue, maxlen=0)  # After a failure or an interrupt, the others stop too.

    helpers = min(workers(n_jobs), len(jobs)) - 1
    if helpers < 1:
        return work()
    with ThreadPoolExecutor(helpers) as pool:
        shares = [pool.submit(copy_context().run, work) for _ in range(helpers)]
        work()
    for share in shares:
        share.result()  # Raises what went wrong on that thread.
    return None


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
