"""Computed tail probabilities with their errors, and what those errors do to the quantiles."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from gfgm_sim.margins.base import Margin
from gfgm_sim.numerics.arrays import from_each, safe_log
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

_NODES_NEARBY = 65
"""The difference of two lattices passes through 0 where neither is right, so its largest value nearby counts."""
_NOT_CENTRED = 0.02
"""This share of the rounding is taken not to cancel: the curve, and the split into states, are not quite linear."""
_STEEPNESS = 10
"""In a tail or in one state, a density may change this many times as fast as its peak suggests."""
_ERROR_OF_A_CURVE = 1e-7
"""Relative. No two lattices show the error of the sf's mean over each cell, or that between the curve's knots."""


class Nodes(NamedTuple):
    """Rising values, and the probability beyond each."""

    x: FloatArray
    sf: FloatArray
    rounding: FloatArray
    """The error of ``sf`` that comes from rounding to a lattice."""
    reach: FloatArray
    """How far that rounding can move a value."""
    noise: FloatArray
    """All other error of ``sf``: round-off, or that of a continuation."""

    @classmethod
    def unrounded(cls, x: FloatArray, sf: FloatArray, noise: FloatArray) -> "Nodes":
        return cls(x, sf, np.zeros(len(x)), np.zeros(len(x)), noise)

    @classmethod
    def joined(cls, parts: list["Nodes"]) -> "Nodes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def error(self) -> FloatArray:
        return self.rounding + self.noise

    def take(self, chosen: BoolArray | IntArray | slice) -> "Nodes":
        return Nodes(*(column[chosen] for column in self))

    def between(self, start: float, end: float) -> "Nodes":
        return self.take((self.x > start) & (self.x <= end))


class Jumps(NamedTuple):
    """The atoms of a law that are kept apart from its nodes."""

    points: FloatArray
    masses: FloatArray
    rest: float
    """The probability of all else."""

    def beyond(self, x: FloatArray) -> FloatArray:
        return np.append(from_each(self.masses), 0)[np.searchsorted(self.points, x, side="right")]


class TableErrors:
    """The errors of a law's quantiles, from those of the nodes that it was made from."""

    def __init__(self, nodes: Nodes) -> None:
        self._x, self._reach = nodes.x, nodes.reach
        self._log_rounding = safe_log(ndimage.maximum_filter1d(nodes.rounding, _NODES_NEARBY) + TINY)
        self._log_noise = safe_log(nodes.noise + TINY)

    def of(self, law: Margin, cdf: FloatArray, sf: FloatArray, smoothing: float) -> FloatArray:
        """An error in probability moves the level, and so the quantile; but rounding moves none beyond its reach."""
        x = law.quantile(cdf, sf)
        rounding, noise = (np.exp(np.interp(x, self._x, logs)) for logs in (self._log_rounding, self._log_noise))
        by_rounding, by_noise = _moved_by(rounding, law, x, cdf, sf), _moved_by(noise, law, x, cdf, sf)
        if law.is_discrete:  # A level within round-off of a jump counts as on it, but the probability enters a mean.
            by_noise = np.abs(x) * np.minimum(noise / (sf + TINY), 1)
        else:
            by_noise += _ERROR_OF_A_CURVE * np.abs(x)
        reach = np.interp(x, self._x, self._reach)
        by_rounding = np.minimum(by_rounding, reach)
        if smoothing:  # Centred noise moves a smooth law by its variance, over the distance on which that law changes.
            by_rounding = np.minimum(by_rounding, _NOT_CENTRED * by_rounding + _STEEPNESS * reach**2 / smoothing)
        return by_rounding + by_noise


def _moved_by(error: FloatArray, law: Margin, x: FloatArray, cdf: FloatArray, sf: FloatArray) -> FloatArray:
    """How far the quantiles ``x`` move if their levels are off by this much. Past one logit, in proportion."""
    logits, change = safe_log(cdf) - safe_log(sf), error / (cdf * sf + TINY)
    tried = np.minimum(change, 1)
    lower, upper = (law.quantile(expit(each), expit(-each)) for each in (logits - tried, logits + tried))
    return np.maximum(upper - x, x - lower) * np.maximum(change, 1)
