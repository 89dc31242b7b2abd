"""A split under a stress, in terms of levels alone: its states cut off from below, or mixed in new proportions."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit, log_expit, softmax

from gfgm_sim.margins.split import Split
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
"""Of the two-point rule on the unit interval, whose weights are equal."""
_SLIVER = 1e-3
"""Over this share of the distance on which a density changes, that rule has every digit and a difference has not."""
_LOGITS = np.sinh(np.linspace(-1, 1, 401) * math.asinh(705))
"""The levels between which a search starts: close together in the body, and as far out as floats go."""
_MOST_STEPS = 60
"""Enough for halving alone to find every digit."""
_LAST_STEP = 1e-9
"""Newton's method doubles the digits, so after a step this small it has them all."""


@dataclass(frozen=True)
class CutSplit(Split):
    """The states of a split, each given that the risk exceeds a value at which it had this cdf and sf.

    Levels are those of the margin under the same condition. A state's chance of meeting the condition can be too
    small for a float, so it is only ever used as a logarithm.
    """

    cdf: float
    sf: float

    @cached_property
    def _uncut(self) -> Split:
        return Split(self.p, self.survival)

    @cached_property
    def _log_sf(self) -> float:
        return math.log1p(-self.cdf) if self.cdf < self.sf else math.log(self.sf)

    @cached_property
    def log_chances(self) -> FloatArray:
        """``log P(Z > value)`` in each state."""
        return self._uncut.log_sf(np.array([self._log_sf]))[:, 0]

    @property
    def weights(self) -> FloatArray:
        return softmax(np.log(self._uncut.weights) + self.log_chances).clip(min=TINY)

    def _uncut_levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.cdf + self.sf * cdf, self.sf * sf

    def log_sf(self, log_sf: FloatArray) -> FloatArray:
        uncut = self._uncut.log_sf(log_sf + self._log_sf)
        return (uncut - _by_state(self.log_chances, log_sf)).clip(max=0)

    def log_density(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        uncut = self._uncut.log_density(*self._uncut_levels(cdf, sf))
        return uncut + _by_state(self._log_sf - self.log_chances, cdf)

    def tails(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        with np.errstate(divide="ignore"):
            log_above = self.log_sf(np.where(cdf < sf, np.log1p(-np.minimum(cdf, 0.5)), np.log(sf)))
        below = -np.expm1(log_above)

        # A state of which little is cut off has the digits of its lower tail in its cdf.
        at_the_cut, _ = self._uncut.tails(np.array([self.cdf]), np.array([self.sf]))
        if (lightly_cut := np.flatnonzero(at_the_cut < 0.5)).size:
            uncut, _ = self._uncut.tails(*self._uncut_levels(cdf, sf))
            for state in lightly_cut:
                from_below = (uncut[state] - at_the_cut[state]).clip(min=0) / (1 - at_the_cut[state])
                below[state] = np.where(below[state] < 0.5, from_below, below[state])

        is_sliver = self.sf * cdf < _SLIVER * min(self.cdf, self.sf) * (1 - self.p)
        nodes = np.outer(_GAUSS_NODES, cdf[is_sliver])
        below[:, is_sliver] = cdf[is_sliver] * np.exp(self.log_density(nodes, 1 - nodes)).mean(axis=1)
        return below, np.where(below < 0.5, 1 - below, np.exp(log_above))

    def levels(self, state: int, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        return Blend(self, (1 - state, state)).levels(cdf, sf)


@dataclass(frozen=True)
class Blend:
    """The mixture of a split's states in other proportions than its own. The source is the margin that was split."""

    split: Split
    weights: tuple[float, float]
    error: float = 0.0
    """Of the weights, where they rest on the probability of a condition on a computed margin."""

    def tails(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mixture's cdf and sf, at points where the source has this cdf and sf."""
        return self.mixed(*self.split.tails(cdf, sf))

    def mixed(self, cdfs: FloatArray, sfs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mixture's cdf and sf, from those of the states."""
        cdf, sf = np.dot(self.weights, cdfs), np.dot(self.weights, sfs)
        is_lower = cdf < sf
        return np.where(is_lower, cdf, 1 - sf), np.where(is_lower, 1 - cdf, sf)

    def log_sf(self, log_sf: FloatArray) -> FloatArray:
        """The mixture's ``log P(X > x)`` from the source's, however small the probabilities are."""
        return self.log_mean(self.split.log_sf(log_sf)).clip(max=0)

    def log_mean(self, logs: FloatArray) -> FloatArray:
        """``log E[exp(logs[I])]``."""
        with np.errstate(invalid="ignore"):  # NaN stands for a tail that is not known, and stays.
            return np.logaddexp(*(logs + _by_state(safe_log(np.array(self.weights, float)), logs[0])))

    def levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The inverse of ``tails``, by Newton's method on the logits. A step that leaves its bracket halves it."""
        target, known = safe_log(cdf) - safe_log(sf), _logits_on_the_grid(self)
        cell = np.searchsorted(known, target).clip(1, len(known) - 1)
        low, high = _LOGITS[cell - 1], _LOGITS[cell]
        logits = np.interp(target, known, _LOGITS)
        unsolved = np.flatnonzero((known[0] < target) & (target < known[-1]) & (cdf > 0) & (sf > 0))
        for _ in range(_MOST_STEPS):
            if not unsolved.size:
                break
            guess = logits[unsolved]
            found, slope = self.logits_and_slopes(guess)
            miss = found - target[unsolved]
            low[unsolved] = least = np.where(miss < 0, guess, low[unsolved])
            high[unsolved] = most = np.where(miss > 0, guess, high[unsolved])
            with np.errstate(all="ignore"):
                step = miss / slope
            is_last = (np.abs(step) <= _LAST_STEP) & np.isfinite(slope)
            is_inside = (least < guess - step) & (guess - step < most)
            logits[unsolved] = np.where(is_inside | is_last, guess - step, (least + most) / 2)
            unsolved = unsolved[~is_last]
        is_an_end = (cdf == 0) | (sf == 0)
        return np.where(is_an_end, cdf, expit(logits)), np.where(is_an_end, sf, expit(-logits))

    def logits_and_slopes(self, logits: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The logit of the mixture's level as a function of the source's, and its derivative."""
        cdf, sf = expit(logits), expit(-logits)
        log_cdf, log_sf = map(safe_log, self.tails(cdf, sf))
        log_density = self.log_mean(self.split.log_density(cdf, sf))
        with np.errstate(over="ignore"):
            return log_cdf - log_sf, np.exp(log_density + log_expit(logits) + log_expit(-logits) - log_cdf - log_sf)


@lru_cache(maxsize=256)
def _logits_on_the_grid(blend: Blend) -> FloatArray:
    logits, _ = blend.logits_and_slopes(_LOGITS)
    return np.maximum.accumulate(logits)


def _by_state(values: FloatArray, points: FloatArray) -> FloatArray:
    """A value for each state, shaped to go with both states' arrays over these points."""
    return values.reshape(2, *[1] * np.ndim(points))
