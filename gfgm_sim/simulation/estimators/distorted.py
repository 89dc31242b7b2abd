"""A distortion measure of the draws' own law, with an error of three parts: sampling, binning and unseen tails."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gfgm_sim.model.measures import Distortion
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.base import LOPSIDED, Estimator
from gfgm_sim.simulation.estimators.drawn_law import POINTS_IN_A_BIN, DrawnLaw
from gfgm_sim.simulation.estimators.histogram import Histogram
from gfgm_sim.simulation.estimators.order_statistics import Z95
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.shares.base import Classes
from gfgm_sim.simulation.shares.distorted import UnderDistortion

_OUTERMOST = 30
"""So many draws at each end give the scale on which the tail goes on."""
_DEPTH_STEP = 0.25
_DEPTHS = np.arange(_DEPTH_STEP / 2, 200, _DEPTH_STEP)
"""The unseen tail is followed while its probability falls by ``exp(-depth)``."""


class Distorted(Estimator):
    accumulator: Histogram

    def __init__(self, histogram: Histogram, distortion: Distortion, support: Interval) -> None:
        self.accumulator, self._distortion, self._support = histogram, distortion, support
        self._reading: _Reading | None = None

    @property
    def reading(self) -> "_Reading":
        if self._reading is None or self._reading.law is not self.accumulator.law:
            self._reading = _Reading(self.accumulator.law, self._distortion, self._support)
        return self._reading

    def figure(self) -> MeasureEstimate:
        reading = self.reading
        return MeasureEstimate(reading.value, math.hypot(reading.sampling_error, reading.other_error))

    def reach(self, errors: float, upward: bool) -> float:
        reading = self.reading
        one_sided = reading.law.stderr(reading.influence_of(reading.slopes(errors if upward else -errors)))
        return errors * math.hypot(max(one_sided, reading.sampling_error), reading.other_error)

    def influence(self, law: DrawnLaw) -> FloatArray:
        return self.reading.influence

    def dominance(self) -> float:
        return self.reading.law.dominance(self.reading.influence)

    def effect(self, outcomes: Shifts) -> FloatArray:
        g = self._distortion.g
        chances = outcomes.chances * outcomes.copies[:, None]
        of_losses = _distorted_sizes(outcomes.shifts.clip(min=0), chances, g)
        return of_losses - _distorted_sizes((-outcomes.shifts).clip(min=0), chances, _for_gains(g))

    def allocator(self, classes: Classes, figure: MeasureEstimate) -> UnderDistortion:
        reading = self.reading
        return UnderDistortion(classes, reading.law, self._distortion, reading.influence, figure, reading.other_error)


class _Reading:
    """The measure at one moment of a run."""

    def __init__(self, law: DrawnLaw, distortion: Distortion, support: Interval) -> None:
        self.law, self._g, self._support = law, distortion.g, support
        self._bent = self._g(law.sf)
        points = law.points.ravel()
        self._steps = np.diff(points, append=points[-1]).reshape(law.points.shape)
        """From each point to the next."""
        # Summed from the first point that counts, since a far gain would take the digits of the rest.
        first = int(np.argmax(self._bent.ravel() < 1))
        self.value = float(points[first] + (self._steps * self._bent).ravel()[first:].sum())

    def slopes(self, errors: float) -> FloatArray:
        """Of ``g`` above each point, over so many standard errors of that probability: a kink or a step has one too."""
        law = self.law
        between_points = law.masses * (law.widths > 0) / POINTS_IN_A_BIN
        shifts = np.maximum(abs(errors) * law.sf_error, between_points)[:, None]
        moved = (law.sf + math.copysign(1, errors) * shifts).clip(0, 1)
        runs = moved - law.sf
        return (self._g(moved) - self._bent) / np.where(runs != 0, runs, np.inf)

    def influence_of(self, slopes: FloatArray) -> FloatArray:
        """A draw raises the probability above every lower point, and so the measure by the integral of the slopes."""
        rises = (self._steps * slopes).ravel()
        return self.law.centred(np.append(0, np.cumsum(rises[:-1])).reshape(slopes.shape))

    @cached_property
    def influence(self) -> FloatArray:
        """Where a kink or a step of ``g`` meets an atom or a gap, the error is lopsided and its longer arm counts."""
        upward, downward = self.influence_of(self.slopes(Z95)), self.influence_of(self.slopes(-Z95))
        shorter, longer = sorted([upward, downward], key=self.law.stderr)
        is_lopsided = self.law.stderr(longer) > LOPSIDED * self.law.stderr(shorter)
        return longer if is_lopsided else (upward + downward) / 2

    @cached_property
    def sampling_error(self) -> float:
        law = self.law
        grain = law.largest_term(self.influence) if len(law.draws) > 1 else 0.0  # See Tally.grain.
        return max(law.stderr(self.influence), grain)

    @property
    def other_error(self) -> float:
        return self._binning_error + self.unseen

    @cached_property
    def _binning_error(self) -> float:
        """Where ``g`` is straight across a bin, only the bin's mean matters."""
        law, at_edges = self.law, self._g(self.law.edge_sf)
        chords = np.linspace(at_edges[:-1], at_edges[1:], POINTS_IN_A_BIN + 1, axis=1)[:, 1:]
        bends = np.abs(self._bent - chords).max(axis=1)
        return float(np.sqrt(np.sum((law.widths * law.roughness * bends) ** 2)))

    @cached_property
    def unseen(self) -> float:
        """About how much of the measure lies beyond the largest draw and the least."""
        law, bins = self.law, self.law.bins
        above = _mean_excess(law.means[::-1], law.masses[::-1], bins.hits[::-1])
        below = _mean_excess(-law.means, law.masses, bins.hits)
        losses = _beyond(self._g, law.one_draw[-1], above, room=self._support.high - bins.greatest[-1])
        gains = _beyond(_for_gains(self._g), law.one_draw[0], below, room=bins.least[0] - self._support.low)
        return max(losses, gains)


def _for_gains(g: Callable[[FloatArray], FloatArray]) -> Callable[[FloatArray], FloatArray]:
    return lambda cdf: 1 - g(1 - cdf)


def _mean_excess(falling: FloatArray, masses: FloatArray, counts: FloatArray) -> float:
    """Of the outermost draws over the next one."""
    inner = min(int(np.cumsum(counts).searchsorted(_OUTERMOST, "right")), len(counts) - 1)
    return float(np.average(falling[:inner] - falling[inner], weights=masses[:inner])) if inner else 0.0


def _beyond(g: Callable[[FloatArray], FloatArray], chance: float, scale: float, room: float) -> float:
    """The integral of ``g`` over an exponential tail of this chance and scale, which ends after ``room``."""
    lengths = np.diff(np.minimum(scale * (_DEPTHS + _DEPTH_STEP / 2), max(room, 0)), prepend=0)
    return float((lengths * g(min(chance, 1) * np.exp(-_DEPTHS))).sum())


def _distorted_sizes(sizes: FloatArray, chances: FloatArray, g: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Each size, with every slice of it scaled by ``g(c) / c``, where ``c`` is the chance of getting that far."""
    order = np.argsort(sizes, axis=None, kind="stable")
    reaching = np.cumsum(chances.ravel()[order][::-1])[::-1].clip(max=1)
    scales = g(reaching) / np.where(reaching > 0, reaching, np.inf)
    scaled = np.empty(sizes.size)
    scaled[order] = np.cumsum(np.diff(sizes.ravel()[order], prepend=0) * scales)
    return scaled.reshape(sizes.shape)
