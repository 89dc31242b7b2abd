"""Maximum likelihood over the weights of given outcomes, and over ``p``.

The density is a mixture over ``I``, so the E-step of EM gives the gradient. But its components overlap so much
that EM's own steps crawl, and quasi-Newton steps are taken instead. The weights are squares, tilted to have
exactly the means ``p``; that removes every constraint, and lets a weight reach zero.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

from gfgm_sim.fitting.tilting import tilt_to
from gfgm_sim.support.inputs import Array

P_RANGE = (0.005, 0.995)
_LEVEL = 1e-4
_RADIUS = 7.0
"""The norm of the roots. The first step has length 1, and must not land on a root of 0, where slopes vanish."""

Likelihood = Callable[[Array, Array], tuple[float, Array, Array]]
"""From weights and ``p`` to the log-likelihood and its slopes in both."""


class Point(NamedTuple):
    loglik: float
    weights: Array
    p: Array
    converged: bool = False


def maximise(likelihood: Likelihood, outcomes: Array, start: Point, free_p: bool, steps: int) -> Point:
    """``outcomes`` has a row for each weight, and ``p`` is their mean."""
    design = np.column_stack([np.ones(len(outcomes)), outcomes])

    def unpack(x: Array) -> tuple[Array, Array, Array]:
        roots, p = x[: len(outcomes)], expit(x[len(outcomes) :]) if free_p else start.p
        return roots, tilt_to(np.log(roots**2 + 1e-18), outcomes, p)[0], p

    def loss(x: Array) -> tuple[float, Array]:
        roots, weights, p = unpack(x)
        loglik, by_weight, by_p = likelihood(weights, p)
        weighted = design.T * weights
        line = np.linalg.lstsq(weighted @ design, weighted @ by_weight, rcond=1e-14)[0]
        by_root = 2 * roots / (roots**2 + 1e-18) * weights * (by_weight - design @ line)
        return -loglik, -np.append(by_root, ((by_p + line[1:]) * p * (1 - p))[: len(x) - len(roots)])

    first = np.append(_RADIUS * np.sqrt(start.weights + 1e-4 / len(outcomes)), logit(start.p) if free_p else [])
    ranges = [(None, None)] * len(outcomes) + [tuple(logit(P_RANGE))] * (len(first) - len(outcomes))
    found = _descend(loss, first, ranges, len(outcomes), steps)
    return Point(-float(found.fun), *unpack(found.x)[1:], converged=found.nit < steps)


def maximise_weights(likelihood: Likelihood, outcomes: Array, start: Array, steps: int) -> Array:
    """Let ``p`` follow the weights. That suits a few outcomes, among which most ``p`` cannot be had at all."""

    def unpack(roots: Array) -> tuple[Array, Array]:
        weights = roots**2 / (roots @ roots)
        return weights, (weights @ outcomes).clip(*P_RANGE)

    def loss(roots: Array) -> tuple[float, Array]:
        weights, p = unpack(roots)
        loglik, by_weight, by_p = likelihood(weights, p)
        slopes = by_weight + outcomes @ (by_p * ~np.isin(p, P_RANGE))
        return -loglik, -2 * roots / (roots @ roots) * (slopes - weights @ slopes)

    return unpack(_descend(loss, _RADIUS * np.sqrt(start), None, len(outcomes), steps).x)[0]


def _descend(
    loss: Callable[[Array], tuple[float, Array]], first: Array, ranges: Sequence[tuple] | None, weights: int, steps: int
) -> optimize.OptimizeResult:
    history: list[float] = []

    def stop_when_level(intermediate_result: optimize.OptimizeResult) -> None:
        """Each weight can gain a little by fitting noise, so the more there are, the less a gain means."""
        history.append(intermediate_result.fun)
        if len(history) > 10 and history[-11] - history[-1] < _LEVEL * weights:
            raise StopIteration

    options = {"maxiter": steps, "ftol": 1e-10, "gtol": 1e-4, "maxcor": 20}
    return optimize.minimize(
        loss, first, jac=True, method="L-BFGS-B", bounds=ranges, options=options, callback=stop_when_level
    )
