"""The fully corrective Frank-Wolfe step (Frank and Wolfe 1956; Holloway 1974), for a distortion measure.

The tangent of ``g`` at the present law's sf is linear in the law, so a program finds its best vertex. The weights of
that vertex and of those found before are then optimised together.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from gfgm_sim.bernoulli import mixture
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.distorted.layers import Layers
from gfgm_sim.bounds.end import End
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.types import FloatArray

_CHORD = 1e-6
"""A tangent is a chord of this relative length."""
_NEAREST_TO_AN_END = 1e-12
"""A tangent nearer to 0 or to 1 could be steep enough to turn round-off into a value."""
_LEAST_SHARE = 1e-7
_MOST_MIXED = 12
_MIXING = {"maxiter": 30, "ftol": 1e-11}


class Tangent(NamedTuple):
    """By layer. The line lies above a concave ``g`` at the upper end, and below a convex one otherwise."""

    slopes: FloatArray
    intercepts: FloatArray


def tangent(distortion: Distortion, sf: FloatArray, end: End) -> Tangent:
    """Outside its own span a chord is on the right side. Within it, ``g`` rises no more than the chord does."""
    left = sf.clip(_NEAREST_TO_AN_END, 1 - _CHORD)
    right = left * (1 + _CHORD)
    at_left, at_right = distortion.g(left), distortion.g(right)
    slopes = (at_right - at_left) / (right - left)
    return Tangent(slopes, at_left - slopes * left - end.sign * (at_right - at_left))


class BestMixture:
    """The best ``law`` so far, with its ``sf`` and its ``value`` on the layers."""

    def __init__(self, layers: Layers, distortion: Distortion, end: End, laws: dict[Law, FloatArray]) -> None:
        self._layers, self._distortion, self._end = layers, distortion, end
        self.law = min(laws, key=lambda law: end.sign * layers.value(distortion, laws[law]))
        self.sf = laws[self.law]
        self.value = layers.value(distortion, self.sf)
        self._shares = {self.law: 1.0}
        self._sfs = {self.law: self.sf}

    def offer(self, law: Law | None, mix: bool = False) -> bool:
        """Keep the law, or its best mixture with those in use, if that is better; and say whether it was."""
        if law is None:
            return False
        self._sfs[law] = self._layers.sf(law)
        mixed_in = mix and self._keep(self._best_mixture(law))
        return self._keep({law: 1.0}) or mixed_in

    def _keep(self, shares: dict[Law, float]) -> bool:
        sf = np.sum([share * self._sfs[law] for law, share in shares.items()], axis=0).clip(0, 1)
        value = self._layers.value(self._distortion, sf)
        if not self._end.passes(value, self._end.outward(self.value, by=1e-10 * abs(self.value))):
            return False
        self.law = next(iter(shares)) if len(shares) == 1 else mixture(list(shares), list(shares.values()))
        self.sf, self.value, self._shares = sf, value, shares
        return True

    def _best_mixture(self, entering: Law) -> dict[Law, float]:
        layers, distortion, end = self._layers, self._distortion, self._end
        shares = {entering: 0.0} | dict(sorted(self._shares.items(), key=lambda item: -item[1])[:_MOST_MIXED])
        sfs, start = np.array([self._sfs[law] for law in shares]), np.array(list(shares.values()))
        varies = np.ptp(sfs, axis=0) > layers.noise
        sfs, widths = sfs[:, varies], end.sign * layers.widths[varies]
        scale = np.ptp(distortion.g(sfs) @ widths) + 1e-3 * layers.risks.spread or 1.0

        def cost(weights: FloatArray) -> tuple[float, FloatArray]:
            sf = (weights @ sfs).clip(0, 1)
            return widths @ distortion.g(sf) / scale, sfs @ (widths * tangent(distortion, sf, end).slopes) / scale

        whole = optimize.LinearConstraint(np.ones((1, len(start))), 1, 1)
        bounds = [(0, 1)] * len(start)
        found = optimize.minimize(
            cost, start, jac=True, method="SLSQP", bounds=bounds, constraints=whole, options=_MIXING
        )
        weights = np.where(found.x > _LEAST_SHARE, found.x, 0)
        if not weights.any():
            return self._shares
        return {law: float(weight / weights.sum()) for law, weight in zip(shares, weights, strict=True) if weight}
