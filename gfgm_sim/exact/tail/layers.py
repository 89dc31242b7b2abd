"""Distortion measures of a bounded part of the total, with the risks' shares, stretch by stretch.

The part ``b(S)`` belongs to the risks in proportion to their losses, so a share is ``E[X_j b(S) / S]`` under the
distorted probabilities.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.refinement import Reading, refine
from gfgm_sim.exact.core.rounding import rounding_of
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.tail.distortions import with_shares
from gfgm_sim.exact.tail.kinks import Kinks
from gfgm_sim.exact.tail.ranges import Stretches
from gfgm_sim.exact.tail.reader import distorted_weights
from gfgm_sim.exact.tail.tilted import Tilted, tilted_schemes
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_MOST_STRETCHES = 25
_PART_OF_RTOL = 0.25
"""What one stretch may use up."""
_LEAST_SIZE = 1e-3
"""A figure below this share of the total's spread is held to an absolute tolerance."""
_ROUND_OFF = 1e-12
_ERROR_OF_CELL_MEANS = 5e-9


class LayerFigures:
    """The part is what lies between the ends of ``span``. One that starts at minus infinity is ``min(S, end)``."""

    def __init__(
        self, risks: Risks, law: Law, distortions: Sequence[Distortion], span: Interval, allocate: bool
    ) -> None:
        self._risks, self._law, self._distortions = risks, law, distortions
        self._span, self._allocate = span, allocate
        self._origin = span.low if math.isfinite(span.low) else 0.0
        self._kinks = [Kinks.of(distortion) for distortion in distortions]
        self._chance_of_the_part = 1.0
        """At least the probability that the total passes the span's start, as the last reading has it."""

    def figures(self, rtol: float) -> list[MeasureEstimate]:
        risks = self._risks
        if risks.listed and outcomes.cells_to_list(risks) < outcomes.MOST_CELLS:
            listed = outcomes.Outcomes(risks)
            values = self._read(Interval(-math.inf, listed.points[-1]), np.zeros(1), listed).values[:-1]
            errors = _ROUND_OFF * np.abs(values)
        else:
            values, errors = self._by_stretches(rtol)
            errors += (_ROUND_OFF if risks.discrete else _ERROR_OF_CELL_MEANS) * np.abs(values)

        errors += np.array([[self._margin_error(distortion)] for distortion in self._distortions])
        wholes = [
            MeasureEstimate(float(value), float(error)) for value, error in zip(values[:, 0], errors[:, 0], strict=True)
        ]
        return list(map(with_shares, wholes, values[:, 1:], errors[:, 1:])) if self._allocate else wholes

    def _margin_error(self, distortion: Distortion) -> float:
        """The errors of computed margins count only in the outcomes that reach the part."""

        def within_the_part(tails: FloatArray) -> FloatArray:
            return distortion.g(np.minimum(tails, self._chance_of_the_part))

        return self._risks.margin_error(lambda errors: errors.distorted(within_the_part, top=self._span.high))

    def _by_stretches(self, rtol: float) -> tuple[FloatArray, FloatArray]:
        """By distortion: the value and then, if asked for, the shares."""
        risks, law, top = self._risks, self._law, self._span.high
        stretches = Stretches(risks, law, self._distortions, rtol)
        stretch = stretches.body()
        values, errors = np.zeros((2, len(self._distortions), 1 + self._allocate * risks.d))
        if math.isinf(self._span.low):
            errors += [[stretches.gains_cut_off(stretch.truncation, each)] for each in self._distortions]
        for _ in range(_MOST_STRETCHES):
            sizes = np.maximum(np.abs(values[:, 0]), _LEAST_SIZE * risks.spread)
            is_before = stretch.end < self._span.low or stretch.start > top
            own_rtol = math.sqrt(rtol) if is_before else rtol
            finer = tilted_schemes(risks, law, stretch.truncation, stretch.tilt, own_rtol, self._allocate)
            read = partial(self._read, Interval(stretch.start, stretch.end), sizes)
            found = refine(finer, read, _PART_OF_RTOL * rtol, risks.smooth, settle_for=math.inf)
            values, errors = values + found.values[:-1], errors + found.errors[:-1]

            sf = min(max(found.values[-1, 0], 0) + found.errors[-1, 0], 1) * (stretch.end < risks.support.high)
            weights = self._weights(np.array([sf]))[:, 0]
            value_left = weights * max(top - max(stretch.end, self._span.low), 0)
            at_stake = weights * (top - self._origin) if self._allocate else value_left
            if (at_stake <= _PART_OF_RTOL * rtol * np.maximum(np.abs(values[:, 0]), sizes)).all():
                break
            stretch = stretches.after(stretch.end, sf)
        errors[:, 0] += value_left
        errors[:, 1:] += at_stake[:, None]
        if not (errors[:, 0] <= rtol * np.maximum(np.abs(values[:, 0]), risks.spread)).all():
            raise LimitError(f"the cover's figures are out of reach at rtol = {rtol:g}. Ask for a larger rtol")
        return values, errors

    def _weights(self, sf: FloatArray) -> FloatArray:
        return np.array([each.g(sf.clip(0, 1)) for each in self._distortions])

    def _part(self, totals: FloatArray) -> FloatArray:
        return totals.clip(*self._span) - self._origin

    def _read(self, stretch: Interval, sizes: FloatArray, scheme: Scheme) -> Reading:
        """A row for each distortion, and a last one that starts with the sf at the stretch's end."""
        assert isinstance(scheme, OnPoints)
        masses, points, is_first = scheme.masses(self._law), scheme.points, math.isinf(stretch.low)
        start = min(scheme.lowest, stretch.high) if is_first else stretch.low
        edges = np.concatenate([[start], points[(points > start) & (points < stretch.high)], [stretch.high]])
        from_the_top = np.append(from_each(masses), 0).clip(0, 1)
        sf, parts = from_the_top[np.searchsorted(points, edges[:-1], side="right")], self._part(edges)

        values, floor, lasting = np.zeros((3, len(self._distortions) + 1, 1 + self._allocate * self._risks.d))
        counted = np.flatnonzero(np.diff(parts))
        sf, starts, heights = sf[counted], edges[counted], np.diff(parts)[counted]
        values[:-1, 0] = is_first * parts[0] + self._weights(sf) @ heights
        values[-1, 0] = scheme.sfs(masses, edges[-1:])[0]
        if stretch.low < self._span.low:
            just_before = min(self._span.low, stretch.high) - 2 * scheme.step
            self._chance_of_the_part = float(scheme.sfs(masses, np.array([just_before]))[0].clip(TINY, 1))
        if isinstance(scheme, Tilted):
            noise = scheme.tie * scheme.untilt(starts)
            lasting[:-1] = ((self._weights(sf + noise) - self._weights(sf - noise)) @ heights)[:, None]
            floor[:-1] = self._rounding_errors(scheme, masses, stretch, starts)[:, None]
            floor[-1, 0] = scheme.tie * scheme.untilt(edges[-2])
        if self._allocate:
            values[:-1, 1:] = self._shares(scheme, masses, from_the_top[1:], stretch)
        scale = np.full(values.shape, math.inf)
        scale[:-1, 0] = sizes
        return Reading(values, floor, scale, lasting)

    def _rounding_errors(self, scheme: Tilted, masses: FloatArray, stretch: Interval, inside: FloatArray) -> FloatArray:
        """Rounding keeps means, so it is felt at the part's ends, and at kinks of ``g`` on the points ``inside``."""
        errors = np.zeros(len(self._distortions))
        rounding = rounding_of(self._risks, scheme.inner, masses / scheme.factors.clip(min=TINY))
        if rounding is None:
            return errors
        lowest = max(stretch.low, self._risks.support.low)  # Nothing is rounded across the least total.
        if len(ends := np.array([end for end in self._span if lowest < end <= stretch.high])):
            sf = scheme.sfs(masses, ends).clip(TINY, 1)
            errors += self._weights(sf) / sf @ (rounding.premium_errors(ends) * scheme.untilt(ends))
        return errors + [kinks.error(scheme, masses, rounding, inside[inside > lowest]) for kinks in self._kinks]

    def _shares(self, scheme: OnPoints, masses: FloatArray, sf: FloatArray, stretch: Interval) -> FloatArray:
        points = scheme.points
        past_the_end = scheme.beyond(stretch.high) * (stretch.high < self._risks.support.high)
        inside = (1 if math.isinf(stretch.low) else scheme.beyond(stretch.low)) - past_the_end
        proportions = np.where(points > 0, self._part(points) / points.clip(min=TINY), math.isinf(self._span.low))
        least = scheme.tie * scheme.factors if isinstance(scheme, Tilted) else 0.0
        weights = distorted_weights(self._distortions, inside * proportions, sf, np.maximum(masses, least))
        return scheme.allocate(self._law, weights)
