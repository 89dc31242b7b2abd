"""The walk along a total's tail: where each range ends, and the caps and the tilt that suit it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.discretisation import rounded_risks_of
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.truncation import Truncation, truncation_up_to, usual_widths
from gfgm_sim.exact.schemes.choice import rough_scheme
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.asymptote import Point
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics import tilting
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import TINY

_MOST_RANGES = 60
_BODY_LEVEL = 0.99
_OFF_ANY_ATOM = 1 + math.sqrt(2) / 20
"""The body's quantile may be an atom, and a range should not end on one."""
_WIDEST_HEAVY_BODY = 30
"""In spreads. Without a variance, the body's quantile can be too far out for one lattice to resolve the bulk."""
_GROWTH = 3.0
"""A range ends at most this many times as far from the median as it starts."""
_FALL_IN_A_RANGE = 9.0
"""Of the log sf, under a factor copula. With more, a node's one tilt would not serve both ends."""
_UNSEEN = 1e-24
"""A share of the probability at a range's start that is too small to matter anywhere in it."""
_ROOM_ABOVE = 1.01
"""So that the mass heaped on a cap stays clear of the range."""
_ROUGH_CELLS = 256
"""For one risk, where only its cumulants are wanted."""
_TILTS = 96
_STEEPEST_TILT = 20.0
"""From one rough cell to the next."""
_DEPTHS_OF_GAINS = 4.0 ** np.arange(12)
"""In widths of the body."""
_GAINS_PART_OF_RTOL = 1 / 8
_LOWEST_LEVELS = np.array([1e-3, 1e-2, 0.1, 0.25, 0.5])


class Range(NamedTuple):
    """The totals above ``start``, up to ``end``."""

    start: float
    end: float
    truncation: Truncation
    tilt: float
    least_sf: float = 1 - _BODY_LEVEL
    """About the probability beyond the end, where no one tilt serves the range."""

    @property
    def is_body(self) -> bool:
        return math.isinf(self.start)


class Ranges(NamedTuple):
    """Of one book. The body reaches from the least total to about the quantile at 0.99."""

    risks: Risks
    rule: MixingRule
    median: float
    body: Range
    spec: SchemeSpec

    def walk(self, visit: Callable[[Range], float | None]) -> None:
        """``visit`` reads a range. It returns at least the probability beyond it, or None if it needs no more."""
        current, before = self.body, Point(self.median, 0.5, 0.0)
        for _ in range(_MOST_RANGES):
            sf = visit(current)
            if sf is None or current.end >= self.risks.support.high:
                return
            last = Point(current.end, sf, 0.0)
            current, before = self._after(before, last), last

    def _after(self, before: Point, last: Point) -> Range:
        risks, start, sf = self.risks, last.total, last.sf
        furthest = min(self.median + _GROWTH * (start - self.median), risks.support.high)
        truncation = truncation_up_to(risks, furthest, self.spec._replace(bottom=start))
        unseen = 10.0 ** math.floor(math.log10(max(sf * _UNSEEN, TINY)))
        if risks.have_joint_extremes:  # Chernoff's bound says little there, so the sf is continued as it has fallen.
            fall = max(math.log(before.sf / max(sf, TINY)), _FALL_IN_A_RANGE / 100)
            end = min(start + (start - before.total) * _FALL_IN_A_RANGE / fall, furthest)
            least_sf = sf * math.exp(-fall * (end - start) / (start - before.total))
            return Range(start, end, _capped(risks, truncation, end, unseen), 0.0, least_sf)
        bound = _chernoff(risks, self.rule, _capped(risks, truncation, furthest, unseen))
        end, aim = bound.range_from(start, furthest)
        return Range(start, end, _capped(risks, truncation, end, unseen), bound.tilt_to(aim))


def ranges_of(risks: Risks, rule: MixingRule, distortions: Sequence[Distortion], rtol: float) -> Ranges:
    """Unbounded gains are followed down until what lies below matters to none of the distortions."""
    rough = rough_scheme(risks, rule, Interval(0.5, _BODY_LEVEL))
    median, quantile = (rough.quantile(rough.masses(rule), level) for level in (0.5, _BODY_LEVEL))
    width = max(quantile - median, risks.spread, rough.step)
    if not risks.has_moment(2):
        width = min(width, _WIDEST_HEAVY_BODY * risks.spread)
    # A cap moves up to the next true value, so a tilt for a shorter range would be far too steep.
    width = _OFF_ANY_ATOM * max(width, risks.step or 0)
    end = min(median + width, risks.support.high)

    spec = SchemeSpec(levels=Interval(_lowest_level(distortions), _BODY_LEVEL), rtol=rtol)
    tolerance = _GAINS_PART_OF_RTOL * rtol * max(abs(median), risks.spread)
    for depth in _DEPTHS_OF_GAINS:
        truncation = truncation_up_to(risks, end, spec._replace(bottom=median - depth * width))
        if max(gains_cut_off(risks, truncation, each) for each in distortions) <= tolerance:
            break
    return Ranges(risks, rule, median, Range(-math.inf, end, _capped(risks, truncation, end, _UNSEEN), 0.0), spec)


def gains_cut_off(risks: Risks, truncation: Truncation, distortion: Distortion) -> float:
    """About how much the floors raise the measure: the weight of the outcomes below them, times their depth."""
    cut_off = 0.0
    for margin, size, floor in zip(risks.kind_margins, risks.sizes, truncation.floors, strict=True):
        if floor > margin.support.low:
            weight = 1 - float(distortion.g(np.array([1 - min(size * margin.cdf(floor), 1)]))[0])
            decay = min(margin.left_tail.order * distortion.power_at_one - 1, 1)
            cut_off += 2 * weight * (margin.profile.median - floor) / decay if weight else 0.0
    return cut_off


def _lowest_level(distortions: Sequence[Distortion]) -> float:
    """One below which no distortion has weight, or else a low one."""
    has_weight = np.any([each.g(1 - _LOWEST_LEVELS) < 1 for each in distortions], axis=0)
    return float(_LOWEST_LEVELS[max(int(np.append(has_weight, True).argmax()) - 1, 0)])


def _capped(risks: Risks, truncation: Truncation, top: float, unseen: float) -> Truncation:
    """Each risk is capped where it takes the total past the top on its own, or where it is too rare to be seen."""
    height = _ROOM_ABOVE * max(top - float(risks.sizes @ truncation.floors), 0)
    widths = usual_widths(risks, np.full(len(risks.kinds), height))
    rare = risks.each(lambda margin: margin.isf(unseen) if unseen > margin.right_tail.depth else math.inf)
    ends = risks.each(lambda margin: margin.support.high)
    return truncation._replace(caps=np.minimum(truncation.floors + widths, np.minimum(rare, ends)), top=top)


def _chernoff(risks: Risks, rule: MixingRule, truncation: Truncation) -> tilting.Chernoff:
    """For the total of the capped risks."""
    widest = truncation.widest or 1.0
    gentlest = 0.1 / (risks.sizes @ truncation.widths + widest)
    tilts = np.geomspace(gentlest, _STEEPEST_TILT * _ROUGH_CELLS / widest, _TILTS)
    cumulants = np.empty((len(risks.kinds), risks.state_count, len(tilts)))
    few = few_valued(risks)
    if len(few.kinds):
        values = few.capped(truncation.caps[few.kinds]).values
        cumulants[few.kinds] = tilting.cumulants_at(values, few.masses, tilts)
    for kind in np.setdiff1d(np.arange(len(risks.kinds)), few.kinds):
        step = truncation.widths[kind] / _ROUGH_CELLS or 1.0
        (rounded,) = rounded_risks_of(risks, truncation, step, np.array([kind]))
        cumulants[kind] = tilting.cumulants_at(rounded.points(step), rounded.pmfs, tilts)
    return tilting.Chernoff(tilts, rule.log_mix(cumulants, risks.kind_of).real)
