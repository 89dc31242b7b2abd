"""Measures that follow from the moments of ``Z0`` and ``Z1``, with no lattice."""

import math

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.errors import LimitError
from gfgm_sim.margins.base import Estimate
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import Figure
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import EPS, safe_log

_ERROR_AT_KINKS = 1e-9
"""The tilt magnifies what quadrature misses where a density meets an atom, such as a layer's limit."""
_UNKNOWN = 1e150
"""The error of a cumulant of which nothing is known, small enough to be summed."""


def mean(risks: Risks) -> Figure:
    means, errors = map(risks.averaged, risks.by_state(lambda states: states.means()))
    return Figure(math.fsum(means), errors.sum(), means, errors)


def mass_at_ends(risks: Risks, law: Law) -> Array:
    """The probabilities of the least and of the greatest total."""
    if risks.smooth:
        return np.zeros(2)
    masses = []
    for kind in risks.kinds:
        margin = kind.margin
        low, high = margin.support
        cdf, sf = kind.cdf_and_sf(np.array([low, np.nextafter(high, -math.inf)]))
        masses.append(np.column_stack([cdf[:, 0], sf[:, 1]]) * np.isfinite(margin.support))
    return np.exp(law.log_mix(safe_log(np.array(masses)), risks.kind_of))


def std(risks: Risks, law: Law) -> Figure:
    """``Cov(X_j, S)`` is the risk's own noise plus its gap times ``Cov(I_j, sum of gaps times indicators)``."""
    gaps, noise = risks.gaps, risks.noise
    pull = law.cov_dot(gaps.value[:, None])[:, 0]
    covariances = noise.value + gaps.value * pull
    sway = np.sqrt(risks.p * (1 - risks.p))
    errors = noise.error + gaps.error * abs(pull) + abs(gaps.value) * sway * (sway @ gaps.error)
    value = math.sqrt(max(covariances.sum(), 0))
    if value == 0:
        return Figure(0.0, 0.0, np.zeros(risks.d), np.zeros(risks.d))
    error = errors.sum() / (2 * value) + 4 * EPS * value
    return Figure(value, error, covariances / value, (errors + abs(covariances) * error / value) / value)


def entropic(risks: Risks, law: Law, gamma: float) -> Figure:
    independent = isinstance(law, Product) or all(kind.margin.is_constant for kind in risks.kinds)
    value, error = _sum_of_cumulants(risks, gamma) if independent else _mix_of_cumulants(risks, law, gamma)
    if not math.isfinite(value):
        raise LimitError(f"the entropic measure at {gamma:g} is finite, but too large for floating-point numbers")
    if any(len(kind.margin.atoms) and not kind.margin.is_discrete for kind in risks.kinds):
        error += _ERROR_AT_KINKS * abs(value)
    return Figure(value / gamma, error / gamma)


def _sum_of_cumulants(risks: Risks, gamma: float) -> Estimate:
    """Independent risks need no split into states, and so keep their closed forms."""
    values, errors = np.array([kind.margin.profile.cumulant(gamma) for kind in risks.kinds]).T
    return Estimate(float(risks.sizes @ values), float(risks.sizes @ (errors + 8 * EPS * np.abs(values))))


def _mix_of_cumulants(risks: Risks, law: Law, gamma: float) -> Estimate:
    """The result rises with every cumulant, so a state's error counts only as far as the law gives it weight."""
    cumulants, errors = risks.by_state(lambda states: states.cumulants(gamma))
    if not np.isfinite(cumulants).all():
        return Estimate(math.inf, math.inf)
    errors = errors.clip(max=_UNKNOWN)
    first = np.unique(risks.kind_of, return_index=True)[1]
    versions = np.stack([cumulants, cumulants + errors, cumulants - errors], axis=-1)
    value, most, least = law.log_mix(versions[first], risks.kind_of)
    round_off = 8 * EPS * np.abs(cumulants).max(axis=1).sum()
    return Estimate(float(value), float(max(most - value, value - least) + round_off))
