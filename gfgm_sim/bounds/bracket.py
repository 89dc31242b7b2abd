"""What is known of one end of a measure's range, and the loop that narrows it.

At the lower end ``limit <= true end <= value``, and at the upper end the reverse. Only ``offer`` moves the value, and
it evaluates the law itself, so a heuristic cannot make a bracket wrong. Only ``prove`` moves the limit, so a bracket is
as sound as the limits that it is given. Either may stop at any time.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.errors import LimitError
from gfgm_sim.model.results import MeasureEstimate

_LAWS_KEPT = 16
"""A search comes back to the same few again and again."""

Heuristic: TypeAlias = Callable[[], object]
"""Offers laws of the class to a bracket."""
Proof: TypeAlias = Callable[[], float]
"""Returns a limit that no law of the class passes."""


class Bracket:
    """The best ``law`` so far, its ``value`` under the ``measure``, and the tightest ``limit`` so far."""

    def __init__(self, end: End, measure: Callable[[Law], float], law: Law, limit: float | None = None) -> None:
        self.end = end
        self.measure = lru_cache(_LAWS_KEPT)(measure)
        self.law = law
        self.value = self.measure(law)
        self.limit = end.no_limit if limit is None else limit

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
    def width(self) -> float:
        return self.end.distance(inner=self.value, outer=self.limit)

    def narrow(
        self, budget: Budget, *, heuristics: Sequence[Heuristic] = (), proofs: Sequence[Proof] = (), gap: float = 0.0
    ) -> None:
        """Find laws, and then prove limits until the width is within ``gap``, for as long as there is time.

        The laws come first because a proof aims at the value. A step that is out of numerical reach is skipped.
        """
        for heuristic in heuristics:
            if not budget.spent:
                with suppress(LimitError):
                    heuristic()
        for proof in proofs:
            if self.width > gap and not budget.spent:
                with suppress(LimitError):
                    self.prove(proof())


class Attained(NamedTuple):
    """A finished bracket, whose value is an exact figure and whose limit allows for the estimated errors."""

    law: Law
    figure: MeasureEstimate
    limit: float
