"""The time that a search may take."""

import time
from collections.abc import Callable


class Budget:
    def __init__(self, seconds: float, report: Callable[[float], None] = lambda elapsed: None) -> None:
        self._start, self._seconds, self._report = time.monotonic(), seconds, report

    @property
    def spent(self) -> bool:
        elapsed = time.monotonic() - self._start
        self._report(elapsed)
        return elapsed >= self._seconds

    def part(self, share: float) -> "Budget":
        """A budget that ends when this share of the time now left has passed."""
        elapsed = time.monotonic() - self._start
        return Budget(share * (self._seconds - elapsed), lambda more: self._report(elapsed + more))
