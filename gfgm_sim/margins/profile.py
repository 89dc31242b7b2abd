"""What the engines compute about a margin, once."""

from typing import TYPE_CHECKING

from gfgm_sim.support.numerics import Interval
from gfgm_sim.support.types import FloatArray

if TYPE_CHECKING:
    from gfgm_sim.margins.base import Estimate, Margin, Moments


class Profile:
    def __init__(self, margin: "Margin") -> None:
        self._margin = margin

    @property
    def median(self) -> float:
        return self._margin._median

    @property
    def spread(self) -> float:
        return self._margin._spread

    @property
    def central(self) -> FloatArray:
        return self._margin._central

    @property
    def rarity(self) -> int:
        """How many of the central intervals are a single point."""
        return int((self.central[1] <= self.central[0]).sum())

    @property
    def reach(self) -> Interval:
        return Interval(*self._margin._reach)

    @property
    def knots(self) -> FloatArray:
        return self._margin._knots

    def stop_loss(self, t: float) -> "Moments":
        return self._margin._stop_loss(t)

    def cumulant(self, gamma: float) -> "Estimate":
        return self._margin._cumulant(gamma)
