"""Integrals of ``exp(gamma x)`` against a tail, in logarithms.

An entropic measure can be decided where probabilities are far too small for floats. It is therefore taken by parts:
``E[exp(gamma Z)] = E[exp(gamma min(Z, c))] + gamma * integral from c of exp(gamma x) P(Z > x)``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.numerics.estimates import NOTHING, ZERO, Estimates, Logs
from gfgm_sim.numerics.quadrature import ROUND_OFF_OF_A_MEAN, START_MIDDLE_END, Panels, nodes, refine
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import BoolArray, FloatArray

Curve = Callable[[FloatArray], FloatArray]

_TOLERANCE = 1e-12
"""The error that a panel may have, as a share of the whole integral."""
_FADED = 45.0
"""A term this far below the largest, in logarithms, does not count."""
_EDGES = np.concatenate([np.arange(30.0), np.geomspace(30, 600, 12)])
"""The first panels, in the logarithm of the distance from the start."""
_FURTHEST = 1e250
"""A distance that is still a float after it has been scaled."""
_MOST_PANELS = 600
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
    return Logs(logsumexp(logs, axis=1), ROUND_OFF_OF_A_MEAN + 8 * EPS * np.abs(decisive))


def over_curve(part: Part, log_sf: Curve, unit: float) -> Logs:
    """The part, for a tail that is NaN where it is unknown. ``unit`` is the scale of its first changes.

    The variable of integration is ``u = log(1 + (x - start) / unit)``.
    """
    if part.stop <= part.start:
        return ZERO
    gamma, length = part.gamma, part.stop - part.start
    unit = min(unit, 1 / gamma, length)

    def losses(u: FloatArray) -> FloatArray:
        return np.minimum(part.start + unit * np.expm1(u), np.nextafter(part.stop, -math.inf))

    def log_integrand(starts: FloatArray, ends: FloatArray) -> FloatArray:
        """By state, panel and node."""
        u = nodes(starts, ends)
        x = losses(u)
        return gamma * x + part.states(log_sf(x.ravel())).reshape(-1, *x.shape) + u + math.log(gamma * unit)

    def noise(panels: Panels) -> FloatArray:
        """The round-off in each panel's logarithms."""
        return 16 * EPS * gamma * np.maximum(np.abs(losses(panels.starts)), np.abs(losses(panels.ends)))

    end = math.log1p(min(length, _FURTHEST * min(unit, 1)) / unit)
    with np.errstate(all="ignore"):
        first = Panels.between(np.append(_EDGES[end > _EDGES], end), log_integrand)
        count = _count_sound(first, noise(first))
        reaches_stop = math.isfinite(part.stop) and count == len(first.starts)
        sound = first.take(slice(max(count, 1)))
        panels = refine(sound, log_integrand, lambda each: _is_rough(each, noise(each)), _MOST_PANELS)
        return _total(panels, noise(panels), continued=not reaches_stop)


def _count_sound(logs: Panels, noise: FloatArray) -> int:
    """How many panels come before the first that is unknown, or in which round-off drowns the integrand."""
    unknown = np.isnan(logs.values).any(axis=(0, 2))
    sizes = np.abs(logs.values).max(axis=2)
    drowned = (noise > _HARMLESS_NOISE) & (noise > _DROWNING_NOISE * sizes).any(axis=0)
    unsound = unknown | drowned
    return int(unsound.argmax()) if unsound.any() else len(unsound)


def _scaled_integrals(logs: Panels) -> tuple[FloatArray, Estimates]:
    """Each state's largest logarithm ``top``, and its integral over each panel in units of ``exp(top)``."""
    finite = np.nan_to_num(logs.values, nan=NOTHING, neginf=NOTHING)
    top = finite.max(axis=(1, 2))
    return top, logs._replace(values=np.exp(finite - top[:, None, None])).integrals()


def _is_rough(logs: Panels, noise: FloatArray) -> BoolArray:
    """The panels whose error matters, and is more than round-off."""
    _, (values, errors) = _scaled_integrals(logs)
    matters = errors > _TOLERANCE * values.sum(axis=1, keepdims=True)
    steep = np.ptp(logs.values, axis=2) > _FADED * (1 + noise)
    return (matters & (steep | (errors > noise * values))).any(axis=0)


def _total(logs: Panels, noise: FloatArray, continued: bool) -> Logs:
    top, (values, errors) = _scaled_integrals(logs)
    value, error = values.sum(axis=1), (errors + values * noise).sum(axis=1)
    if continued:
        rest = _remainder(logs.values[:, -1] - top[:, None], logs.widths[-1], noise[-1])
        value, error = value + rest.value, error + rest.error
    return Logs(top + np.log(value), (error / value).clip(max=-NOTHING) + ROUND_OFF_OF_A_MEAN)


def _remainder(logs: FloatArray, width: float, noise: float) -> Estimates:
    """As ``quadrature.remainder``, from logarithms. An mgf's integrand that does not decay may hold anything."""
    first, middle, last = logs[:, START_MIDDLE_END].T
    early_rate, late_rate = (first - middle) / (width / 2), (middle - last) / (width / 2)
    decays = late_rate > 0
    rest = np.where(decays, np.exp(last) / late_rate, 0)
    drift = np.minimum(8 * (abs(early_rate - late_rate) + noise) / late_rate, 1)
    error = np.where(decays, rest * drift, -NOTHING)
    has_ended = np.isneginf(last)
    return Estimates(np.where(has_ended, 0, rest), np.where(has_ended, 0, error))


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
