"""The I-projection (Csiszár 1975): the law nearest in relative entropy to a given one, among those with given means."""

import numpy as np

from gfgm_sim.numerics.tolerances import ROUND_OFF_OF_A_SUM
from gfgm_sim.numerics.types import FloatArray

_MOST_STEPS = 200
"""Means on the edge of what can be reached are approached only geometrically."""
_MOST_HALVINGS = 40
_RIDGE = 1e-15
"""Features may depend on each other, and their covariance is then singular."""
_LARGEST_STEP = 30
"""In the log of a weight. Far from the solution, Newton's step can be long enough to overflow."""
_NO_RISE = 1e-15


def log_total(logs: FloatArray) -> float:
    """SciPy's ``logsumexp`` has an overhead that would be most of a small fit's time."""
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))


def tilt_to(log_base: FloatArray, features: FloatArray, means: FloatArray) -> FloatArray:
    """The logs of the weights ``exp(log_base + features @ slopes)``, normalised, that have these means.

    Newton's method on the convex dual, ``log E[exp((features - means) @ slopes)]``.
    """
    centred = features - means
    logs = log_base - log_total(log_base)
    for _ in range(_MOST_STEPS):
        weights = np.exp(logs)
        miss = weights @ centred
        if np.abs(miss).max() < ROUND_OFF_OF_A_SUM:
            break
        covariance = (centred.T * weights) @ centred - np.outer(miss, miss)
        step = centred @ np.linalg.solve(covariance + _RIDGE * np.eye(len(means)), -miss)
        step /= max(1, np.abs(step).max() / _LARGEST_STEP)
        logs = _downhill(logs, step)
    return logs


def _downhill(logs: FloatArray, step: FloatArray) -> FloatArray:
    """Take the step, halved until the dual does not rise, and normalise."""
    for _ in range(_MOST_HALVINGS):
        rise = log_total(logs + step)
        if rise <= _NO_RISE:
            break
        step = step / 2
    return logs + step - rise
