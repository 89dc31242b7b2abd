"""Measures that follow from the moments of the risks' states, with no lattice."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.factors.book import chances_of_the_ends
from gfgm_sim.margins.factor_risks import FactorRisks
from gfgm_sim.margins.risks import Risks, TwoStateRisks
from gfgm_sim.mixing.factors import FactorRule
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import EPS, HUGE, QUADRATURE_ERROR, ROUND_OFF
from gfgm_sim.numerics.types import FloatArray

_ROUND_OFF_OF_MIXING = 2 * EPS
"""For each risk. A logarithm of probabilities keeps this much, however near to 0 the result is."""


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


def mass_at_ends(risks: Risks, rule: MixingRule) -> EndMasses:
    """The total is at an end only if every risk is."""
    if risks.smooth:
        return EndMasses(0.0, 0.0)
    if isinstance(risks, FactorRisks) and isinstance(rule, FactorRule):
        return EndMasses(*risks.cache.recall(("ends", rule), lambda: chances_of_the_ends(risks, rule)))
    return EndMasses(*np.exp(rule.log_mix(safe_log(risks.masses_at_ends), risks.kind_of)))


def std(risks: Risks, rule: MixingRule) -> MeasureEstimate:
    """``Cov(X_j, S)`` is the risk's own variance, plus the covariance of its state's mean with the others' states'."""
    offsets, variances = risks.offsets, risks.own_variances
    deviations = offsets.value - risks.averaged(offsets.value)[:, None]
    between_states = risks.averaged(deviations**2)
    covariances = variances.value + (rule.covariances(deviations) - between_states)
    # By Cauchy and Schwarz, an error in one risk's means counts times the spread of the others'.
    spreads, misses = np.sqrt(between_states), np.sqrt(risks.averaged(offsets.error**2))
    from_states = misses * (spreads.sum() - spreads) + spreads * (misses.sum() - misses)
    errors = variances.error + from_states + ROUND_OFF * (variances.value + spreads * spreads.sum())
    value = math.sqrt(max(covariances.sum(), 0))
    if value == 0:
        return MeasureEstimate(0.0, 0.0, np.zeros(risks.d), np.zeros(risks.d))
    error = errors.sum() / (2 * value) + 4 * EPS * value
    return MeasureEstimate(value, error, covariances / value, (errors + abs(covariances) * error / value) / value)


def entropic(risks: Risks, rule: MixingRule, gamma: float) -> MeasureEstimate:
    independent = rule.is_independent or all(margin.is_constant for margin in risks.kind_margins)
    value, error = _sum_of_cumulants(risks, gamma) if independent else _mix_of_cumulants(risks, rule, gamma)
    if not math.isfinite(value):
        raise LimitError(f"the entropic measure at {gamma:g} is finite, but too large for floating-point numbers")
    if any((len(margin.atoms) or len(margin.gaps)) and not margin.is_discrete for margin in risks.kind_margins):
        error += QUADRATURE_ERROR * abs(
            value
        )  # The tilt magnifies what is missed where a density meets a gap or an atom.
    return MeasureEstimate(value / gamma, error / gamma)


def _sum_of_cumulants(risks: Risks, gamma: float) -> Estimate:
    """Independent risks need no split into states, and so keep their closed forms."""
    values, errors = np.array([margin.profile.cumulant(gamma) for margin in risks.kind_margins]).T
    return Estimate(float(risks.sizes @ values), float(risks.sizes @ (errors + ROUND_OFF * np.abs(values))))


def _mix_of_cumulants(risks: Risks, rule: MixingRule, gamma: float) -> Estimate:
    """The result rises with every cumulant, so a state's error counts only as far as the rule gives it weight."""
    cumulants, errors = risks.by_state(lambda states: states.cumulants(gamma))
    if not np.isfinite(cumulants).all():
        return Estimate(math.inf, math.inf)
    errors = errors.clip(max=HUGE)
    _, first_of_each_kind = np.unique(risks.kind_of, return_index=True)
    versions = np.stack([cumulants, cumulants + errors, cumulants - errors], axis=-1)
    value, most, least = rule.log_mix(versions[first_of_each_kind], risks.kind_of)
    from_states = max(most - value, value - least) + ROUND_OFF * np.abs(cumulants).max(axis=1).sum()
    mixed = min(
        Estimate(float(value), _ROUND_OFF_OF_MIXING * (risks.d + 1)),
        _nearly_linear_mix(risks, cumulants),
        key=lambda estimate: estimate.error,
    )
    # The rule holds a rare state's chance to all digits, but a state is made from 1 less the others, which does not.
    odds = 1 / risks.weights[:, 0].clip(min=EPS) - 1 if isinstance(risks, TwoStateRisks) else np.ones(risks.d)
    from_weights = EPS * odds @ np.ptp(cumulants, axis=1).clip(max=1)
    return Estimate(mixed.value, float(mixed.error + from_states + from_weights))


def _nearly_linear_mix(risks: Risks, cumulants: FloatArray) -> Estimate:
    """For a tiny gamma. The mix is at least the mean cumulant, by Jensen, and little more, by Hoeffding's lemma."""
    most_excess = float(np.ptp(cumulants, axis=1).sum()) ** 2 / 8
    return Estimate(math.fsum(risks.averaged(cumulants)) + most_excess / 2, most_excess / 2)
