"""What a scheme must be good for."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.numerics.arrays import Interval

_MEDIAN = Interval(0.5, 0.5)


@dataclass(frozen=True, kw_only=True)
class Question:
    """The stretch of the total's law that will be read, and how finely."""

    top: float = math.inf
    """The largest total of interest, where that is known beforehand."""
    levels: Interval = _MEDIAN
    """The lowest and the highest level of interest."""
    rtol: float = 1e-5
    allocate: bool = False
    bottom: float = math.inf
    """The smallest total of interest, if that is not set by the levels."""
    top_from: Callable[[Scheme], float] | None = None
    """Reads the largest total of interest off a rough scheme, where that is a quantile still to be found."""

    @property
    def tail(self) -> float:
        """The smallest probability that lies beyond a level of interest, on either side."""
        return min(self.levels.low, 1 - self.levels.high)
