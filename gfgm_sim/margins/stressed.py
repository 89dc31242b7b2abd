"""One risk under a stress.

A risk with a condition has its margin cut off from below (``Above``), and so has each of its states (``CutSplit``).
Every risk's states then get new weights (``ReweightedStates``).
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import Split, by_state
from gfgm_sim.margins.state_mixture import StateMixture, assumed_part
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import ZERO, Estimates, Logs
from gfgm_sim.numerics.quadrature import TWO_GAUSS_NODES
from gfgm_sim.numerics.tolerances import ROUND_OFF_OF_A_SUM, TINY
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support.content import Content

_SLIVER = 1e-3
"""Over this share of the scale on which a density changes, two Gauss nodes keep every digit, unlike a difference."""


class Above(Margin):
    """A margin given that it exceeds a value, as it does with a probability strictly between 0 and 1."""

    def __init__(self, source: Margin, value: float) -> None:
        self.source, self.value = source, value
        self.chance_below, self.chance = float(source.cdf(value)), float(source.sf(value))
        self.key, self.is_computed = ("above", source.key, value), source.is_computed
        self.is_discrete, self.atoms = source.is_discrete, source.atoms[source.atoms > value]
        if self.is_discrete:
            self.support = Interval(float(self.atoms[0]), source.support.high)
        else:
            intervals = source.support_intervals[source.support_intervals.max(axis=1) > value].clip(min=value)
            self.support, self.gaps = Interval(float(intervals.min()), source.support.high), gaps.between(intervals)
        self.right_tail = source.right_tail._replace(depth=source.right_tail.depth / self.chance)
        self.assumed_tail = assumed_part(self, source.assumed_tail)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = self.source.cdf_and_sf(np.maximum(x, self.value))
        between = np.where(cdf < sf, cdf - self.chance_below, self.chance - sf) * (x > self.value)
        cdf, sf = (between / self.chance).clip(0, 1), sf / self.chance
        return np.where(cdf < sf, cdf, 1 - sf), np.where(cdf < sf, 1 - cdf, sf)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.source.quantile(*self._source_levels(cdf, sf)).clip(min=self.support.low)

    def _source_levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        source_cdf, source_sf = self.chance_below + self.chance * cdf, self.chance * sf
        return np.where(source_cdf < source_sf, source_cdf, 1 - source_sf), source_sf

    def resolution_at(self, x: float) -> float:
        return self.source.resolution_at(x) / self.chance

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        """The error where the condition starts is one of its probability, and so moves every level."""
        at_the_start = self.source.quantile_error(*self._source_levels(np.array([0.01]), np.array([0.99])))
        return self.source.quantile_error(*self._source_levels(cdf, sf), smoothing) + at_the_start

    def content(self) -> Content:
        return "above", self.source, float(self.value)

    @cached_property
    def profile(self) -> Profile:
        return _AboveProfile(self)

    def __repr__(self) -> str:
        return f"<{self.source!r}, given above {self.value:.6g}>"


class _AboveProfile(Profile):
    """The far tail is the source's, scaled up."""

    margin: Above

    def log_sf(self, x: FloatArray) -> FloatArray:
        return self._scaled_up(self.margin.source.profile.log_sf(x))

    def mgf_part(self, part: far.Part) -> Logs:
        low = self.margin.support.low
        certain = part._replace(stop=min(part.stop, low))
        beyond = part._replace(start=max(part.start, low), states=lambda log_sf: part.states(self._scaled_up(log_sf)))
        total = far.over_steps(certain, np.array([low]), np.zeros(1)) if certain.start < certain.stop else ZERO
        return total.plus(self.margin.source.profile.mgf_part(beyond)) if beyond.start < beyond.stop else total

    def _scaled_up(self, log_sf: FloatArray) -> FloatArray:
        return (log_sf - math.log(self.margin.chance)).clip(max=0)


@dataclass(frozen=True)
class CutSplit(Split):
    """The states of a split, each given that the risk exceeds a value at which it had this cdf and sf.

    Levels are those of the margin under the same condition. A state's chance of meeting the condition can be too
    small for a float, so it is only ever used as a logarithm.
    """

    uncut: Split
    cdf: float
    sf: float

    @cached_property
    def _log_sf(self) -> float:
        return math.log1p(-self.cdf) if self.cdf < self.sf else math.log(self.sf)

    @cached_property
    def log_chances(self) -> FloatArray:
        """``log P(Z > value)`` in each state."""
        return self.uncut.log_sf(np.array([self._log_sf]))[:, 0]

    @property
    def weights(self) -> FloatArray:
        return softmax(np.log(self.uncut.weights) + self.log_chances).clip(min=TINY)

    @property
    def high(self) -> int:
        return self.uncut.high

    @property
    def parts_of_a_panel(self) -> int:
        return self.uncut.parts_of_a_panel

    def among(self, states: IntArray) -> "CutSplit":
        return CutSplit(self.uncut.among(states), self.cdf, self.sf)

    def parameters(self) -> tuple[float | str, ...]:
        """The cut is known from the margin."""
        return self.uncut.parameters()

    def _uncut_levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.cdf + self.sf * cdf, self.sf * sf

    def log_sf(self, log_sf: FloatArray) -> FloatArray:
        uncut = self.uncut.log_sf(log_sf + self._log_sf)
        return (uncut - by_state(self.log_chances, log_sf)).clip(max=0)

    def log_density(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        uncut = self.uncut.log_density(*self._uncut_levels(cdf, sf))
        return uncut + by_state(self._log_sf - self.log_chances, cdf)

    def tails(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        with np.errstate(divide="ignore"):
            log_above = self.log_sf(np.where(cdf < sf, np.log1p(-np.minimum(cdf, 0.5)), np.log(sf)))
        below = -np.expm1(log_above)

        # A state of which little is cut off has the digits of its lower tail in its cdf.
        at_the_cut, _ = self.uncut.tails(np.array([self.cdf]), np.array([self.sf]))
        if (lightly_cut := np.flatnonzero(at_the_cut < 0.5)).size:
            uncut, _ = self.uncut.tails(*self._uncut_levels(cdf, sf))
            for state in lightly_cut:
                from_below = (uncut[state] - at_the_cut[state]).clip(min=0) / (1 - at_the_cut[state])
                below[state] = np.where(below[state] < 0.5, from_below, below[state])

        is_sliver = self.sf * cdf < _SLIVER * min(self.cdf, self.sf) * self.uncut.scale_of_change
        nodes = np.outer(TWO_GAUSS_NODES, cdf[is_sliver])
        below[:, is_sliver] = cdf[is_sliver] * np.exp(self.log_density(nodes, 1 - nodes)).mean(axis=1)
        return below, np.where(below < 0.5, 1 - below, np.exp(log_above))


class ReweightedStates(SplitStates):
    """Each state keeps its distribution. Their weights are new, and so is the margin that they mix to."""

    margin: StateMixture

    def __init__(self, margin: StateMixture) -> None:
        self.margin, self.source, self.split = margin, margin.source, margin.split
        self.weights = np.array(margin.weights)
        if margin.masses_by_state is not None:
            self.atom_masses = margin.masses_by_state

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.margin.tails_by_state(x)

    def offsets(self) -> Estimates:
        value, error = super().offsets()
        shift = self.source.profile.median - self.margin.profile.median
        return Estimates(value + shift, error + ROUND_OFF_OF_A_SUM * (abs(shift) + np.ptp(value)))

    def masses_between_levels(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.split.masses(*self.margin.source_levels(cdf, sf))

    @property
    def levels_key(self) -> Hashable:
        return self.split, self.margin.weights
