"""The law nearest in relative entropy to a given one, among those with given means."""

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.support.inputs import Array


def tilt_to(log_base: Array, features: Array, means: Array) -> tuple[Array, Array]:
    """The weights ``exp(log_base + features @ slopes)``, normalised, that have these means, and their logs.

    Newton's method on the convex dual. Means on the edge of what can be reached are approached geometrically.
    """
    centred = features - means
    logs = log_base - logsumexp(log_base)
    for _ in range(200):
        weights = np.exp(logs)
        miss = weights @ centred
        if np.abs(miss).max() < 1e-13:
            break
        curvature = (centred.T * weights) @ centred - np.outer(miss, miss)
        step = centred @ np.linalg.solve(curvature + 1e-15 * np.eye(len(means)), -miss)
        step /= max(1, np.abs(step).max() / 30)
        for _ in range(40):
            if (dual := logsumexp(logs + step)) <= 1e-15:
                break
            step /= 2
        logs = logs + step - dual
    return np.exp(logs), logs
