"""A cache with a budget of memory, for values that are too large for ``functools.lru_cache`` to count by number."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, Protocol, TypeVar

_MOST_ENTRIES = 64
"""However small they are."""


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Sized)


class Cache:
    """The values that were used last, up to so many bytes in all. A copy or a pickle of it starts empty."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes, self._lock = most_bytes, Lock()
        self._kept: dict[Hashable, Any] = {}

    def recall(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value that was kept under this key, or else a new one. Callers must not change it."""
        with self._lock:
            value: T | None = self._kept.pop(key, None)
        if value is None:
            value = make()
        if value.nbytes <= self._most_bytes:
            with self._lock:
                self._kept[key] = value
                while len(self._kept) > _MOST_ENTRIES or self._bytes() > self._most_bytes:
                    del self._kept[next(iter(self._kept))]
        return value

    def _bytes(self) -> int:
        return sum(value.nbytes for value in self._kept.values())

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Cache, (self._most_bytes,)
