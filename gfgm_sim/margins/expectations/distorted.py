"""The mean of a margin whose tail probabilities are bent by a function ``g``.

It is the median, plus the integral of ``g(P(X > x))`` above it, less that of ``1 - g(P(X > x))`` below it. That needs
no slope of ``g``, which may have kinks and jumps. The variable is ``asinh`` of the distance from the median, in which a
power tail decays at a constant rate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.tails import TailSide
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.quadrature import NODES, ROUND_OFF_OF_A_MEAN, Panels, refine, remainder
from gfgm_sim.numerics.tolerances import QUADRATURE_ERROR
from gfgm_sim.numerics.types import BoolArray, FloatArray

Curve = Callable[[FloatArray], FloatArray]

_FIRST_TAILS = np.exp(-np.concatenate([np.arange(1.0, 24), np.geomspace(24, 690, 24)]))
"""The first panels end at the quantiles with these tail probabilities."""
_PANEL_TOLERANCE = 1e-11
"""The error that a panel may have, as a share of the integral."""
_MOST_ROUGH_PANELS = 2000
"""Where more are rough at once, the integrand is noisy, and halving does not help."""
_FURTHEST = 1e250
_SMALLEST_GAINS = (2.0**-40, 2.0**-30)
"""``1 - g(1 - s)`` runs out of digits, so it goes on as a power below one of these. The other shows the error."""


class Bend(NamedTuple):
    g: Curve
    power_at_one: float
    """``1 - g(1 - s)`` falls like this power of ``s``."""

    def of_gains(self, cdf: FloatArray, smallest: float) -> FloatArray:
        return (1 - self.g(1 - np.maximum(cdf, smallest))) * np.minimum(cdf / smallest, 1) ** self.power_at_one


def distorted_mean(margin: Margin, bend: Bend) -> Estimate:
    """It must be finite. The error includes the margin's own."""
    value, error = _over_atoms(margin, bend) if margin.is_discrete else _by_quadrature(margin, bend)
    own_error = margin.profile.errors.distorted(bend.g) if margin.is_computed else 0.0
    return Estimate(value, error + ROUND_OFF_OF_A_MEAN * abs(value) + own_error)


def _over_atoms(margin: Margin, bend: Bend) -> Estimate:
    _, sf = margin.cdf_and_sf(margin.atoms[:-1])
    layers = np.diff(margin.atoms) * bend.g(sf)
    # A list of values that stops short of the support leaves out about as much as its last term, many times.
    unlisted = len(layers) * layers[-1:].sum() * (margin.atoms[-1] < margin.support.high)
    return Estimate(float(margin.atoms[0] + layers.sum()), float(ROUND_OFF_OF_A_MEAN * layers.sum() + unlisted))


def _by_quadrature(margin: Margin, bend: Bend) -> Estimate:
    deep, shallow = _SMALLEST_GAINS
    losses = _Half(margin, TailSide.RIGHT, bend.g).integral()
    gains = _Half(margin, TailSide.LEFT, lambda cdf: bend.of_gains(cdf, deep)).integral()
    error = losses.error + gains.error
    if math.isinf(margin.support.low) or bend.power_at_one < 1:
        error += abs(
            gains.value - _Half(margin, TailSide.LEFT, lambda cdf: bend.of_gains(cdf, shallow)).integral().value
        )
    return Estimate(margin.profile.median + losses.value - gains.value, error)


class _Half:
    """The integral of a function of the tail probability, on one side of the median."""

    def __init__(self, margin: Margin, side: TailSide, weight: Curve) -> None:
        self._margin, self._side, self._weight = margin, side, weight
        self._median, self._unit = margin.profile.median, margin.profile.spread or 1.0

    def integral(self) -> Estimate:
        edges = self._edges()
        if len(edges) < 2:
            return Estimate(0.0, 0.0)
        first = Panels.between(edges, self._terms)
        tolerance = _PANEL_TOLERANCE * first.integrals().value.sum() + ROUND_OFF_OF_A_MEAN * abs(self._median)

        def is_rough(panels: Panels) -> BoolArray:
            rough = panels.integrals().error > tolerance
            return rough & (rough.sum() <= _MOST_ROUGH_PANELS)

        value, error = np.sum(refine(first, self._terms, is_rough).integrals(), axis=1)
        if math.isinf(self._side.end_of(self._margin.support)):
            rest = remainder(first.values[-1], first.widths[-1])
            value, error = value + rest.value, error + rest.error
        return Estimate(float(value), float(error + QUADRATURE_ERROR * value))

    def _edges(self) -> FloatArray:
        """At quantiles as far as they can be trusted, and at every jump and gap."""
        margin, is_right = self._margin, self._side is TailSide.RIGHT
        depth = (margin.right_tail if is_right else margin.left_tail).depth
        tails = np.append(_FIRST_TAILS[2 * depth < _FIRST_TAILS], depth)
        with np.errstate(over="ignore"):
            quantiles = margin.isf(tails) if is_right else margin.ppf(tails)
        x = np.concatenate([quantiles, margin.atoms, margin.gaps.ravel(), margin.support, [self._median]])
        distances = self._side * (x - self._median)
        return np.unique(np.arcsinh(distances[(distances >= 0) & (distances < _FURTHEST)] / self._unit))

    def _terms(self, starts: FloatArray, ends: FloatArray) -> FloatArray:
        """The integrand, by panel and node. The outer nodes lie just inside, since a panel may end on a jump."""
        u = starts[:, None] + (ends - starts)[:, None] * NODES.clip(_PANEL_TOLERANCE, 1 - _PANEL_TOLERANCE)
        cdf, sf = self._margin.cdf_and_sf(self._median + self._side * self._unit * np.sinh(u.ravel()))
        return self._weight(sf if self._side is TailSide.RIGHT else cdf).reshape(u.shape) * self._unit * np.cosh(u)
