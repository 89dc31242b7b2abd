"""Measures that follow from the moments of ``Z0`` and ``Z1``, with no lattice."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray

_ERROR_AT_KINKS = 1e-9
"""The tilt magnifies what quadrature misses where a density meets a gap or an atom, such as a layer's limit."""
_ROUND_OFF = 8 * EPS
"""Relative, in a cumulant."""
_ROUND_OFF_OF_MIXING = 2 * EPS
"""For each risk. A logarithm of probabilities keeps this much, however near to 0 the result is."""
_UNKNOWN = 1e150
"""The error of a cumulant of which nothing is known, small enough to be summed."""


class EndMasses(NamedTuple):
    """The probabilities of the least and of the greatest total."""

    least: float
    greatest: float


def mean(risks: Risks) -> MeasureEstimate:
    if risks.listed:
        means, errors = risks.averaged(risks.means.value), risks.averaged(risks.means.error)
    else:
        means, errors = np.array([margin.profile.mean() for margin in risks.kind_margins])[risks.kind_of].T
    return MeasureEstimate(math.fsum(means), errors.sum(), means, errors)


def mass_at_ends(risks: Risks, law: Law) -> EndMasses:
    """The total is at an end only if every risk is."""
    if risks.smooth:
        return EndMasses(0.0, 0.0)
    return EndMasses(*np.exp(law.log_mix(safe_log(risks.masses_at_ends), risks.kind_of)))


def std(risks: Risks, law: Law) -> MeasureEstimate:
    """``Cov(X_j, S)`` is the risk's own variance, plus its gap times ``Cov(I_j, sum of gap_k I_k, k != j)``."""
    gaps, variances, of_indicators = risks.gaps, risks.own_variances, risks.p * (1 - risks.p)
    pull = law.cov_dot(gaps.value[:, None])[:, 0] - of_indicators * gaps.value
    covariances = variances.value + gaps.value * pull
    scaled_errors = np.sqrt(of_indicators) * gaps.error
    pull_errors = np.sqrt(of_indicators) * (scaled_errors.sum() - scaled_errors)  # By Cauchy and Schwarz.
    errors = variances.error + gaps.error * abs(pull) + abs(gaps.value) * pull_errors + _ROUND_OFF * variances.value
    value = math.sqrt(max(covariances.sum(), 0))
    if value == 0:
        return MeasureEstimate(0.0, 0.0, np.zeros(risks.d), np.zeros(risks.d))
    error = errors.sum() / (2 * value) + 4 * EPS * value
    return MeasureEstimate(value, error, covariances / value, (errors + abs(covariances) * error / value) / value)


def entropic(risks: Risks, law: Law, gamma: float) -> MeasureEstimate:
    independent = law.is_independent or all(margin.is_constant for margin in risks.kind_margins)
    value, error = _sum_of_cumulants(risks, gamma) if independent else _mix_of_cumulants(risks, law, gamma)
    if not math.isfinite(value):
        raise LimitError(f"the entropic measure at {gamma:g} is finite, but too large for floating-point numbers")
    if any((len(margin.atoms) or len(margin.gaps)) and not margin.is_discrete for margin in risks.kind_margins):
        error += _ERROR_AT_KINKS * abs(value)
    return MeasureEstimate(value / gamma, error / gamma)


def _sum_of_cumulants(risks: Risks, gamma: float) -> Estimate:
    """Independent risks need no split into states, and so keep their closed forms."""
    values, errors = np.array([margin.profile.cumulant(gamma) for margin in risks.kind_margins]).T
    return Estimate(float(risks.sizes @ values), float(risks.sizes @ (errors + _ROUND_OFF * np.abs(values))))


def _mix_of_cumulants(risks: Risks, law: Law, gamma: float) -> Estimate:
    """The result rises with every cumulant, so a state's error counts only as far as the law gives it weight."""
    cumulants, errors = risks.by_state(lambda states: states.cumulants(gamma))
    if not np.isfinite(cumulants).all():
        return Estimate(math.inf, math.inf)
    errors = errors.clip(max=_UNKNOWN)
    _, first_of_each_kind = np.unique(risks.kind_of, return_index=True)
    versions = np.stack([cumulants, cumulants + errors, cumulants - errors], axis=-1)
    value, most, least = law.log_mix(versions[first_of_each_kind], risks.kind_of)
    from_states = max(most - value, value - least) + _ROUND_OFF * np.abs(cumulants).max(axis=1).sum()
    mixed = min(
        Estimate(float(value), _ROUND_OFF_OF_MIXING * (risks.d + 1)),
        _nearly_linear_mix(risks, cumulants),
        key=lambda estimate: estimate.error,
    )
    # The law holds a rare state's chance to all digits, but the states are made from 1 - p, which does not.
    from_p = EPS * risks.p / (1 - risks.p) @ np.ptp(cumulants, axis=1).clip(max=1)
    return Estimate(mixed.value, float(mixed.error + from_states + from_p))


def _nearly_linear_mix(risks: Risks, cumulants: FloatArray) -> Estimate:
    """For a tiny gamma. The mix is at least the mean cumulant, by Jensen, and little more, by Hoeffding's lemma."""
    most_excess = float(np.ptp(cumulants, axis=1).sum()) ** 2 / 8
    return Estimate(math.fsum(risks.averaged(cumulants)) + most_excess / 2, most_excess / 2)
