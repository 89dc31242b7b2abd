"""The risks in the order in which a policy decides them, and their losses in whole steps of a lattice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.numerics.types import FloatArray, IntArray

_SCORE_PER_RISK = 8
"""With coarser scores, a policy gains from their rounding. Finer ones only take longer."""
_LONGEST_JUMP = 2.0**53
"""In steps, so that it fits an integer. A longer one passes the top of any lattice all the same."""


class Jumps(NamedTuple):
    """Losses on a lattice that runs from 0 to ``top``."""

    top: float
    intervals: int
    lengths: IntArray
    """In steps, by stage and jump."""
    masses: FloatArray
    """By stage, state and jump."""

    @property
    def step(self) -> float:
        return self.top / self.intervals


@dataclass(frozen=True)
class Stages:
    """A row for each risk, the one with the largest loss first. State 0 is the low state, and 1 the high one."""

    floor: float
    """The least total. The ``heights`` count from each risk's least value."""
    heights: FloatArray
    masses: FloatArray
    high_chances: FloatArray
    scores: IntArray
    """What the high state spends: whole numbers, about in proportion to what it adds to the mean."""

    @classmethod
    def of(cls, risks: TwoStateRisks, listed: Listed) -> "Stages":
        largest_first = np.argsort(-listed.heights[risks.kind_of, -1], kind="stable")
        rows = risks.kind_of[largest_first]
        low_then_high = [1 - risks.high_state, risks.high_state]
        gaps = np.abs(risks.gaps.value[largest_first])
        return cls(
            floor=float(risks.support.low),
            heights=listed.heights[rows],
            masses=listed.masses[rows][:, low_then_high],
            high_chances=listed.weights[rows, risks.high_state],
            scores=np.round(_SCORE_PER_RISK * gaps / (gaps.mean() or 1)).clip(min=1).astype(int),
        )

    @property
    def mean_score(self) -> float:
        """The same under every law."""
        return float(self.scores @ self.high_chances)

    def rounded(self, top: float, intervals: int, rounding: Callable[[FloatArray], FloatArray]) -> Jumps:
        """With every loss rounded the same way, so that the total errs to one side."""
        lengths = rounding(self._in_steps(top / intervals))
        return Jumps(top, intervals, lengths.astype(np.int64), np.ascontiguousarray(self.masses))

    def spread(self, top: float, intervals: int) -> Jumps:
        """With each loss shared between its two neighbours. Few intervals give good multipliers, but prove nothing."""
        parts, below = np.modf(self._in_steps(top / intervals))
        to_above = self.masses * parts[:, None]
        lengths = np.hstack([below, below + 1])
        return Jumps(top, intervals, lengths.astype(np.int64), np.dstack([self.masses - to_above, to_above]))

    def _in_steps(self, step: float) -> FloatArray:
        return (self.heights / step).clip(max=_LONGEST_JUMP)
