"""Settings of the whole process that several threads need at once."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from threading import Lock


class SharedSetting:
    """The first caller makes the setting, and the last to leave puts back what was there."""

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self._setting, self._lock, self._undo = setting, Lock(), ExitStack()
        self._holders: set[object] = set()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        holder = object()
        try:
            with self._lock:
                if not self._holders:
                    self._undo.enter_context(self._setting())
                self._holders.add(holder)
            yield
        finally:
            with self._lock:
                self._holders.discard(holder)
                if not self._holders:
                    self._undo.close()
