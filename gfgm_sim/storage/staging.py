"""Writing files so that a failure leaves earlier ones whole."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from gfgm_sim.errors import InputError

STAGING = ".unfinished-"
_LOCK = ".writing"
_SECONDS_TO_LOCK = 60
"""An empty scratch folder that is younger than this may be about to be locked."""


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be written to")


def spare_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that was read."""
    if both := {path.resolve() for path in outputs} & {path.resolve() for path in inputs}:
        raise InputError(f"{min(both).name} is an input, and the results would overwrite it; choose another --out")


@contextmanager
def staged(folder: Path, tidy: bool = True) -> Iterator[Path]:
    """Yield a scratch folder. Only if the block succeeds do its files replace their namesakes in ``folder``.

    With ``tidy``, the scratch folders of runs that were killed are removed first.
    """
    make_folder(folder)
    if tidy:
        _clear_abandoned(folder)
    try:
        with (
            tempfile.TemporaryDirectory(prefix=STAGING, dir=folder, ignore_cleanup_errors=True) as scratch,
            _removed_on_sigterm(scratch),
            FileLock(Path(scratch, _LOCK)),
        ):
            yield Path(scratch)
            _publish(_written(Path(scratch)), folder)
    except OSError as error:
        reason = f"cannot write to {folder}: {error.strerror or error}; earlier results there are whole"
        raise (OSError(error.errno, reason) if error.errno else OSError(reason)) from None
    except UnicodeEncodeError as error:
        raise InputError(
            f"cannot write to {folder}: no file can hold {error.object[error.start]!a} in a name"
        ) from None


@contextmanager
def _removed_on_sigterm(scratch: str) -> Iterator[None]:
    """SIGTERM ends Python without unwinding. Unless the program handles it, the folder goes first."""

    def remove_and_end(*_: object) -> None:
        shutil.rmtree(scratch, ignore_errors=True)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)

    may_handle = threading.current_thread() is threading.main_thread()
    if not may_handle or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    try:
        signal.signal(signal.SIGTERM, remove_and_end)
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _written(scratch: Path) -> list[Path]:
    return sorted(path for path in scratch.iterdir() if path.name != _LOCK)


def _publish(files: list[Path], folder: Path) -> None:
    for path in files:
        if (folder / path.name).is_dir():
            raise InputError(f"{folder / path.name}: is a folder, and a file of that name is to be written")
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    for path in files:
        path.replace(folder / path.name)


def _clear_abandoned(folder: Path) -> None:
    for scratch in folder.glob(f"{STAGING}*"):
        with suppress(OSError):  # Among them the lock's Timeout: that folder's run is alive.
            if _written(scratch) or time.time() - scratch.stat().st_mtime > _SECONDS_TO_LOCK:
                with FileLock(scratch / _LOCK, timeout=0):
                    pass
                shutil.rmtree(scratch)
