"""The time that a search may take."""

import math
import time
from collections.abc import Callable


class Budget:
    """A clock that starts when it is made. ``report`` is told the seconds that have passed whenever it is read."""

    def __init__(self, seconds: float, report: Callable[[float], None] = lambda elapsed: None) -> None:
        self._start = time.monotonic()
        self._seconds = seconds
        self._report = report
        self.whole: Budget | None = None
        """The budget that this is a part of."""
        self.ran_out = False
        """Whether a search has found this budget, or a part of it, spent."""

    @property
    def spent(self) -> bool:
        elapsed = time.monotonic() - self._start
        self._report(elapsed)
        is_spent = elapsed >= self._seconds
        budget = self if is_spent else None
        while budget:
            budget.ran_out, budget = True, budget.whole
        return is_spent

    def part(self, share: float, report: Callable[[float], None] | None = None) -> "Budget":
        """A budget that ends when this share of the time now left has passed. It may have a report of its own."""
        elapsed = time.monotonic() - self._start
        part = Budget(share * (self._seconds - elapsed), report or (lambda more: self._report(elapsed + more)))
        part.whole = self
        return part


UNLIMITED = Budget(math.inf)
