"""One range's part of ``integral of g(P(S > t)) dt`` over a span of totals, and of its shares, read off a scheme.

Over all totals, that is the distortion measure. Over a narrower span it is the measure of ``b(S)``, the part of the
total within the span, which belongs to the risks in proportion to their losses. So a share is ``E[X_j b(S) / S]`` under
the distorted probabilities.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact import moments
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.refinement import Reading, Refined
from gfgm_sim.exact.core.rounding_error import RoundedScheme, Rounding, rounding_of
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.tail.kinks import Kinks, within_jumps
from gfgm_sim.exact.tail.ranges import Range
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

ALL_TOTALS = Interval(-math.inf, math.inf)

_LAST_PART = 0.02
"""The part of a range over which the risks' conditional means at its end are averaged."""
_SHORTEST_CHORD = 1e-6
"""Relative to the tail probability. The slope of a shorter chord of ``g`` would be mostly round-off."""


class RangeIntegrals(NamedTuple):
    """Each table has a row for each distortion: its value and then, if asked for, the shares."""

    values: FloatArray
    errors: FloatArray
    sf: float
    """``P(S > end)``."""
    sf_error: float
    means_at_end: FloatArray
    """``E[X_j | S]`` just before the end, if shares were asked for."""

    @classmethod
    def of(cls, refined: Refined) -> "RangeIntegrals":
        values, errors = refined.values, refined.errors
        return cls(values[:-1], errors[:-1], max(float(values[-1, 0]), 0.0), float(errors[-1, 0]), values[-1, 1:])


def part_within(span: Interval, totals: FloatArray) -> FloatArray:
    """``b(S)``: a layer or, where the span starts at minus infinity, ``min(S, end)``."""
    return totals.clip(*span) - (span.low if math.isfinite(span.low) else 0.0)


def share_weights(
    distortions: Sequence[Distortion], span: Interval, scheme: OnPoints, masses: FloatArray, inside: FloatArray
) -> list[FloatArray]:
    """By distortion, the weights of the outcomes ``inside``: the slope of ``g`` across each, times ``b(S) / S``."""
    points, sf = scheme.points, np.append(from_each(masses)[1:], 0).clip(0, 1)
    proportions = np.where(points > 0, part_within(span, points) / points.clip(min=TINY), math.isinf(span.low))
    counted = np.flatnonzero(inside * proportions)
    least = scheme.noise_at(points[counted]) if isinstance(scheme, RoundedScheme) else TINY
    lengths = np.maximum(masses[counted], _SHORTEST_CHORD * sf[counted]).clip(least, None).clip(TINY, 1)
    lower = np.minimum(sf[counted], 1 - lengths)
    weights = np.zeros((len(distortions), len(points)))
    for row, distortion in zip(weights, distortions, strict=True):
        row[counted] = (inside * proportions)[counted] * (distortion.g(lower + lengths) - distortion.g(lower)) / lengths
    return list(weights)


class _Cells(NamedTuple):
    """The cells between a scheme's points that lie within both the range and the span."""

    starts: FloatArray
    widths: FloatArray
    sf: FloatArray
    noise: FloatArray
    """The round-off of each sf."""
    rounding: FloatArray
    """And its error from rounding."""


class RangeReader(NamedTuple):
    """A reading has a last row with the sf and the conditional means at the end. ``RangeIntegrals`` takes it apart."""

    risks: Risks
    rule: MixingRule
    distortions: Sequence[Distortion]
    span: Interval
    totals: Range
    sizes: FloatArray
    """Of the integrals, to which the tolerance applies."""
    allocate: bool

    def reading(self, scheme: Scheme) -> Reading:
        assert isinstance(scheme, RoundedScheme)
        least_chance, end = moments.mass_at_ends(self.risks, self.rule).least, np.array([self.totals.end])
        masses = scheme.with_exact_least_atom(scheme.masses(self.rule), least_chance)
        start = min(scheme.lowest, self.totals.end) if self.totals.is_body else self.totals.start
        rounding = self._rounding(scheme, masses, least_chance)
        cells = self._cells(scheme, masses, rounding, start)

        values, own_errors, lasting = np.zeros((3, len(self.distortions) + 1, 1 + self.allocate * self.risks.d))
        for row, distortion in enumerate(self.distortions):
            values[row, 0] = cells.widths @ distortion.g(cells.sf) + scheme.step * within_jumps(distortion, cells.sf)
            lasting[row] = cells.widths @ np.subtract(*_on_both_sides(distortion, cells.sf, cells.noise))
            own_errors[row] = self._rounding_error(distortion, scheme, masses, rounding, cells) if rounding else 0.0
        if self.totals.is_body:
            values[:-1, 0] += part_within(self.span, np.array([start]))
        values[-1, 0], own_errors[-1, 0] = scheme.sfs(masses, end)[0], self._noise(scheme, end)[0]
        if self.allocate:
            values[:, 1:] = self._shares(scheme, masses, start)

        scale = np.full(values.shape, math.inf)
        scale[:-1, 0] = self.sizes
        return Reading(values, own_errors, scale, lasting)

    def _cells(self, scheme: RoundedScheme, masses: FloatArray, rounding: Rounding | None, start: float) -> _Cells:
        """The sf is constant from each point to the next."""
        first, last = max(start, self.span.low), min(self.totals.end, self.span.high)
        inner = scheme.points[(scheme.points > first) & (scheme.points < last)]
        edges = np.concatenate([[first], inner, [max(first, last)]])
        starts = edges[:-1]
        sf = np.append(from_each(masses), 0).clip(0, 1)[np.searchsorted(scheme.points, starts, side="right")]
        by_rounding = rounding.cell_errors(starts) * scheme.untilt(starts) if rounding else np.zeros(len(sf))
        return _Cells(starts, np.diff(edges), sf, self._noise(scheme, starts), by_rounding)

    def _noise(self, scheme: RoundedScheme, at: FloatArray) -> FloatArray:
        """Round-off, and the probability of losses that the margins themselves do not know."""
        unknown = self.risks.each(lambda margin: margin.right_tail.depth * math.isinf(margin.support.high))
        return scheme.noise_at(at) + float(self.risks.sizes @ unknown)

    def _rounding(self, scheme: RoundedScheme, masses: FloatArray, least_chance: float) -> Rounding | None:
        """The atom of the least total lies on a point, and is not rounded."""
        others = masses.copy()
        if (least := self.risks.support.low) >= scheme.lowest:
            others[np.abs(scheme.points - least).argmin()] -= least_chance
        return rounding_of(self.risks, scheme, others)

    def _rounding_error(
        self, distortion: Distortion, scheme: RoundedScheme, masses: FloatArray, rounding: Rounding, cells: _Cells
    ) -> float:
        """Rounding keeps means. So it is felt only as far as ``g`` is curved or kinked, and at the integral's ends."""
        if not cells.widths.any():
            return 0.0
        higher, lower = _on_both_sides(distortion, cells.sf, cells.rounding)
        by_curvature = cells.widths @ np.abs(higher + lower - 2 * distortion.g(cells.sf)) / 2
        by_kinks = Kinks.of(distortion).error(scheme, masses, rounding, cells.starts)
        ends = np.array([cells.starts[0], cells.starts[-1] + cells.widths[-1]])
        of_span = np.isin(ends, self.span) & (ends > self.risks.support.low)
        of_range = np.isin(ends, [self.totals.start, self.totals.end])
        chords = distortion.g(sf := cells.sf[[0, -1]].clip(min=TINY)) / sf
        at_ends_of_span = chords * rounding.premium_errors(ends) * scheme.untilt(ends) @ of_span
        return float(by_curvature + by_kinks + at_ends_of_span + scheme.step * (higher - lower)[[0, -1]] @ of_range)

    def _shares(self, scheme: RoundedScheme, masses: FloatArray, start: float) -> FloatArray:
        end = self.totals.end
        past_the_end = scheme.beyond(end) * (end < self.risks.support.high)
        inside = (1 if self.totals.is_body else scheme.beyond(start)) - past_the_end
        last_part = scheme.beyond(end - _LAST_PART * (end - start)) - past_the_end
        chance = max(float(masses @ last_part), float(scheme.noise_at(scheme.points) @ last_part), TINY)
        weights = share_weights(self.distortions, self.span, scheme, masses, inside)
        return scheme.allocate(self.rule, [*weights, last_part / chance])


def _on_both_sides(distortion: Distortion, sf: FloatArray, error: FloatArray) -> tuple[FloatArray, FloatArray]:
    return distortion.g((sf + error).clip(max=1)), distortion.g((sf - error).clip(min=0))
