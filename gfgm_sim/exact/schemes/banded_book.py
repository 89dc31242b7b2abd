"""What all bands of one book within one truncation have in common."""

import math
from functools import cached_property

import numpy as np

from gfgm_sim.exact.core.discretisation import Discretised, discretised, rounded_risks_of
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.fourier.windows import Group, window
from gfgm_sim.exact.schemes.combs import Combs, combs_near
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import InexactArray

_ROUGH_CELLS = 256
"""For a risk with many values, when only the window is wanted."""
_CLASSES_OF_HEIGHT = 10
"""To each factor of e. Totals within a few per cent of each other are about equally lumpy."""
_COMBS_PART_OF_RTOL = 4
"""Combs that could use up only one part in this many of the tolerance are not looked for."""


class BandedBook:
    """A book in two parts.

    Attributes:
        few: The few-valued kinds, capped. Their transforms have a closed form.
        few_sizes: How many risks are of each of those.
        few_excess: What the cap takes from the mean of each.
        others: The positions of the kinds with many values or a density, which are rounded to the lattice.
        last_mixed: A rule, and the total's log transform under it on the band that was last mixed.
    """

    def __init__(self, risks: Risks, truncation: Truncation, rtol: float) -> None:
        self.risks, self.truncation, self.rtol = risks, truncation, rtol
        uncapped = few_valued(risks)
        self.few = uncapped.capped(truncation.caps[uncapped.kinds])
        self.few_sizes = risks.sizes[uncapped.kinds]
        self.few_excess = uncapped.means() - self.few.means()
        self.others = np.setdiff1d(np.arange(len(risks.kinds)), uncapped.kinds)
        self._combs: dict[int, Combs] = {}
        self.last_mixed: tuple[MixingRule, InexactArray] | None = None

    @cached_property
    def window(self) -> Interval:
        """Where the capped total lies, under any rule. It is at least as wide as the widest risk."""
        groups = [Group(self.few_sizes, self.few.values, self.few.masses)]
        for kind in self.others:
            step = self.truncation.widths[kind] / _ROUGH_CELLS or 1.0
            rounded = self.roughly_rounded(kind, step)
            groups.append(Group(self.risks.sizes[[kind]], rounded.points(step)[None], rounded.pmfs[None]))
        low, high = window(groups)
        return Interval(low, max(high, low + (max(np.ptp(group.values, axis=1).max() for group in groups) or 1.0)))

    def roughly_rounded(self, kind: int, step: float) -> RoundedRisk:
        (rounded,) = rounded_risks_of(self.risks, self.truncation, step, np.array([kind]))
        return rounded

    def others_at(self, step: float) -> Discretised:
        return discretised(self.risks, self.truncation, step, self.others)

    def combs_near(self, total: float) -> Combs:
        """How lumpy the total is around this value."""
        height_class = round(_CLASSES_OF_HEIGHT * math.log(max(total - self.window.low, TINY)))
        if height_class not in self._combs:
            of_others = self.risks.sizes[self.others] @ self.risks.medians[self.others]
            finest = self.finest_period(total)
            self._combs[height_class] = combs_near(self.few, self.few_sizes, total - of_others, finest)
        return self._combs[height_class]

    def finest_period(self, total: float) -> float:
        """Of the combs that are looked for."""
        return self.rtol * max(abs(total), self.risks.spread) / _COMBS_PART_OF_RTOL
