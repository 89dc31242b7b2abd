"""What a cell does beside returning: the files that it reads, and the warnings that it gives."""

import hashlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from gfgm_sim.errors import ModelWarning, warnings_left_to_python
from gfgm_sim.grid.identity.code import is_installed
from gfgm_sim.support.shared import SharedSetting

_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/usr/lib/", "/usr/share/")
_CODE_AND_CACHES = (".py", ".pyc", ".nbi", ".nbc")


class _Opened(NamedTuple):
    read: dict[str, str]
    written: set[str]


_opened: ContextVar[_Opened | None] = ContextVar("opened", default=None)
_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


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
    """Hold back this thread's model warnings, which would be lost in a worker and on resuming.

    They are taken where Python would show them, so a cell may still ignore, record or raise them, or give its own.
    """
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        with _display_by_thread(), warnings_left_to_python():
            yield notes
    finally:
        _notes.reset(token)


@SharedSetting
@contextmanager
def _display_by_thread() -> Iterator[None]:
    show = warnings.showwarning

    def note_or_show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        notes = _notes.get()
        if notes is None or not issubclass(category, ModelWarning):
            show(message, category, *place, **more)
        elif str(message) not in notes:
            notes.append(str(message))

    warnings.showwarning = note_or_show
    try:
        yield
    finally:
        warnings.showwarning = show
