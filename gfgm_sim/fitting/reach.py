"""Why a law misses its correlations, and which ``p`` would do better."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from scipy import optimize

from gfgm_sim.bounds.constraints import VISIBLE_MISS, both_on_range
from gfgm_sim.fitting.targets import Targets
from gfgm_sim.numerics.types import FloatArray

TargetsAt = Callable[[FloatArray], Targets]
"""The same correlations with the loadings that another ``p`` gives them."""

_SEARCHED_P = (0.01, 0.99)
_P_TOLERANCE = 2e-3
"""The advice has two decimals, and with Pearson's coefficients each trial splits every margin."""


def explain_miss(
    p: FloatArray, targets: Targets, reached: FloatArray, names: Sequence[str], targets_at: TargetsAt, is_proven: bool
) -> str:
    """The warning for a law with the correlations ``reached``. ``is_proven`` says that no law is nearer."""

    def pair(k: np.intp) -> str:
        return f"{names[targets.first[k]]} and {names[targets.second[k]]}"

    attainable = _nearest_for_each_pair(p, targets)
    excess, misses = np.abs(targets.wanted - attainable), np.abs(targets.wanted - reached)
    if beyond := np.count_nonzero(excess > VISIBLE_MISS):
        k = excess.argmax()
        cause = (
            f"{beyond:,} of {len(excess):,} pairs {'is' if beyond == 1 else 'are'} out of reach; the worst is "
            f"{pair(k)}, with {_contrast(targets.wanted[k], attainable[k], 'where this p stops at')}"
        )
    else:
        missed = np.count_nonzero(misses > VISIBLE_MISS)
        cause = f"Each pair is within reach, but not all together: {missed:,} of {len(misses):,} are missed"
    if is_proven or beyond or _eigenvalues(p, targets).min(initial=0) < -VISIBLE_MISS:
        verdict = "no law with this p has these correlations"
    else:
        verdict = "no law with this p was found to have these correlations"
    k = misses.argmax()
    return (
        f"{verdict}, so the nearest is taken{'' if is_proven else ', as far as a search finds it'}. {cause}. "
        f"The law differs most for {pair(k)}: {_contrast(reached[k], targets.wanted[k], 'in place of')}. "
        f"{_advice(p, targets, targets_at)}"
    )


def _contrast(one: float, other: float, words: str) -> str:
    """Two numbers, with enough decimals to differ."""
    decimals = 4 if abs(one - other) > 1e-4 else 6
    return f"{one:.{decimals}f} {words} {other:.{decimals}f}"


def _advice(p: FloatArray, targets: Targets, targets_at: TargetsAt) -> str:
    def violation_at(common: float) -> float:
        chances = np.full(len(p), common)
        return _violation(chances, targets_at(chances))

    found = optimize.minimize_scalar(violation_at, bounds=_SEARCHED_P, options={"xatol": _P_TOLERANCE})
    thirds = Fraction(found.x).limit_denominator(3)
    best = thirds if thirds.denominator == 3 and abs(thirds - found.x) < _P_TOLERANCE else round(float(found.x), 2)
    chances = np.full(len(p), float(best))
    at_best = targets_at(chances)
    if _violation(chances, at_best) >= _violation(p, targets) - VISIBLE_MISS:
        return f"No p common to all risks promises to come closer; the best is p = {best}"
    beyond = np.count_nonzero(np.abs(at_best.wanted - _nearest_for_each_pair(chances, at_best)) > VISIBLE_MISS)
    left = f", with {beyond:,} out of reach" if beyond else ""
    return f"Of those common to all risks, p = {best} promises to come closest{left}"


def _pair_ranges(p: FloatArray, targets: Targets) -> FloatArray:
    """Two rows: each pair's least and greatest correlation, from Fréchet's bounds on its indicators."""
    one, other = p[targets.first], p[targets.second]
    return np.sort(targets.loadings * (both_on_range(one, other) - one * other), axis=0)


def _nearest_for_each_pair(p: FloatArray, targets: Targets) -> FloatArray:
    return np.clip(targets.wanted, *_pair_ranges(p, targets))


def _eigenvalues(p: FloatArray, targets: Targets) -> FloatArray:
    """Of the covariance matrix that the targets ask for, on the scale of the correlations.

    No law has a negative one. Where a pair is free there is no such matrix, and none is returned.
    """
    d = len(p)
    cov, importance = targets.as_matrices(d)
    if np.count_nonzero(importance) < d * (d - 1):
        return np.empty(0)
    return np.linalg.eigvalsh(cov + np.diag(p * (1 - p))) * np.abs(targets.loadings).mean()


def _violation(p: FloatArray, targets: Targets) -> float:
    """How far the targets break two conditions that every law meets; where they break none, minus the room left."""
    low, high = _pair_ranges(p, targets)
    by_pair = np.maximum(low - targets.wanted, targets.wanted - high)
    together = -_eigenvalues(p, targets) / np.sqrt(2)  # A matrix holds each pair twice.
    distance = max(np.linalg.norm(by_pair.clip(0)), np.linalg.norm(together.clip(0)))
    return float(distance or max(by_pair.max(), together.max(initial=-np.inf)))
