"""Distortion measures of the total, or of its part within a span: range after range, until the remainder is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.refinement import refine
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.tail.lattices import tilted_schemes
from gfgm_sim.exact.tail.ranges import Range, gains_cut_off, ranges_of
from gfgm_sim.exact.tail.reader import ALL_TOTALS, RangeIntegrals, RangeReader, part_within, share_weights
from gfgm_sim.exact.tail.remainder import Remainders
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.asymptote import Point
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import Distortion
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import ERROR_OF_CELL_MEANS, ROUND_OFF_OF_A_SUM, TINY
from gfgm_sim.numerics.types import FloatArray

_BODY_PART, _LEAST_PART = 0.4, 0.05
"""The parts of the tolerance that the body, and each later range, may use up."""
_PART_OF_ALL_RANGES, _PART_OF_THE_UNUSED = 0.8, 0.7
"""A range may also take most of what those before it have left. The first weigh most, and cost most."""
_LEAST_LAYER = 1e-3
"""A layer's figure is held to ``rtol`` of itself down to this share of the total's spread, where that is in reach."""
_NO_GAIN = 1.1
"""A best error within this factor of what the ranges so far have already cannot fall much."""


class Integrals(NamedTuple):
    figures: list[MeasureEstimate]
    method: str


def distortion_integrals(
    risks: Risks,
    rule: MixingRule,
    distortions: Sequence[Distortion],
    rtol: float,
    allocate: bool,
    span: Interval = ALL_TOTALS,
) -> Integrals:
    """The figures of distortions that are finite. They share their lattices."""
    if outcomes.can_list_all(risks):
        return _by_enumeration(risks, rule, distortions, span, allocate)
    ranges = ranges_of(risks, rule, distortions, rtol)
    remainders = Remainders(risks, rule, ranges.median, span)
    sums = [_RunningSum(risks, distortion, span, rtol) for distortion in distortions]
    for each in sums if math.isinf(span.low) else ():
        each.errors += gains_cut_off(risks, ranges.body.truncation, each.distortion)
    methods = []

    def visit(totals: Range) -> float | None:
        unsettled = [each for each in sums if not each.is_settled]
        found, method = _over_one_range(risks, rule, unsettled, totals, allocate)
        methods.append(method)
        for row, each in enumerate(unsettled):
            each.add(found, row, totals.end, remainders)
        return None if all(each.is_settled for each in sums) else min(found.sf + found.sf_error, 1.0)

    ranges.walk(visit)
    return Integrals([each.figure() for each in sums], methods[0])


def _over_one_range(
    risks: Risks, rule: MixingRule, sums: list["_RunningSum"], totals: Range, allocate: bool
) -> tuple[RangeIntegrals, str]:
    span, rtol = sums[0].span, sums[0].rtol
    unused = _PART_OF_ALL_RANGES * rtol - max(float(each.errors[0]) / each.size for each in sums)
    own_rtol = _BODY_PART * rtol if totals.is_body else max(_LEAST_PART * rtol, _PART_OF_THE_UNUSED * unused)
    weight = max(each.weight_left for each in sums) if span == ALL_TOTALS else float(totals.end > span.low)
    finer = tilted_schemes(risks, rule, totals, min(own_rtol / max(weight, TINY), 1), allocate)
    sizes = np.array([each.size for each in sums])
    read = RangeReader(risks, rule, [each.distortion for each in sums], span, totals, sizes, allocate)
    # A range with an atom or a kink may miss its own part of the tolerance. The whole is checked at the end.
    refined = refine(finer, read.reading, own_rtol, risks.smooth, settle_for=math.inf)
    return RangeIntegrals.of(refined), refined.scheme.name


@dataclass
class _RunningSum:
    """One distortion's value and shares over the ranges so far, and the best whole figure that they have led to."""

    risks: Risks
    distortion: Distortion
    span: Interval
    rtol: float
    values: FloatArray = field(default_factory=lambda: np.zeros(1))
    errors: FloatArray = field(default_factory=lambda: np.zeros(1))
    weight_left: float = 1.0
    """The distorted probability beyond the last range."""
    _last: Point | None = None
    _best: MeasureEstimate = field(default_factory=lambda: MeasureEstimate(math.nan, math.inf))
    _at_stake: float = math.inf
    """What further ranges could still change in the best value or, for a layer, in its shares."""

    @property
    def size(self) -> float:
        least = self.risks.spread * (1 if self.span == ALL_TOTALS else _LEAST_LAYER)
        return max(abs(float(self.values[0])), least, TINY)

    def add(self, found: RangeIntegrals, row: int, end: float, remainders: Remainders) -> None:
        self.values, self.errors = self.values + found.values[row], self.errors + found.errors[row]
        before, self._last = self._last, Point(end, found.sf, found.sf_error)
        sf = min(found.sf, 1.0) * (end < self.risks.support.high)
        self.weight_left = float(self.distortion.g(np.array([sf]))[0])
        remainder = remainders.beyond(self.distortion, before, self._last)
        whole = MeasureEstimate(float(self.values[0]) + remainder.value, float(self.errors[0]) + remainder.error)
        at_stake = remainder.error
        if len(self.values) > 1:
            shares, error = remainders.shares(remainder, self.weight_left, found.means_at_end, end)
            whole = _with_shares(whole, self.values[1:] + shares, self.errors[1:] + error)
            at_stake = at_stake if self.span == ALL_TOTALS else error
        if whole.error <= self._best.error or at_stake < self._at_stake:
            self._best, self._at_stake = whole, at_stake

    @property
    def is_settled(self) -> bool:
        """Also where further ranges could only add to the error."""
        error, so_far = float(self.errors[0]) + self._at_stake, float(self.errors[0])
        return error <= max(self.rtol * max(self.size, abs(self._best.value)), _NO_GAIN * so_far)

    def figure(self) -> MeasureEstimate:
        value, error = self._best[:2]
        if not error <= self.rtol * max(abs(value), self.risks.spread):
            raise LimitError(
                f"{self.distortion}{'' if self.span == ALL_TOTALS else ' of the cover'} is out of reach at rtol = "
                f"{self.rtol:g}: it comes to {value:.6g} with an error of {error:.1e}. Ask for a larger rtol"
            )
        return self._best.widened((ROUND_OFF_OF_A_SUM if self.risks.discrete else ERROR_OF_CELL_MEANS) * abs(value))


def _by_enumeration(
    risks: Risks, rule: MixingRule, distortions: Sequence[Distortion], span: Interval, allocate: bool
) -> Integrals:
    """For a few discrete risks. Sums of positive terms keep their digits, so nothing needs a tilt."""
    listed = outcomes.Outcomes(risks)
    masses, parts = listed.masses(rule), part_within(span, listed.points)
    sf, layers = from_each(masses)[1:].clip(max=1), np.diff(parts)
    figures = []
    for distortion in distortions:
        lower, value, higher = (
            float(parts[0] + layers @ distortion.g((sf * (1 + sign * ROUND_OFF_OF_A_SUM)).clip(max=1)))
            for sign in (-1, 0, 1)
        )
        figures.append(MeasureEstimate(value, higher - lower + 10 * ROUND_OFF_OF_A_SUM * (abs(parts[0]) + abs(value))))
    if allocate:
        shares = listed.allocate(rule, share_weights(distortions, span, listed, masses, np.ones(len(masses))))
        figures = [_with_shares(each, own, np.zeros(risks.d)) for each, own in zip(figures, shares, strict=True)]
    return Integrals(figures, listed.name)


def _with_shares(figure: MeasureEstimate, shares: FloatArray, errors: FloatArray) -> MeasureEstimate:
    """What the shares leave of the value is spread over them by their size, and counts as error in each."""
    left_over, sizes = figure.value - shares.sum(), np.abs(shares) + TINY
    errors = errors + abs(left_over) + ROUND_OFF_OF_A_SUM * sizes
    return figure._replace(shares=shares + left_over * sizes / sizes.sum(), share_errors=errors)
