"""Workers that are copies of this process. They start at once, where a fresh Python imports for seconds.

A copy has only the thread that made it, and shares the original's connections. So a process is copied only where it has
neither other threads nor connections, and only on Linux, which can list both.
"""

import ctypes
import gc
import io
import multiprocessing
import os
import signal
import stat
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar

import joblib
import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREADS, _OPEN_FILES = Path("/proc/self/task"), Path("/proc/self/fd")
_HARMLESS_THREADS = {"jemalloc_bg_thd"}
"""That of Arrow's allocator, which pandas loads, and which works on in a copy."""
_SECONDS_TO_END = 0.02
"""A thread whose work is done may still be ending."""
_STANDARD_STREAMS = 3
_PR_SET_PDEATHSIG = 1
"""Asks Linux for a signal when the parent dies."""

_BUFFERED_WRITERS = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)


class _Job(NamedTuple):
    function: Callable[[Any], Any]
    items: Sequence[Any]
    outputs: list[IO[Any]]
    """The files that were open for writing when the workers started."""


_job: _Job
"""In a worker."""


def is_safe() -> bool:
    """Whether a copy of this process would work as it does."""
    if sys.platform != "linux":
        return False
    if multiprocessing.current_process().daemon:  # As a worker of a pool is. It may have no children.
        return False
    if threading.active_count() > 1:
        time.sleep(_SECONDS_TO_END)
    try:
        if threading.active_count() > 1 or any(file.is_socket() for file in _open_files()):
            return False
        threads = [name for name in _threads_that_outlast_a_fork() if name not in _HARMLESS_THREADS]
        return len(threads) == 1
    except OSError:  # There is no /proc, or no memory for a copy.
        return False


def _open_files() -> list[Path]:
    return [file for file in _OPEN_FILES.iterdir() if int(file.name) >= _STANDARD_STREAMS]


def _threads_that_outlast_a_fork() -> list[str]:
    """Their names. A library that is ready for a fork, as OpenBLAS is, ends its threads when one comes."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Python's own count of the threads.
        child = os.fork()
    if child == 0:
        os._exit(0)
    os.waitpid(child, 0)
    return [(thread / "comm").read_text().strip() for thread in _THREADS.iterdir()]


def as_finished(function: Callable[[Item], Result], items: Sequence[Item], workers: int) -> Iterator[Result]:
    """Map on copies of this process, in any order. They end with the loop over the results, however that ends."""
    job = _Job(function, items, _outputs())
    _flush(job.outputs)  # Each copy would write again what waits in a buffer.
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (job,))
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            tasks = [pool.submit(_work_on, 0)]  # This starts all workers.
        own = set(multiprocessing.active_children()) - others
        try:
            tasks += [pool.submit(_work_on, k) for k in range(1, len(items))]
            for task in as_completed(tasks):
                yield task.result()
        except BaseException:
            for worker in own:
                worker.kill()
            raise
    finally:
        pool.shutdown()


def _outputs() -> list[IO[Any]]:
    """Python keeps no list of its files, so they are sought among all objects, but only if there is one to find."""
    if not any(_is_written(file) for file in filter(Path.is_file, _open_files())):
        return []
    return [each for each in gc.get_objects() if type(each) in _BUFFERED_WRITERS]


def _is_written(file: Path) -> bool:
    """The link to an open file has the permissions with which it was opened."""
    return bool(file.lstat().st_mode & stat.S_IWUSR)


def _flush(outputs: list[IO[Any]]) -> None:
    for output in outputs:
        with suppress(OSError, ValueError):  # It is closed, or its owner will meet the same error.
            if output.writable():
                output.flush()


def _start_worker(job: _Job) -> None:
    global _job
    _job = job
    _end_with_parent()
    _open_files_anew()
    np.random.seed()  # noqa: NPY002 - Code that uses NumPy's global generator must not get one sample in every worker.
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # For libraries that are yet to be loaded.
    # As in joblib's own workers. Its processes idle for minutes, and a worker cannot end before its children.
    joblib.parallel_config("threading")


def _end_with_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C then prints no traceback from each worker.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    parent = multiprocessing.parent_process()
    if parent and parent.pid != os.getppid():  # It died before that request.
        os._exit(1)


def _open_files_anew() -> None:
    """A copy would share its place in each file that it reads with all the others, and hold the file's lock."""
    import fcntl

    for file in filter(Path.is_file, _open_files()):
        inherited = int(file.name)
        flags = fcntl.fcntl(inherited, fcntl.F_GETFL) & (os.O_ACCMODE | os.O_APPEND)
        if flags & os.O_WRONLY:  # A log, to which all add in turn.
            continue
        with suppress(OSError):  # It may no longer be ours to open.
            own = os.open(file, flags)
            os.lseek(own, os.lseek(inherited, 0, os.SEEK_CUR), os.SEEK_SET)
            os.dup2(own, inherited, inheritable=False)
            os.close(own)


def _work_on(k: int) -> Any:
    try:
        return joblib.wrap_non_picklable_objects(_job.function(_job.items[k]), keep_wrapper=False)
    finally:
        _flush(_job.outputs)  # A worker ends without doing so.
