"""Integrals of ``exp(gamma x)`` against a tail, in logarithms.

An entropic measure can be decided where probabilities are far too small for floats. It is therefore taken by parts:
``E[exp(gamma Z)] = E[exp(gamma min(Z, c))] + gamma * integral from c of exp(gamma x) P(Z > x)``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.margins.expectations.quadrature import CHECK, NODES, WEIGHTS
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import EPS

Curve = Callable[[Array], Array]

NOTHING = -1e300
"""The logarithm of zero, kept finite so that differences of logarithms stay defined."""
_TOLERANCE = 1e-12
_FADED = 45.0
"""A term this far below the largest, in logarithms, does not count."""
_MOST_PANELS = 600
_GRID = np.arange(-3.75, 9, 0.25)
_DISTANCES = np.exp(_GRID - np.exp(-_GRID))
_LOG_WEIGHTS = np.log(0.25 * _DISTANCES * (1 + np.exp(-_GRID)))
"""With ``_DISTANCES``, a double exponential rule for a function that decays on the scale of 1."""


class Logs(NamedTuple):
    """The logarithm of a quantity in both states, and a bound on the error of that logarithm."""

    value: Array
    error: Array

    def plus(self, other: "Logs") -> "Logs":
        value = np.logaddexp(self.value, other.value)
        # Each part's error counts by its share, without the round-off of adding it to a large logarithm.
        with np.errstate(divide="ignore"):
            excess = [part.value - value + part.error + np.log(-np.expm1(-part.error)) for part in (self, other)]
        return Logs(value, np.logaddexp(0, np.logaddexp(*excess)))

    def up_to(self, remainder: Array) -> "Logs":
        """With a further part, of which only an upper bound is known."""
        return Logs(self.value, self.error + np.logaddexp(0, remainder - self.value))


NONE = Logs(np.full(2, NOTHING), np.zeros(2))


class Part(NamedTuple):
    """``gamma`` times the integral of ``exp(gamma x) P(Z > x)`` from ``start`` to ``stop``, for both states."""

    gamma: float
    start: float
    stop: float
    states: Curve
    """From the margin's ``log P(X > x)`` to those of both states, stacked."""


def over_steps(part: Part, points: Array, log_sf: Array) -> Logs:
    """The part, for a tail that is 1 below the first point and ``exp(log_sf)`` from each point to the next.

    Nothing above the last point is counted.
    """
    edges = np.append(min(part.start, points[0]), points).clip(part.start, part.stop)
    widths = np.diff(edges)
    inside = widths > 0
    if not inside.any():
        return NONE
    rises = part.gamma * edges[1:][inside] + np.log(-np.expm1(-part.gamma * widths[inside]))
    logs = (rises + part.states(np.append(0, log_sf[:-1])[inside])).clip(min=NOTHING)
    decisive = rises[logs.argmax(axis=1)]
    return Logs(logsumexp(logs, axis=1), 1e-14 + 8 * EPS * np.abs(decisive))


def over_curve(part: Part, log_sf: Curve, unit: float) -> Logs:
    """The part, for a tail that is NaN where it is unknown. ``unit`` is the scale of its first changes."""
    if part.stop <= part.start:
        return NONE
    gamma, unit = part.gamma, min(unit, 1 / part.gamma, part.stop - part.start)

    def panels(starts: Array, ends: Array) -> _Panels:
        u = starts[:, None] + (ends - starts)[:, None] * NODES
        x = np.minimum(part.start + unit * np.expm1(u), np.nextafter(part.stop, -math.inf))
        logs = gamma * x + part.states(log_sf(x.ravel())).reshape(2, *x.shape) + u + math.log(gamma * unit)
        return _Panels(u, logs, noise=16 * EPS * gamma * np.abs(x).max(axis=1))

    end = math.log1p(min(part.stop - part.start, 1e250 * min(unit, 1)) / unit)
    edges = np.concatenate([np.arange(30.0), np.geomspace(30, 600, 12)])
    edges = np.append(edges[edges < end], end)
    with np.errstate(all="ignore"):
        found = panels(edges[:-1], edges[1:])
        sound = found.sound_start()
        whole = math.isfinite(part.stop) and sound == len(found.u)
        found = found.take(np.arange(max(sound, 1)))
        for _ in range(60):
            rough = found.rough()
            if not rough.any() or len(rough) + rough.sum() > _MOST_PANELS:
                break
            start, middle, stop = found.u[rough][:, [0, len(NODES) // 2, -1]].T
            found = found.take(~rough).joined(panels(np.append(start, middle), np.append(middle, stop)))
        return found.total(continued=not whole)


class _Panels(NamedTuple):
    u: Array
    """The nodes, a row for each panel."""
    logs: Array
    """The integrand's logarithm, by state, panel and node."""
    noise: Array
    """The round-off in each panel's logarithms."""

    def take(self, chosen: Array) -> "_Panels":
        return _Panels(self.u[chosen], self.logs[:, chosen], self.noise[chosen])

    def joined(self, other: "_Panels") -> "_Panels":
        logs = np.concatenate([self.logs, other.logs], axis=1)
        both = _Panels(np.vstack([self.u, other.u]), logs, np.append(self.noise, other.noise))
        return both.take(np.argsort(both.u[:, 0]))

    def sound_start(self) -> int:
        """How many panels come before the first that is unknown, or in which round-off drowns the integrand."""
        drowned = (self.noise > 1e-5) & (self.noise > 1e-7 * np.abs(self.logs).max(axis=2)).any(axis=0)
        return int(np.append(np.isnan(self.logs).any(axis=(0, 2)) | drowned, True).argmax())

    def _sums(self) -> tuple[Array, Array, Array]:
        """Each state's largest logarithm and, relative to it, each panel's integral and error."""
        logs = np.nan_to_num(self.logs, nan=NOTHING, neginf=NOTHING)
        top = logs.max(axis=(1, 2))
        terms, widths = np.exp(logs - top[:, None, None]), np.ptp(self.u, axis=1)
        return top, terms @ WEIGHTS * widths, np.abs(terms @ CHECK) * widths

    def rough(self) -> Array:
        _, values, errors = self._sums()
        steep = np.ptp(self.logs, axis=2) > _FADED * (1 + self.noise)
        matters = errors > _TOLERANCE * values.sum(axis=1, keepdims=True)
        return (matters & (steep | (errors > self.noise * values))).any(axis=0)

    def total(self, continued: bool) -> Logs:
        top, values, errors = self._sums()
        value, error = values.sum(axis=1), (errors + values * self.noise).sum(axis=1)
        if continued:
            first, middle, last = (self.logs[:, -1, [0, len(NODES) // 2, -1]] - top[:, None]).T
            half = np.ptp(self.u[-1]) / 2
            early, late = (first - middle) / half, (middle - last) / half
            rest = np.where(late > 0, np.exp(last) / late, 0)
            doubt = np.where(late > 0, rest * np.minimum(8 * (abs(early - late) + self.noise[-1]) / late, 1), -NOTHING)
            ended = np.isneginf(self.logs[:, -1, -1])
            value, error = value + np.where(ended, 0, rest), error + np.where(ended, 0, doubt)
        return Logs(top + np.log(value), (error / value).clip(max=-NOTHING) + 1e-14)


def log_sf_from_density(log_pdf: Curve, x: Array, centre: float, end: float) -> Array:
    """``log P(X > x)`` far to the right of the centre, where the density falls. NaN where the density underflows."""
    with np.errstate(all="ignore"):
        room, back = end - x, 1e-4 * (x - centre)
        here = log_pdf(x)
        reach = np.minimum(back / np.abs(log_pdf(x - back) - here), np.minimum(room, x - centre))
        reach = np.where(np.isfinite(here), reach, np.nan)
        distances, logs = reach[:, None] * _DISTANCES, np.log(reach)[:, None] + _LOG_WEIGHTS
        if math.isfinite(end):
            shares = distances / room[:, None]
            distances, logs = -room[:, None] * np.expm1(-shares), logs - shares
        points = np.nan_to_num(x[:, None] + distances, nan=centre)
        densities = np.nan_to_num(log_pdf(points.ravel()), nan=NOTHING, posinf=NOTHING, neginf=NOTHING)
        return logsumexp(logs + densities.reshape(points.shape), axis=1)
