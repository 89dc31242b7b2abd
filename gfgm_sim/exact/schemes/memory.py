"""What several calls on one book would each compute, kept for as long as the book's risks live.

Nothing kept depends on the law of the indicators, so it serves a book's VaR, its bounds and its other laws alike.
"""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from gfgm_sim.margins.risks import Risks

T = TypeVar("T")

_BYTES_OF_A_BOOK = 2**24
"""In one memory. Many books may be alive at once."""
_BYTES_OF_A_KIND = 2**17
"""On top of that: room for the few lattices of one evaluation, which took as much while it ran."""
_MOST_BYTES = 2**30
_MOST_ENTRIES = 32
"""For one book in one memory, however small they are."""


class Memory(Generic[T]):
    """The latest values for each book. A value must not refer to the risks, or they would never be freed."""

    def __init__(self, nbytes_of: Callable[[T], int]) -> None:
        self._nbytes_of = nbytes_of
        self._by_book: WeakKeyDictionary[Risks, dict[Hashable, T]] = WeakKeyDictionary()
        self._lock = Lock()

    def recall(self, risks: Risks, key: Hashable, make: Callable[[], T]) -> T:
        """The value that was kept under this key, or else a new one. Callers must not change it."""
        with self._lock:
            kept = self._by_book.setdefault(risks, {})
            if key in kept:
                kept[key] = kept.pop(key)  # It is now the latest.
                return kept[key]
        value = make()
        room = min(_BYTES_OF_A_BOOK + _BYTES_OF_A_KIND * len(risks.kinds), _MOST_BYTES)
        if self._nbytes_of(value) <= room:
            with self._lock:
                kept[key] = value
                while len(kept) > _MOST_ENTRIES or sum(map(self._nbytes_of, kept.values())) > room:
                    oldest = next(iter(kept))
                    del kept[oldest]
        return value
