"""An annual loss that is known at a few return periods."""

import hashlib
import math

import numpy as np

from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tails import AssumedTail, Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import EPS, SAME
from gfgm_sim.numerics.types import FloatArray


class ExceedanceCurve(Margin):
    """The loss is a straight line in the log of the return period, from each point to the next.

    The curve begins with no loss at a return period of 1. It ends by continuing its last segment, which is an
    exponential tail, or a cap where the last two losses are equal. A loss whose chance is 0 is the greatest
    possible, and the segment up to it is a straight line in the chance itself.

    ``losses`` must not fall, and ``chances``, of exceeding each, must not rise; some chance lies inside (0, 1).

    >>> curve = ExceedanceCurve(np.array([10.0, 30.0]), np.array([0.1, 0.001]))
    >>> curve.ppf([0.9, 0.99, 0.999, 0.9999]).round(9)
    array([10., 20., 30., 40.])
    """

    def __init__(self, losses: FloatArray, chances: FloatArray) -> None:
        self.key = ("exceedance", hashlib.sha256(losses.tobytes() + chances.tobytes()).digest())
        greatest = losses[chances == 0].min(initial=math.inf)
        least = losses[chances == 1].max(initial=0)
        inside = (chances > 0) & (chances < 1)
        self._losses, self._chances = np.append(least, losses[inside]), np.append(1, chances[inside])
        self._depths = -np.log(self._chances)  # The logs of the return periods.
        rises, deepenings = np.diff(self._losses), np.diff(self._depths)
        self._last, self._last_chance = float(self._losses[-1]), float(self._chances[-1])
        self._last_slope = float((rises[deepenings > 0] / deepenings[deepenings > 0])[-1])
        if math.isfinite(greatest):
            self.ending = f"the curve ends at a greatest loss of {greatest:,.10g}"
        else:
            self._assume_a_tail(least)
            greatest = math.inf if self._last_slope else self._last
        self.support = Interval(float(least), float(greatest))
        flat = self._losses[1:][(rises == 0) & (deepenings > 0)]
        self.atoms = np.union1d(flat, [self._last] if greatest == self._last else [])
        sloping = np.column_stack([self._losses[:-1], self._losses[1:]])[deepenings > 0]
        self.gaps = gaps.between(np.vstack([sloping, [self._last, greatest]]))

    def _assume_a_tail(self, least: float) -> None:
        rule = "continued along its last segment" if self._last_slope else "held at its last loss"
        self.ending = f"the curve ends at {1 / self._last_chance:,.10g} years, and is {rule}"
        # A flat last segment does not prove a cap, so the whole curve's slope says what may lie beyond.
        scale = max(self._last_slope, (self._last - least) / self._depths[-1])
        self.assumed_tail = AssumedTail(self._last, self._last_chance, scale, how=self.ending)
        if self._last_slope:
            self.right_tail = Tail(rate=1 / self._last_slope)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        depth = np.where(x < self.support.low, 0, np.interp(x, self._losses, self._depths))
        cdf, sf = -np.expm1(-depth), np.exp(-depth)
        beyond = x >= self._last
        sf[beyond] = self._last_chance * self._share_above(x[beyond])
        return np.where(beyond, 1 - sf, cdf), sf

    def _share_above(self, x: FloatArray) -> FloatArray:
        """``P(X > x)`` as a share of the last point's chance, from that point on."""
        greatest = self.support.high
        if math.isinf(greatest):
            return np.exp((self._last - x) / self._last_slope)
        if greatest == self._last:
            return np.zeros(x.shape)
        return (greatest - x).clip(min=0) / (greatest - self._last)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            depth = np.where(cdf < sf, -np.log1p(-cdf), -np.log(sf))
        x = np.interp(depth, self._depths, self._losses)
        beyond, greatest = sf < self._last_chance, self.support.high
        if math.isinf(greatest):
            x[beyond] = self._last + self._last_slope * (depth[beyond] - self._depths[-1])
        else:
            x[beyond] = greatest - (greatest - self._last) * sf[beyond] / self._last_chance
        # A level such as 0.995 is a listed chance but for round-off, and has the listed loss.
        slack = np.minimum(EPS + SAME * sf, math.sqrt(EPS) * sf)
        listed = np.searchsorted(-self._chances, -(sf + slack)).clip(max=len(self._chances) - 1)
        on_a_point = (np.abs(self._chances[listed] - sf) <= slack) & (listed > 0)
        return np.where(on_a_point, self._losses[listed], x)

    def __repr__(self) -> str:
        points, years = len(self._losses) - 1, 1 / self._last_chance
        return f"<exceedance curve: {points} points, to {self._last:.6g} at {years:,.6g} years>"
