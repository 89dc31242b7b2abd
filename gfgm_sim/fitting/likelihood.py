"""Maximum pseudo-likelihood over the weights of given outcomes and over ``p`` (Genest, Ghoudi and Rivest 1995).

The density is a mixture over ``I``, so the E-step of EM gives the gradient. But its components overlap so much
that EM's own steps crawl, and quasi-Newton steps are taken instead. The weights are squares, tilted to have
exactly the means ``p``; that removes every constraint, and lets a weight reach zero.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

from gfgm_sim.fitting.projection import tilt_to
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

P_RANGE = Interval(0.005, 0.995)
"""Nearer to 0 or 1, a state is too rare for ranks to tell anything of it."""

P_STARTS = (0.5, 0.2, 0.8)
"""The likelihood can have a maximum on each side of ``p = 1/2``, so a short search starts from each of these."""
_PATIENCE, _LEAST_GAIN = 10, 1e-4
"""A search ends when so many steps gain less than this for each weight: each gains a little by fitting noise."""
_RADIUS = 7.0
"""The norm of the roots. The first step has length 1, and must not land on a root of 0, where slopes vanish."""
_START_MASS = 1e-4
"""Spread over all outcomes, so that no root starts at 0."""
_LEAST_SQUARE = 1e-18
"""Keeps the log of a weight finite."""
_SINGULAR = 1e-14
_SEARCH = {"ftol": 1e-10, "gtol": 1e-4, "maxcor": 20}


class LogLikelihood(NamedTuple):
    """With its slopes in the weights and in ``p``."""

    value: float
    by_weight: FloatArray
    by_p: FloatArray


Likelihood: TypeAlias = Callable[[FloatArray, FloatArray], LogLikelihood]
"""Of weights and ``p``."""
Loss: TypeAlias = Callable[[FloatArray], tuple[float, FloatArray]]
"""A value to minimise, and its gradient."""


class Maximum(NamedTuple):
    loglik: float
    weights: FloatArray
    p: FloatArray
    converged: bool


def aic(loglik: float, parameters: int) -> float:
    return 2 * parameters - 2 * loglik


def maximise(
    likelihood: Likelihood,
    outcomes: FloatArray,
    weights: FloatArray,
    p: FloatArray,
    *,
    free_p: bool,
    steps: int,
    to_beat: float = -math.inf,
) -> Maximum:
    """Start from these weights and ``p``. ``outcomes`` has a row for each weight, and ``p`` is their mean.

    The search runs over the weights' roots, followed by the logits of ``p`` if that is free. It is given up once
    its pace would not reach ``to_beat`` in the steps that are left.
    """
    count, start_p = len(outcomes), p
    design = np.column_stack([np.ones(count), outcomes])

    def weights_and_p(x: FloatArray) -> tuple[FloatArray, FloatArray]:
        p = expit(x[count:]) if free_p else start_p
        return np.exp(tilt_to(np.log(x[:count] ** 2 + _LEAST_SQUARE), outcomes, p)), p

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        roots = x[:count]
        weights, p = weights_and_p(x)
        loglik = likelihood(weights, p)
        # The tilt undoes any change that is linear in the outcomes. So the weighted regression of the slopes
        # on the outcomes acts through p, and only its residual through the roots.
        weighted = design.T * weights
        line, *_ = np.linalg.lstsq(weighted @ design, weighted @ loglik.by_weight, rcond=_SINGULAR)
        residual = loglik.by_weight - design @ line
        by_root = 2 * roots / (roots**2 + _LEAST_SQUARE) * weights * residual
        by_logit = (loglik.by_p + line[1:]) * p * (1 - p) if free_p else []
        return -loglik.value, -np.append(by_root, by_logit)

    roots = _RADIUS * np.sqrt(weights + _START_MASS / count)
    logits = logit(p) if free_p else np.empty(0)
    ranges = [Interval(-np.inf, np.inf)] * count + [Interval(*logit(P_RANGE))] * len(logits)
    found = _descend(loss, np.append(roots, logits), ranges, count, steps, goal=-to_beat)
    return Maximum(-float(found.fun), *weights_and_p(found.x), converged=found.nit < steps)


def maximise_weights(likelihood: Likelihood, outcomes: FloatArray, start: FloatArray, steps: int) -> FloatArray:
    """Let ``p`` follow the weights. That suits a few outcomes, among which most ``p`` cannot be had at all."""

    def weights_of(roots: FloatArray) -> FloatArray:
        return roots**2 / (roots @ roots)

    def loss(roots: FloatArray) -> tuple[float, FloatArray]:
        weights = weights_of(roots)
        p = (weights @ outcomes).clip(*P_RANGE)
        loglik = likelihood(weights, p)
        follows = ~np.isin(p, P_RANGE)
        slopes = loglik.by_weight + outcomes @ (loglik.by_p * follows)
        return -loglik.value, -2 * roots / (roots @ roots) * (slopes - weights @ slopes)

    return weights_of(_descend(loss, _RADIUS * np.sqrt(start), None, len(outcomes), steps).x)


def stop_when_stalled(patience: int, least_gain: float) -> Callable[[optimize.OptimizeResult], None]:
    """A callback that ends SciPy's search once ``patience`` steps together gain less than ``least_gain``."""
    history: list[float] = []

    def callback(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun)
        if len(history) > patience and history[-1 - patience] - history[-1] < least_gain:
            raise StopIteration

    return callback


def _stop_when_hopeless(goal: float, steps: int) -> Callable[[optimize.OptimizeResult], None]:
    """The pace of a descent slackens, so its recent one is a generous forecast."""
    history: list[float] = []

    def callback(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun)
        if len(history) > _PATIENCE:
            pace = (history[-1 - _PATIENCE] - history[-1]) / _PATIENCE
            if history[-1] - pace * (steps - len(history)) > goal:
                raise StopIteration

    return callback


def _descend(
    loss: Loss,
    start: FloatArray,
    ranges: Sequence[Interval] | None,
    weight_count: int,
    steps: int,
    goal: float = math.inf,
) -> optimize.OptimizeResult:
    stoppers = [stop_when_stalled(_PATIENCE, _LEAST_GAIN * weight_count), _stop_when_hopeless(goal, steps)]

    def callback(intermediate_result: optimize.OptimizeResult) -> None:
        for stopper in stoppers:
            stopper(intermediate_result)

    return optimize.minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=ranges,
        options={"maxiter": steps, **_SEARCH},
        callback=callback,
    )
