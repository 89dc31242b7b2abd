"""The law that adds the least to stated correlations, and what the bounds can then ask for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gfgm_sim.analysis.problem import Correlations, Pair, Problem
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.constraints import VISIBLE_MISS, CorrelationConstraint, meets, read_constraints
from gfgm_sim.errors import InputError, warn
from gfgm_sim.fitting.correlations import MAX_ENTROPY, max_entropy
from gfgm_sim.fitting.targets import Targets
from gfgm_sim.margins.named import Margins
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits

__all__ = ["MAX_ENTROPY", "max_entropy_law", "too_many_for_bounds", "without_correlations"]


class MaxEntropy(NamedTuple):
    law: Law
    correlations: Correlations
    """As they were stated if the law has them, and otherwise moved to where it does."""
    nearest: bool
    """Whether the law visibly misses a stated value."""


def max_entropy_law(margins: Margins, p: FloatArray, survival: bool, correlations: Correlations) -> MaxEntropy:
    """The law of greatest entropy with the correlations that are stated as values, or with the nearest to them."""
    limits.CORRELATED_RISKS.check(len(p))
    risks = split_risks(margins, p, survival)
    fixed = _stated_values(risks, correlations)
    if not fixed:
        raise InputError(f'law = "{MAX_ENTROPY}" needs a [[correlation]] with a value, not a range')

    def targets_at(other_p: FloatArray) -> Targets:
        is_own = np.array_equal(other_p, risks.p)
        return _as_targets(fixed if is_own else _stated_values(split_risks(margins, other_p, survival), correlations))

    law = max_entropy(risks.p, targets_at, risks.names)
    cov = law.cov()
    nearest = any(constraint.miss(cov) > VISIBLE_MISS for constraint in fixed)
    bounds_ask_for_none = risks.d > limits.BOUNDED_CORRELATED_RISKS.most
    if bounds_ask_for_none or meets(law, fixed):
        return MaxEntropy(law, correlations, nearest)

    reachable = {kind: _widened(read_constraints(risks, **{kind: given}), cov) for kind, given in correlations.items()}
    return MaxEntropy(law, reachable, nearest)


def too_many_for_bounds(problem: Problem) -> bool:
    return problem.p is not None and problem.has_correlations and problem.d > limits.BOUNDED_CORRELATED_RISKS.most


def without_correlations(problem: Problem) -> Problem:
    """The problem whose bounds are those of the whole class. The correlations are checked, and the user is told."""
    assert problem.p is not None
    risks = split_risks(problem.margins, problem.p, problem.survival)
    correlations = problem.correlations
    if risks.d > limits.CORRELATED_RISKS.most:  # All pairs are too many to list, so the first stands for them.
        correlations = {
            kind: {(0, 1) if pair == "all" else pair: wanted for pair, wanted in given.items()}
            for kind, given in correlations.items()
        }
    constraints = read_constraints(risks, **correlations)
    if problem.bounds:
        warn(
            f"the bounds can honour correlations for up to {limits.BOUNDED_CORRELATED_RISKS.most} risks, and there are "
            f"{risks.d:,}; so they are those of the whole class with this p, whatever its correlations"
        )
    if problem.law is not None and risks.d <= limits.MATRIX_RISKS.most:
        _warn_if_lacking(problem.law, constraints)
    return replace(problem, correlations={})


def _warn_if_lacking(law: Law, constraints: list[CorrelationConstraint]) -> None:
    if law.name == MAX_ENTROPY:  # It has told of the values that it misses.
        constraints = [constraint for constraint in constraints if constraint.low < constraint.high]
    cov = law.cov()
    if lacking := next((constraint for constraint in constraints if constraint.miss(cov) > VISIBLE_MISS), None):
        warn(f"the chosen law lacks the stated correlations: in place of {lacking} it has {lacking.reached(cov):.4f}")


def _stated_values(risks: TwoStateRisks, correlations: Correlations) -> list[CorrelationConstraint]:
    return [constraint for constraint in read_constraints(risks, **correlations) if constraint.low == constraint.high]


def _as_targets(constraints: list[CorrelationConstraint]) -> Targets:
    return Targets(
        first=np.array([constraint.first for constraint in constraints]),
        second=np.array([constraint.second for constraint in constraints]),
        loadings=np.array([constraint.loading for constraint in constraints]),
        wanted=np.array([constraint.low for constraint in constraints]),
    )


def _widened(constraints: list[CorrelationConstraint], cov: FloatArray) -> dict[Pair, float | list[float]]:
    """Each value becomes the one that the indicators' covariances give, and each range is widened to hold it."""
    ranges: dict[Pair, list[float]] = {}
    for constraint in constraints:
        own = min(max(constraint.reached(cov), -1), 1)
        low = high = own
        if constraint.low < constraint.high:
            low, high = min(constraint.low, own), max(constraint.high, own)
            if constraint.miss(cov) > VISIBLE_MISS:
                warn(f"the nearest law does not have {constraint}, so the bounds stretch that range to its {own:.4f}")
        pair = constraint.first, constraint.second
        known_low, known_high = ranges.get(pair, [-1, 1])
        ranges[pair] = [max(low, known_low), min(high, known_high)]
    return dict(ranges)
