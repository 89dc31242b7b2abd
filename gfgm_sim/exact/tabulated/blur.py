"""From the errors of a curve's probabilities to those of its values."""

import numpy as np
from scipy import ndimage

from gfgm_sim.exact.tabulated.curve import Curve
from gfgm_sim.support.types import FloatArray

_LOGITS = np.concatenate([np.arange(-20, 40, 0.25), np.arange(40, 690, 2.0)])
"""The levels that part the bands."""
_BANDS_NEARBY = 9
_SAFETY = 2.0
_MISS_PAST_THE_SURVEY = 1e-6
"""Relative. There no node checks the curve between its knots."""


class Blur:
    """The area between two cdfs is the mean distance between their quantiles. It is taken in narrow bands of levels."""

    def __init__(self, curve: Curve, moments: int, doubt: float) -> None:
        """``moments`` says how many of the first two are finite."""
        nodes, self._surveyed_to = curve.nodes, curve.surveyed_to
        cdf, sf = 1 / (1 + np.exp(-_LOGITS)), 1 / (1 + np.exp(_LOGITS))
        self._edges = curve.quantile(cdf, sf)
        masses = np.where(cdf[1:] < 0.5, np.diff(cdf), -np.diff(sf))
        areas = np.diff(nodes.x) * np.maximum(nodes.error[1:], nodes.error[:-1])
        from_each_node = np.append(np.cumsum(areas[::-1])[::-1], 0)
        shifts = -np.diff(np.interp(self._edges, nodes.x, from_each_node)) / masses
        # No quantile moves far past its neighbours. Where it is not surveyed, that is all that is known.
        is_unsurveyed = self._edges[:-1] < nodes.x[0]
        furthest = np.minimum(np.diff(self._edges) * _BANDS_NEARBY, nodes.x[0] - curve.support.low)
        shifts = shifts + is_unsurveyed * furthest

        overall = _power_mean(shifts, masses, moments) if moments else 0.0
        nearby = ndimage.maximum_filter1d(shifts, _BANDS_NEARBY, mode="nearest")
        in_upper_half = _LOGITS[:-1] >= 0
        nearby[in_upper_half] = np.maximum.accumulate(nearby[in_upper_half])
        self._by_band = _SAFETY * np.maximum(nearby, overall) + doubt
        self._overall = _SAFETY * overall + doubt

    def __call__(self, top: float) -> float:
        """A figure below all values is no quantile but a moment, which feels the shifts by their probability."""
        if top <= self._edges[0]:
            return float(self._overall)
        band = min(int(np.searchsorted(self._edges[1:], top)), len(self._by_band) - 1)
        return float(self._by_band[band]) + _MISS_PAST_THE_SURVEY * max(top - self._surveyed_to, 0)


def _power_mean(values: FloatArray, masses: FloatArray, power: int) -> float:
    return float(np.linalg.norm(values * masses ** (1 / power), power))
