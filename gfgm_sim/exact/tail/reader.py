"""One stretch's part of each distortion measure and of its shares, read off one scheme after another."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact import moments
from gfgm_sim.exact.core.refinement import Reading, Refined
from gfgm_sim.exact.core.rounding import Rounding, rounding_of
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.tail.kinks import Kinks
from gfgm_sim.exact.tail.ranges import Stretch
from gfgm_sim.exact.tail.tilted import Tilted
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_LAST_PART = 0.02
"""The part of a stretch over which the risks' conditional means at its end are averaged."""
_JUMP, _LEAST_JUMP = 10, 1e-3
"""``g`` jumps where it falls this many times as far as in the cells on both sides, and by this much at least."""
_SMOOTH_FALL = 0.1
"""If the sf itself falls by more than this part of it, the jump is the total's and not that of ``g``."""
_MOST_JUMPS = 64
_ACROSS_A_CELL = (np.arange(4096) + 0.5) / 4096
_SHORTEST_CHORD = 1e-6
"""Relative to the tail probability. The slope of a shorter chord of ``g`` would be mostly round-off."""


class Part(NamedTuple):
    """What a stretch adds. Each table has a row for each distortion: its value and then, if asked for, the shares."""

    values: FloatArray
    errors: FloatArray
    sf: float
    """``P(S > end)``."""
    sf_error: float
    means_at_end: FloatArray
    """``E[X_j | S]`` just before the end, if shares were asked for."""

    @classmethod
    def of(cls, refined: Refined) -> "Part":
        values, errors = refined.values, refined.errors
        return cls(values[:-1], errors[:-1], max(float(values[-1, 0]), 0.0), float(errors[-1, 0]), values[-1, 1:])


def chord_slopes(distortion: Distortion, sf: FloatArray, masses: FloatArray) -> FloatArray:
    """The distorted probability of each point over its plain one. The sf counts what lies beyond the point."""
    lengths = np.clip(np.maximum(masses, _SHORTEST_CHORD * sf), TINY, 1)
    lower = np.minimum(sf, 1 - lengths)
    return (distortion.g(lower + lengths) - distortion.g(lower)) / lengths


def distorted_weights(
    distortions: Sequence[Distortion], weights: FloatArray, sf: FloatArray, masses: FloatArray
) -> list[FloatArray]:
    """The weights times each distortion's ``chord_slopes``, which are worked out only where they count."""
    counted = np.flatnonzero(weights)
    result = np.zeros((len(distortions), len(weights)))
    for row, distortion in zip(result, distortions, strict=True):
        row[counted] = weights[counted] * chord_slopes(distortion, sf[counted], masses[counted])
    return list(result)


def _within_jumps(distortion: Distortion, sf: FloatArray, distorted: FloatArray) -> float:
    """In cells: what the integral gains if each jump of ``g`` is placed between two cells, and not on their border."""
    falls = np.pad(-np.diff(distorted), 1)
    jumps = np.flatnonzero(falls[1:-1] > _JUMP * np.maximum(falls[:-2], falls[2:]) + _LEAST_JUMP)
    jumps = jumps[np.abs(sf[jumps + 1] / sf[jumps] - 1) < _SMOOTH_FALL][:_MOST_JUMPS]
    between = sf[jumps, None] + (sf[jumps + 1] - sf[jumps])[:, None] * _ACROSS_A_CELL
    return float(np.sum(distortion.g(between).mean(axis=1) - (distorted[jumps] + distorted[jumps + 1]) / 2))


class StretchReader:
    """The reading has a last row with the sf and the conditional means at the end. ``Part.of`` takes it apart."""

    def __init__(
        self,
        risks: Risks,
        law: Law,
        distortions: Sequence[Distortion],
        kinks: Sequence[Kinks],
        stretch: Stretch,
        sizes: FloatArray,
        allocate: bool,
    ) -> None:
        self._risks, self._law, self._distortions, self._stretch = risks, law, distortions, stretch
        self._kinks, self._sizes, self._allocate = kinks, sizes, allocate
        self._is_body = math.isinf(stretch.start)
        self._least_mass = moments.mass_at_ends(risks, law).least
        self._unresolved = float(
            risks.sizes @ risks.each(lambda margin: margin.right_tail.depth * math.isinf(margin.support.high))
        )

    def __call__(self, scheme: Scheme) -> Reading:
        assert isinstance(scheme, Tilted)
        masses, end = scheme.with_sharp_least_atom(self._law, self._least_mass), self._stretch.end
        start = min(scheme.lowest, end) if self._is_body else self._stretch.start

        # The sf is constant from each point to the next.
        edges = np.concatenate([[start], scheme.points[(scheme.points > start) & (scheme.points < end)], [end]])
        cells = np.searchsorted(scheme.points, edges[:-1], side="right")
        from_the_top = np.append(from_each(masses), 0).clip(0, 1)
        sf, widths = from_the_top[cells], np.diff(edges)
        rounding, untilt = self._rounding(scheme, masses), scheme.untilt(edges[:-1])
        noise = scheme.tie * untilt + self._unresolved
        blur = rounding.cell_errors(edges[:-1]) * untilt if rounding else np.zeros(len(sf))

        rows = len(self._distortions) + 1
        values, floor, lasting = np.zeros((3, rows, 1 + self._allocate * self._risks.d))
        for row, distortion in enumerate(self._distortions):
            plain = distortion.g(sf)
            values[row, 0] = start * self._is_body + widths @ plain + scheme.step * _within_jumps(distortion, sf, plain)
            lasting[row] = widths @ (distortion.g((sf + noise).clip(max=1)) - distortion.g((sf - noise).clip(min=0)))
            # Rounding keeps means, so it is felt only as far as g is curved.
            higher, lower = distortion.g((sf + blur).clip(max=1)), distortion.g((sf - blur).clip(min=0))
            floor[row] = widths @ np.abs(higher + lower - 2 * plain) / 2
            # It also carries some mass across the stretch's ends.
            floor[row] += scheme.step * (higher - lower)[[0, -1]] @ [not self._is_body, 1]
            floor[row] += self._kinks[row].error(scheme, masses, rounding, edges) if rounding else 0.0
        values[-1, 0] = scheme.sfs(masses, np.array([end]))[0]
        floor[-1, 0] = noise[-1]
        if self._allocate:
            values[:, 1:] = self._shares(scheme, masses, from_the_top[1:], start)
        scale = np.full(values.shape, math.inf)
        scale[:-1, 0] = self._sizes
        return Reading(values, floor, scale, lasting)

    def _rounding(self, scheme: Tilted, masses: FloatArray) -> Rounding | None:
        """Of the tilted masses. The atom of the least total lies on a point, and is not rounded."""
        tilted = masses / scheme.factors.clip(min=TINY)
        if (least := self._risks.support.low) >= scheme.lowest:
            point = np.abs(scheme.points - least).argmin()
            tilted[point] -= self._least_mass / max(scheme.factors[point], TINY)
        return rounding_of(self._risks, scheme.inner, tilted)

    def _shares(self, scheme: Tilted, masses: FloatArray, sf: FloatArray, start: float) -> FloatArray:
        end = self._stretch.end
        past_the_end = scheme.beyond(end) * (end < self._risks.support.high)
        inside = (1 if self._is_body else scheme.beyond(start)) - past_the_end
        noise = scheme.tie * scheme.factors
        weights = distorted_weights(self._distortions, inside, sf, np.maximum(masses, noise))
        last_part = scheme.beyond(end - _LAST_PART * (end - start)) - past_the_end
        weights.append(last_part / max(float(masses @ last_part), float(noise @ last_part), TINY))
        return scheme.allocate(self._law, weights)
