"""What a cell does beside returning: the files that it reads, and the warnings that it gives."""

import hashlib
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from gfgm_sim.errors import ModelWarning
from gfgm_sim.grid.code import is_installed

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/usr/lib/", "/usr/share/")
_CODE_AND_CACHES = (".py", ".pyc", ".nbi", ".nbc")


class _Opened(NamedTuple):
    read: dict[str, str]
    written: set[str]


_opened: ContextVar[_Opened | None] = ContextVar("opened", default=None)
_listening = threading.Lock()


def _stop_listening() -> None:
    """A cell may run a grid of its own, whose workers are copies. They listen for themselves."""
    global _listening
    _listening = threading.Lock()


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_stop_listening)


def file_digest(path: str) -> str:
    """A digest of a file's bytes; empty where there is no such file."""
    token = _opened.set(None)
    try:
        if not Path(path).is_file():
            return ""
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ""
    finally:
        _opened.reset(token)


@contextmanager
def files_read() -> Iterator[dict[str, str]]:
    """The digests of the user's files that this thread reads in the block, apart from those that it also writes."""
    _install_hook()
    opened = _Opened({}, set())
    token = _opened.set(opened)
    try:
        yield opened.read
    finally:
        _opened.reset(token)
        for path in opened.written:
            opened.read.pop(path, None)


@cache
def _install_hook() -> None:
    sys.addaudithook(_note_open)


def _note_open(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (opened := _opened.get()) is None:
        return
    file, _, flags = arguments
    if isinstance(file, int):
        return
    path = os.fsdecode(file)
    if is_installed(path) or path.startswith(_SYSTEM_FOLDERS) or path.endswith(_CODE_AND_CACHES):
        return
    if flags & (os.O_WRONLY | os.O_RDWR):
        opened.written.add(path)
    elif path not in opened.read:
        opened.read[path] = file_digest(path)


@contextmanager
def model_warnings() -> Iterator[list[str]]:
    """Hold back the model's warnings, which would be lost in a worker and on resuming.

    Python has one set of filters for all threads. So one cell at a time listens, and hears its neighbours too.
    """
    notes: list[str] = []
    if not _listening.acquire(blocking=False):
        yield notes
        return
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, ModelWarning):
            show(message, category, *place, **more)
        elif str(message) not in notes:
            notes.append(str(message))

    try:
        with warnings.catch_warnings(action="always", category=ModelWarning):
            warnings.showwarning = note
            yield notes
    finally:
        _listening.release()
