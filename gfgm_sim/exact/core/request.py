"""What is asked of a book, and what a scheme must be good for to answer it."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import TailMeasure
from gfgm_sim.numerics.arrays import Interval

_ACCEPTABLE_WITH_ATOMS = 1e-4
"""Under a factor copula. With atoms the error only halves with the step, and every lattice is paid for at each node."""


class Request(NamedTuple):
    """VaR and ES of one book, which are finite."""

    risks: Risks
    rule: MixingRule
    measures: list[TailMeasure]
    rtol: float
    allocate: bool

    def of(self, measures: Iterable[TailMeasure]) -> "Request":
        return self._replace(measures=list(measures))

    @property
    def acceptable(self) -> float:
        """The relative error that will do where ``rtol`` would be slow to reach."""
        is_slow = self.risks.have_joint_extremes and not self.risks.smooth
        return max(self.rtol, _ACCEPTABLE_WITH_ATOMS) if is_slow else self.rtol

    @property
    def levels(self) -> Interval:
        levels = [measure.level for measure in self.measures]
        return Interval(min(levels), max(levels))


class SchemeSpec(NamedTuple):
    """What a scheme must be good for: the range of the total's law that will be read, and how finely."""

    levels: Interval = Interval(0.5, 0.5)
    """The lowest and the highest level of interest."""
    rtol: float = 1e-5
    allocate: bool = False
    top: float = math.inf
    """The largest total of interest, where that is known beforehand."""
    bottom: float = math.inf
    """The smallest total of interest, if that is not set by the levels."""
    top_from: Callable[[Scheme], float] | None = None
    """Reads the largest total of interest off a rough scheme, where that is a quantile still to be found."""
    rule: MixingRule | None = None
    """Where the schemes need serve no other."""

    @classmethod
    def up_to(cls, levels: Interval, rule: MixingRule, rtol: float, allocate: bool, slack: float = 0.0) -> "SchemeSpec":
        """For the quantiles at these levels, and at ``slack`` more."""

        def highest_total(rough: Scheme) -> float:
            # Round-off may hide that the level is on a flat stretch of the cdf, whose far end must then be seen.
            return rough.quantile_range(rough.masses(rule), levels.high, slack + 2 * rough.tie).high

        return cls(levels, rtol, allocate, top_from=highest_total, rule=rule)

    @property
    def tail(self) -> float:
        """The smallest probability that lies beyond a level of interest, on either side."""
        return min(self.levels.low, 1 - self.levels.high)
