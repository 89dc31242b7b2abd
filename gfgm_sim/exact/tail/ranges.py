"""Where each stretch of the total's range ends, and the truncation and the tilt that suit it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.core.discretisation import rounded_risks_of
from gfgm_sim.exact.core.question import Question
from gfgm_sim.exact.core.truncation import Truncation, truncation_up_to, usual_widths
from gfgm_sim.exact.schemes.choice import schemes
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.exact.tail.tilted import tilt_masses
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.arrays import Interval, safe_log
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_BODY_LEVEL = 0.99
_OFF_ANY_ATOM = 1 + math.sqrt(2) / 20
"""The body's quantile may be an atom, and a stretch should not end on one."""
_WIDEST_HEAVY_BODY = 30
"""In spreads. Without a variance, the body's quantile can be too far out for one lattice to resolve the bulk."""
_GROWTH = 3.0
"""A stretch ends at most this many times as far from the median as it starts."""
_FALL_TO_THE_END = 28.0
_FALL_TO_THE_AIM = 6.0
"""By how much the log probability falls from a stretch's start. The start weighs most, so the tilt aims near it."""
_UNSEEN = 1e-24
"""A share of the probability at a stretch's start that is too small to matter anywhere in it."""
_ROOM_ABOVE = 1.01
_ROUGH_CELLS = 256
_TILTS = 96
_STEEPEST_TILT = 20.0
"""From one rough cell to the next."""
_LEAST_EXPONENT = -700
"""Lower ones would underflow. Raising them weakens the bounds only beyond the deepest tail."""
_CANDIDATES = 256
_DEPTHS_OF_GAINS = 4.0 ** np.arange(12)
"""In widths of the body."""
_LOWEST_LEVELS = np.array([1e-3, 1e-2, 0.1, 0.25, 0.5])


class Stretch(NamedTuple):
    """The totals above ``start``, up to ``end``. The first starts at minus infinity."""

    start: float
    end: float
    truncation: Truncation
    tilt: float


class Stretches:
    """Lays out the stretches of one book."""

    def __init__(self, risks: Risks, law: Law, distortions: Sequence[Distortion], rtol: float) -> None:
        self._risks, self._law, self._distortions, self._rtol = risks, law, distortions, rtol
        question = Question(
            levels=Interval(0.5, _BODY_LEVEL),
            rtol=0.1,
            top_from=lambda rough: rough.quantile(rough.masses(law), _BODY_LEVEL),
        )
        rough = next(schemes(risks, question, frugal=True))
        self.median, quantile = (rough.quantile(rough.masses(law), level) for level in (0.5, _BODY_LEVEL))
        width = max(quantile - self.median, risks.spread, rough.step)
        if not risks.has_moment(2):
            width = min(width, _WIDEST_HEAVY_BODY * risks.spread)
        # A cap moves up to the next true value, so a tilt for a shorter stretch would be far too steep.
        self._body_width = _OFF_ANY_ATOM * max(width, risks.step or 0)

    def body(self) -> Stretch:
        """Unbounded gains are followed down until what lies below matters to no distortion."""
        risks = self._risks
        end = min(self.median + self._body_width, risks.support.high)
        tolerance = self._rtol * max(abs(self.median), risks.spread) / 8
        for depth in _DEPTHS_OF_GAINS:
            truncation = truncation_up_to(risks, end, self._question(bottom=self.median - depth * self._body_width))
            if max(self.gains_cut_off(truncation, each) for each in self._distortions) <= tolerance:
                break
        return Stretch(-math.inf, end, self._capped(truncation, end, _UNSEEN), 0.0)

    def after(self, start: float, sf: float) -> Stretch:
        """The stretch that starts at a point with this tail probability."""
        risks = self._risks
        furthest = min(self.median + _GROWTH * (start - self.median), risks.support.high)
        truncation = truncation_up_to(risks, furthest, self._question(bottom=start))
        unseen = 10.0 ** math.floor(math.log10(max(sf * _UNSEEN, TINY)))
        totals = np.linspace(start, furthest, _CANDIDATES + 1)
        log_bounds, tilts = self._chernoff(self._capped(truncation, furthest, unseen), totals)
        falls = log_bounds[0] - log_bounds
        end = totals[max(1, int(np.searchsorted(falls, _FALL_TO_THE_END)) - 1)]
        aim = min(int(np.searchsorted(falls, _FALL_TO_THE_AIM)), int(np.searchsorted(totals, end)) // 2)
        return Stretch(start, end, self._capped(truncation, end, unseen), tilts[aim])

    def gains_cut_off(self, truncation: Truncation, distortion: Distortion) -> float:
        """About how much the floors raise the measure: the weight of the outcomes below them, times their depth."""
        risks, cut_off = self._risks, 0.0
        for margin, size, floor in zip(risks.kind_margins, risks.sizes, truncation.floors, strict=True):
            if floor > margin.support.low:
                weight = 1 - float(distortion.g(np.array([1 - min(size * margin.cdf(floor), 1)]))[0])
                decay = min(margin.left_tail.order * distortion.power_at_one - 1, 1)
                cut_off += 2 * weight * (margin.profile.median - floor) / decay if weight else 0.0
        return cut_off

    def _question(self, bottom: float) -> Question:
        has_weight = np.any([each.g(1 - _LOWEST_LEVELS) < 1 for each in self._distortions], axis=0)
        lowest = _LOWEST_LEVELS[max(int(np.append(has_weight, True).argmax()) - 1, 0)]
        return Question(levels=Interval(lowest, _BODY_LEVEL), rtol=self._rtol, bottom=bottom)

    def _capped(self, truncation: Truncation, top: float, unseen: float) -> Truncation:
        """Each risk is capped where it takes the total past the top on its own, or where it is too rare to be seen."""
        risks = self._risks
        height = _ROOM_ABOVE * max(top - float(risks.sizes @ truncation.floors), 0)
        widths = usual_widths(risks, np.full(len(risks.kinds), height))
        rare = risks.each(lambda margin: margin.isf(unseen) if unseen > margin.right_tail.depth else math.inf)
        ends = risks.each(lambda margin: margin.support.high)
        return truncation._replace(caps=np.minimum(truncation.floors + widths, np.minimum(rare, ends)), top=top)

    def _chernoff(self, truncation: Truncation, totals: FloatArray) -> tuple[FloatArray, FloatArray]:
        """At each total, the least ``log E[exp(tilt (S - total))]`` of the capped risks, and the tilt that gives it."""
        risks, widest = self._risks, truncation.widest or 1.0
        tilts = np.geomspace(
            0.1 / (risks.sizes @ truncation.widths + widest), _STEEPEST_TILT * _ROUGH_CELLS / widest, _TILTS
        )
        cumulants = np.empty((len(risks.kinds), 2, len(tilts)))
        few = few_valued(risks)
        heights = few.capped(truncation.caps[few.kinds]).values - truncation.floors[few.kinds, None]
        for column, tilt in enumerate(tilts if len(few.kinds) else []):
            _, cumulants[few.kinds, :, column] = tilt_masses(heights, few.masses, tilt)
        for kind in np.setdiff1d(np.arange(len(risks.kinds)), few.kinds):
            step = truncation.widths[kind] / _ROUGH_CELLS or 1.0
            (piece,) = rounded_risks_of(risks, truncation, step, np.array([kind]))
            heights = piece.points(step) - truncation.floors[kind]
            factors = np.exp(np.maximum(np.outer(heights - heights[-1], tilts), _LEAST_EXPONENT))
            cumulants[kind] = safe_log(piece.pmfs.clip(min=0) @ factors) + heights[-1] * tilts
        log_bounds = self._law.log_mix(cumulants, risks.kind_of) - np.outer(
            totals - risks.sizes @ truncation.floors, tilts
        )
        return log_bounds.min(axis=1), tilts[log_bounds.argmin(axis=1)]
