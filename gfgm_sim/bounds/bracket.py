"""The state of a search at one end."""

from collections.abc import Callable
from functools import lru_cache

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.end import End

_LAWS_KEPT = 16
"""A search comes back to the same few again and again."""


class Bracket:
    """The best ``law`` so far, its ``value``, and the ``limit`` that no law passes."""

    def __init__(self, end: End, measure: Callable[[Law], float], law: Law, limit: float) -> None:
        self.end = end
        self.measure = lru_cache(_LAWS_KEPT)(measure)
        self.law = law
        self.value = self.measure(law)
        self.limit = limit

    def offer(self, law: Law | None) -> bool:
        """Keep the law if it is better, and say whether it was."""
        if law is None:
            return False
        value = self.measure(law)
        if not self.end.passes(value, self.value):
            return False
        self.law, self.value = law, value
        return True

    def prove(self, limit: float) -> None:
        """Keep the limit if it is tighter."""
        self.limit = self.end.inner(self.limit, limit)

    @property
    def gap(self) -> float:
        return self.end.distance(inner=self.value, outer=self.limit)
