"""The density of a margin, as the slope of its cdf."""

import numpy as np

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins.distribution import Distribution
from gfgm_sim.margins.profile import Profile
from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.numerics.tolerances import EPS, TINY
from gfgm_sim.numerics.types import FloatArray

_RTOL = 1e-6
_LOW_DENSITY = 0.1
"""A density below this share of the nearer tail's probability over the local scale has an absolute tolerance."""
_STEPS = 4.0 ** -np.arange(2, 14)
"""As shares of the local scale. Shorter ones would show only round-off."""
_STEP_AT_A_JUMP = 7
"""Where the two sides disagree, the slope is taken over this one of the steps, which is four millionths."""
_VANISHING = 0.9
"""At an end, slopes that fall by this factor from each step to the next tend to 0."""
_ROUNDINGS = 8
"""The sum of the sizes of a difference formula's coefficients, doubled."""


def no_density(law: object) -> InputError:
    return InputError(f"{law!r} has atoms, and so no pdf; use cdf or sf")


def densities(profile: Profile, x: FloatArray) -> FloatArray:
    """Within a millionth, or a refusal. At a jump of the density it is the value on the right, inside the support."""
    margin = profile.margin
    if margin.is_discrete or len(margin.atoms):
        raise no_density(margin)
    if margin.is_computed:
        raise LimitError(f"{margin!r} is a computed table, whose slope has no known error; use cdf or sf")
    low, high = margin.support
    inside = np.isfinite(x) & (x >= low) & (x <= high)
    found = np.zeros(len(x))
    if inside.any():
        found[inside] = _inner_densities(profile, x[inside])
    return found


def _inner_densities(profile: Profile, x: FloatArray) -> FloatArray:
    margin = profile.margin
    to_an_end = np.minimum(x - margin.support.low, margin.support.high - x)
    scale = profile.spread + np.abs(x - profile.median)
    found = _slopes_at_scale(margin, x, scale)
    if (again := np.isnan(found) & (to_an_end > 0)).any():  # A density may be unbounded at an end.
        found[again] = _slopes_at_scale(margin, x[again], np.minimum(to_an_end, scale)[again])
    if np.isnan(found).any():
        where = x[np.isnan(found)][0]
        raise LimitError(f"the pdf of {margin!r} at {where:g} cannot be found to {_RTOL:g}; it may be infinite")
    return found.clip(min=0)


def _slopes_at_scale(margin: Distribution, x: FloatArray, scale: FloatArray) -> FloatArray:
    """Over the step at which the slopes on both sides agree best. NaN where none meets the tolerance."""
    left, right = (_one_sided(margin, x, scale, side) for side in (-1, 1))
    least_size = _LOW_DENSITY * np.minimum(*margin.cdf_and_sf(x)) / scale + TINY

    def vouched_for(value: FloatArray, error: FloatArray) -> FloatArray:
        return np.where(error <= _RTOL * np.maximum(value, least_size), value, np.nan)

    errors = np.abs(left.value - right.value) + np.maximum(left.error, right.error)
    best = np.nan_to_num(errors, nan=np.inf).argmin(axis=0), np.arange(len(x))
    smooth = vouched_for((left.value + right.value)[best] / 2, errors[best])
    inward, inward_errors = np.where(x < margin.support.high, right, left)[:, : _STEP_AT_A_JUMP + 1]
    is_an_end = np.isin(x, margin.support)
    vanishes = is_an_end & (np.abs(inward[-3:]) <= _VANISHING * np.abs(inward[-4:-1])).all(axis=0)
    at_a_jump = np.where(vanishes, 0.0, vouched_for(inward[-1], inward_errors[-1]))
    is_clear_of_the_ends = np.abs(x[:, None] - margin.support).min(axis=1) > 2 * _STEPS[_STEP_AT_A_JUMP] * scale
    may_jump = is_clear_of_the_ends | is_an_end
    return np.where(np.isnan(smooth) & may_jump, at_a_jump, smooth)


def _one_sided(margin: Distribution, x: FloatArray, scale: FloatArray, side: int) -> Estimates:
    """The three-point formula, by step and point. Its error is the change from the step before, and round-off."""
    steps = (x + side * _STEPS[:, None] * scale) - x
    points = x + np.arange(3)[:, None, None] * steps
    cdf, sf = (each.reshape(points.shape) for each in margin.cdf_and_sf(points.ravel()))
    here, near, far = levels = np.where(cdf[0] < sf[0], cdf, -sf)
    with np.errstate(all="ignore"):  # A step may be too short to move x.
        slopes = (4 * (near - here) - (far - here)) / (2 * steps)
        round_off = _ROUNDINGS * EPS * (np.abs(levels).max(axis=0) + np.abs(x * slopes)) / np.abs(steps)
        return Estimates(slopes, np.abs(np.diff(slopes, axis=0, prepend=np.inf)) + round_off)
