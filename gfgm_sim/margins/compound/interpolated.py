"""A positive, continuous margin known at many points."""

import math

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit

from gfgm_sim.margins.base import Margin
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import Interval


class Interpolated(Margin):
    """A monotone cubic of the level's logit against ``log x``, which is close to a line in both tails."""

    support = Interval(0.0, math.inf)

    def __init__(self, x: Array, logits: Array, noise: Array) -> None:
        logs = np.log(x)
        logits = np.maximum.accumulate(logits) + 1e-12 * np.arange(len(x))
        # Keep only the knots that the others cannot predict: they would add round-off and no information.
        kept = np.zeros(len(x), bool)
        kept[np.linspace(0, len(x) - 1, 64).astype(int)] = True
        for _ in range(len(x).bit_length()):
            knots = np.flatnonzero(kept)
            self._forward = PchipInterpolator(logs[knots], logits[knots])
            missed = np.flatnonzero(np.abs(self._forward(logs) - logits) > noise)
            gaps = np.flatnonzero(np.diff(np.searchsorted(missed, knots)))
            kept[(knots[gaps] + knots[gaps + 1]) // 2] = True
        self._logs, self._logits = logs[knots], logits[knots]
        self._backward = PchipInterpolator(self._logits, self._logs)
        self._first_slope = (self._logits[1] - self._logits[0]) / (self._logs[1] - self._logs[0])
        self.key = object()

    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        logs = np.log(np.maximum(x, 1e-320))
        logits = self._forward(logs.clip(*self._logs[[0, -1]]))
        logits += self._first_slope * np.minimum(logs - self._logs[0], 0)
        logits[x <= 0], logits[logs > self._logs[-1]] = -np.inf, np.inf
        return expit(logits), expit(-logits)

    def quantile(self, cdf: Array, sf: Array) -> Array:
        with np.errstate(divide="ignore"):
            asked = np.log(cdf) - np.log(sf)
        logits = asked.clip(*self._logits[[0, -1]])
        cell = np.searchsorted(self._logits, logits).clip(1, len(self._logits) - 1)
        logs = self._backward(logits)
        for _ in range(3):  # Newton's method makes this the inverse of the cdf, not a second approximation.
            step = (self._forward(logs) - logits) / self._forward(logs, 1).clip(min=1e-9)
            logs = (logs - step).clip(self._logs[cell - 1], self._logs[cell])
        x = np.exp(logs + np.minimum(asked - self._logits[0], 0) / self._first_slope)
        return np.where(sf == 0, np.inf, x)
