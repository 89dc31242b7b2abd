"""Integrals of ``exp(gamma x)`` against a tail, in logarithms.

An entropic measure can be decided where probabilities are far too small for floats. It is therefore taken by parts:
``E[exp(gamma Z)] = E[exp(gamma min(Z, c))] + gamma * integral from c of exp(gamma x) P(Z > x)``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.margins.expectations.quadrature import CHECK, NODES, START_MIDDLE_END, WEIGHTS, halves
from gfgm_sim.numerics.estimates import NOTHING, ZERO, Logs, Moments
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray

Curve = Callable[[FloatArray], FloatArray]

_TOLERANCE = 1e-12
"""The error that a panel may have, as a share of the whole integral."""
_ROUND_OFF = 1e-14
_FADED = 45.0
"""A term this far below the largest, in logarithms, does not count."""
_EDGES = np.concatenate([np.arange(30.0), np.geomspace(30, 600, 12)])
"""The first panels, in the logarithm of the distance from the start."""
_FURTHEST = 1e250
"""A distance that is still a float after it has been scaled."""
_MOST_PANELS = 600
_MOST_HALVINGS = 60
_HARMLESS_NOISE = 1e-5
_DROWNING_NOISE = 1e-7
"""Round-off that is not harmless drowns a logarithm of which it is more than this share."""
_SLOPE_STEP = 1e-4
"""A density's slope is measured over this share of the distance from the centre."""
_GRID = np.arange(-3.75, 9, 0.25)
_DISTANCES = np.exp(_GRID - np.exp(-_GRID))
_LOG_WEIGHTS = np.log(0.25 * _DISTANCES * (1 + np.exp(-_GRID)))
"""With ``_DISTANCES``, a double exponential rule for a function that decays on the scale of 1."""


class Part(NamedTuple):
    """``gamma`` times the integral of ``exp(gamma x) P(Z > x)`` from ``start`` to ``stop``, for each state."""

    gamma: float
    start: float
    stop: float
    states: Curve
    """From the margin's ``log P(X > x)`` to those of the states, stacked."""


def over_steps(part: Part, points: FloatArray, log_sf: FloatArray) -> Logs:
    """The part, for a tail that is 1 below the first point and ``exp(log_sf)`` from each point to the next.

    Nothing above the last point is counted.
    """
    edges = np.append(min(part.start, points[0]), points).clip(part.start, part.stop)
    widths = np.diff(edges)
    inside = widths > 0
    if not inside.any():
        return ZERO
    log_heights = part.states(np.append(0, log_sf[:-1])[inside])
    log_rises = part.gamma * edges[1:][inside] + np.log(-np.expm1(-part.gamma * widths[inside]))
    logs = (log_rises + log_heights).clip(min=NOTHING)
    decisive = log_rises[logs.argmax(axis=1)]
    return Logs(logsumexp(logs, axis=1), _ROUND_OFF + 8 * EPS * np.abs(decisive))


def over_curve(part: Part, log_sf: Curve, unit: float) -> Logs:
    """The part, for a tail that is NaN where it is unknown. ``unit`` is the scale of its first changes.

    The variable of integration is ``u = log(1 + (x - start) / unit)``.
    """
    if part.stop <= part.start:
        return ZERO
    gamma, length = part.gamma, part.stop - part.start
    unit = min(unit, 1 / gamma, length)

    def panels_between(starts: FloatArray, ends: FloatArray) -> _Panels:
        u = starts[:, None] + (ends - starts)[:, None] * NODES
        x = np.minimum(part.start + unit * np.expm1(u), np.nextafter(part.stop, -math.inf))
        log_tails = part.states(log_sf(x.ravel())).reshape(-1, *x.shape)
        logs = gamma * x + log_tails + u + math.log(gamma * unit)
        return _Panels(u, logs, noise=16 * EPS * gamma * np.abs(x).max(axis=1))

    end = math.log1p(min(length, _FURTHEST * min(unit, 1)) / unit)
    edges = np.append(_EDGES[end > _EDGES], end)
    with np.errstate(all="ignore"):
        panels = panels_between(edges[:-1], edges[1:])
        sound = panels.count_sound()
        reaches_stop = math.isfinite(part.stop) and sound == len(panels.u)
        panels = panels.take(np.arange(max(sound, 1)))
        for _ in range(_MOST_HALVINGS):
            rough = panels.rough()
            if not rough.any() or len(rough) + rough.sum() > _MOST_PANELS:
                break
            panels = panels.take(~rough).joined(panels_between(*halves(panels.u[rough])))
        return panels.total(continued=not reaches_stop)


class _Sums(NamedTuple):
    """Each panel's integral and its error, by state, in units of ``exp(top)``."""

    top: FloatArray
    values: FloatArray
    errors: FloatArray


class _Panels(NamedTuple):
    u: FloatArray
    """The nodes, a row for each panel."""
    logs: FloatArray
    """The integrand's logarithm, by state, panel and node."""
    noise: FloatArray
    """The round-off in each panel's logarithms."""

    def take(self, chosen: BoolArray | IntArray) -> "_Panels":
        return _Panels(self.u[chosen], self.logs[:, chosen], self.noise[chosen])

    def joined(self, other: "_Panels") -> "_Panels":
        logs = np.concatenate([self.logs, other.logs], axis=1)
        both = _Panels(np.vstack([self.u, other.u]), logs, np.append(self.noise, other.noise))
        return both.take(np.argsort(both.u[:, 0]))

    def count_sound(self) -> int:
        """How many panels come before the first that is unknown, or in which round-off drowns the integrand."""
        unknown = np.isnan(self.logs).any(axis=(0, 2))
        sizes = np.abs(self.logs).max(axis=2)
        drowned = (self.noise > _HARMLESS_NOISE) & (self.noise > _DROWNING_NOISE * sizes).any(axis=0)
        unsound = unknown | drowned
        return int(unsound.argmax()) if unsound.any() else len(unsound)

    def rough(self) -> BoolArray:
        """The panels whose error matters, and is more than round-off."""
        sums = self._sums()
        matters = sums.errors > _TOLERANCE * sums.values.sum(axis=1, keepdims=True)
        steep = np.ptp(self.logs, axis=2) > _FADED * (1 + self.noise)
        above_noise = sums.errors > self.noise * sums.values
        return (matters & (steep | above_noise)).any(axis=0)

    def total(self, continued: bool) -> Logs:
        sums = self._sums()
        value = sums.values.sum(axis=1)
        error = (sums.errors + sums.values * self.noise).sum(axis=1)
        if continued:
            rest = self._remainder(sums.top)
            value, error = value + rest.value, error + rest.error
        return Logs(sums.top + np.log(value), (error / value).clip(max=-NOTHING) + _ROUND_OFF)

    def _sums(self) -> _Sums:
        logs = np.nan_to_num(self.logs, nan=NOTHING, neginf=NOTHING)
        top = logs.max(axis=(1, 2))
        terms = np.exp(logs - top[:, None, None])
        widths = np.ptp(self.u, axis=1)
        return _Sums(top, values=terms @ WEIGHTS * widths, errors=np.abs(terms @ CHECK) * widths)

    def _remainder(self, top: FloatArray) -> Moments:
        """Continue the integrand past the last panel at the rate at which it decays there."""
        first, middle, last = (self.logs[:, -1, START_MIDDLE_END] - top[:, None]).T
        half_width = np.ptp(self.u[-1]) / 2
        early_rate, late_rate = (first - middle) / half_width, (middle - last) / half_width
        decays = late_rate > 0
        rest = np.where(decays, np.exp(last) / late_rate, 0)
        drift = np.minimum(8 * (abs(early_rate - late_rate) + self.noise[-1]) / late_rate, 1)
        doubt = np.where(decays, rest * drift, -NOTHING)
        has_ended = np.isneginf(self.logs[:, -1, -1])
        return Moments(np.where(has_ended, 0, rest), np.where(has_ended, 0, doubt))


def log_sf_from_density(log_pdf: Curve, x: FloatArray, centre: float, end: float) -> FloatArray:
    """``log P(X > x)`` far to the right of the centre, where the density falls. NaN where the density underflows."""
    with np.errstate(all="ignore"):
        room, step_back = end - x, _SLOPE_STEP * (x - centre)
        here = log_pdf(x)
        decay_length = step_back / np.abs(log_pdf(x - step_back) - here)
        scale = np.minimum(decay_length, np.minimum(room, x - centre))
        scale = np.where(np.isfinite(here), scale, np.nan)
        distances = scale[:, None] * _DISTANCES
        log_weights = np.log(scale)[:, None] + _LOG_WEIGHTS
        if math.isfinite(end):  # Bend the rule's half line into the room that is left.
            shares = distances / room[:, None]
            distances = -room[:, None] * np.expm1(-shares)
            log_weights = log_weights - shares
        points = np.nan_to_num(x[:, None] + distances, nan=centre)
        log_densities = np.nan_to_num(log_pdf(points.ravel()), nan=NOTHING, posinf=NOTHING, neginf=NOTHING)
        return logsumexp(log_weights + log_densities.reshape(points.shape), axis=1)
