"""A positive, continuous margin known at many points."""

import math

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tails import Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, IntArray

_LEAST_RISE = 1e-12
"""A logit that is not this far above the last is raised, so that the curve has an inverse."""
_LOGIT_MISS, _RELATIVE_MISS = 2e-8, 1e-7
"""Beyond its noise, the curve may miss a point by this much in the logit, and by this share of ``x``."""
_FIRST_KNOTS = 64
_NEWTON_STEPS = 3
_LEAST_SLOPE = 1e-9
"""Keeps Newton's step finite on a flat stretch."""


class Interpolated(Margin):
    """A monotone cubic of the level's logit against ``log x``, which is close to a line in both tails.

    ``noise`` is the round-off of each logit. Below the first point the curve goes on as a line.
    """

    support = Interval(0.0, math.inf)

    def __init__(self, x: FloatArray, logits: FloatArray, noise: FloatArray, right_tail: Tail) -> None:
        self.key, self.right_tail = object(), right_tail
        logs = np.log(x)
        ramp = _LEAST_RISE * np.arange(len(x))
        logits = np.maximum.accumulate(logits - ramp) + ramp
        # Where the cdf is nearly flat, a small miss in the logit is a large one in x.
        slopes = np.gradient(logits) / np.gradient(logs)
        knots = _telling_points(logs, logits, noise + np.minimum(_LOGIT_MISS, _RELATIVE_MISS * slopes))
        self._logs, self._logits = logs[knots], logits[knots]
        self._forward = PchipInterpolator(self._logs, self._logits)
        self._backward = PchipInterpolator(self._logits, self._logs)
        self._first_slope = (self._logits[1] - self._logits[0]) / (self._logs[1] - self._logs[0])

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        first, last = self._logs[0], self._logs[-1]
        logs = np.log(np.maximum(x, 1e-320))
        logits = self._forward(logs.clip(first, last))
        logits += self._first_slope * np.minimum(logs - first, 0)
        logits[x <= 0] = -np.inf
        logits[logs > last] = np.inf
        return expit(logits), expit(-logits)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        first, last = self._logits[0], self._logits[-1]
        with np.errstate(divide="ignore"):
            asked = np.log(cdf) - np.log(sf)
        logits = asked.clip(first, last)
        cell = np.searchsorted(self._logits, logits).clip(1, len(self._logits) - 1)
        logs = self._backward(logits)
        for _ in range(_NEWTON_STEPS):  # These make it the inverse of the cdf, not a second approximation.
            slope = self._forward(logs, nu=1).clip(min=_LEAST_SLOPE)
            step = (self._forward(logs) - logits) / slope
            logs = (logs - step).clip(self._logs[cell - 1], self._logs[cell])
        x = np.exp(logs + np.minimum(asked - first, 0) / self._first_slope)
        return np.where(sf == 0, np.inf, x)


def _telling_points(logs: FloatArray, logits: FloatArray, noise: FloatArray) -> IntArray:
    """The points that the others cannot predict. The rest would add round-off and no information."""
    kept = np.zeros(len(logs), bool)
    kept[np.linspace(0, len(logs) - 1, _FIRST_KNOTS).astype(int)] = True
    for _ in range(len(logs).bit_length()):
        knots = np.flatnonzero(kept)
        curve = PchipInterpolator(logs[knots], logits[knots])
        missed = np.flatnonzero(np.abs(curve(logs) - logits) > noise)
        if not missed.size:
            break
        cells_with_a_miss = np.flatnonzero(np.diff(np.searchsorted(missed, knots)))
        kept[(knots[cells_with_a_miss] + knots[cells_with_a_miss + 1]) // 2] = True
    return knots
