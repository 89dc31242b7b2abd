"""Laws whose log pmf has no terms beyond pairs, and the step that moves one towards given covariances.

Such a law has the greatest entropy among those with its covariances. With a ``slack``, the step maximises
``entropy - squared misses / (2 slack)``, which has a solution even where no law has the covariances.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import softmax

from gfgm_sim.fitting.projection import log_total
from gfgm_sim.fitting.targets import PairMatrices
from gfgm_sim.numerics.types import FloatArray

_REMEMBERED_STEPS = 20
"""By L-BFGS. Each costs little beside a pass over the outcomes."""
_LEAST_CURVATURE = 1e-7
"""Indicators that always agree have a singular covariance matrix, which must not be inverted as it is."""
_NEAR_SOLUTION = 0.3
"""Half the square of the whitened gradient is about the relative entropy that is left to cover."""
_MOST_HALVINGS = 60
_BLOCK = 1024
"""So many outcomes stay in the cache during a pass."""
_LEAST_LOG_WEIGHT = -55.0
"""Far below round-off, and far above the subnormal numbers, on which arithmetic is slow."""


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]


class Terms(NamedTuple):
    """The log pmf is ``singles @ x + x @ pairs @ x / 2`` and a constant, at the centred outcome ``x = I - p``."""

    singles: FloatArray
    pairs: FloatArray

    def logs(self, centred: FloatArray) -> FloatArray:
        singles, pairs = self.singles.astype(centred.dtype), self.pairs.astype(centred.dtype)
        blocks = (centred[rows] for rows in _blocks(len(centred)))
        return np.concatenate([x @ singles + np.einsum("aj,aj->a", x @ pairs, x) / 2 for x in blocks], dtype=float)

    def plus(self, step: "Terms") -> "Terms":
        return Terms(self.singles + step.singles, self.pairs + step.pairs)

    def halved(self) -> "Terms":
        return Terms(self.singles / 2, self.pairs / 2)


class Sample(NamedTuple):
    """Centred outcomes, weighted so that they stand for a law."""

    centred: FloatArray
    """In single precision where speed matters more than digits."""
    log_weights: FloatArray

    @property
    def weights(self) -> FloatArray:
        return softmax(np.maximum(self.log_weights, _LEAST_LOG_WEIGHT))

    def products(self) -> FloatArray:
        """The covariance matrix, if the sample has the right ``p``."""
        roots = np.sqrt(self.weights).astype(self.centred.dtype)
        scaled = (self.centred[rows] * roots[rows, None] for rows in _blocks(len(roots)))
        return np.sum([block.T @ block for block in scaled], axis=0, dtype=float)

    def means(self) -> FloatArray:
        return (self.weights.astype(self.centred.dtype) @ self.centred).astype(float)

    def tilted(self, step: Terms) -> "Sample":
        logs = self.log_weights + step.logs(self.centred)
        return Sample(self.centred, logs - log_total(logs))

    def share_left_in(self, tilted: "Sample") -> float:
        """The effective size of the sample after a tilt, as a share of what it was."""
        return float(np.exp(-log_total(2 * tilted.log_weights - self.log_weights)))


class StepLimits(NamedTuple):
    """How far one step may go."""

    passes: int
    """Over the outcomes."""
    tolerance: float
    """A smaller gradient, after whitening, ends the step."""
    ridge: float
    """The penalty on the step's square, which holds back terms that the sample says little about."""
    least_share: float = 0
    """Of the sample's effective size, that the step must leave."""


class Step(NamedTuple):
    terms: Terms
    is_cut_short: bool
    """Whether it would have left too little of the sample."""
    is_near_solution: bool


def step_towards(goal: PairMatrices, sample: Sample, terms: Terms, slack: float, limits: StepLimits) -> Step:
    """What to add to the terms of the law that the sample stands for. L-BFGS on the convex dual."""
    dual = _Dual(goal, sample, terms, slack, limits.ridge)

    def stop_if_degenerate(_: FloatArray) -> None:
        if sample.share_left_in(dual.latest) < limits.least_share:
            raise StopIteration

    d = len(terms.singles)
    options = {"maxfun": limits.passes, "maxcor": _REMEMBERED_STEPS, "gtol": limits.tolerance, "ftol": 0}
    start = np.zeros((d + 1) * d)
    found = optimize.minimize(dual, start, jac=True, method="L-BFGS-B", callback=stop_if_degenerate, options=options)
    step, is_cut_short = dual.step_at(found.x), False
    for _ in range(_MOST_HALVINGS):
        if sample.share_left_in(sample.tilted(step)) >= limits.least_share:
            break
        step, is_cut_short = step.halved(), True
    return Step(step, is_cut_short, is_near_solution=bool(np.linalg.norm(found.jac) < _NEAR_SOLUTION))


class _Dual:
    """The dual's rise and gradient, in coordinates in which its Hessian would be the identity for normal outcomes."""

    def __init__(self, goal: PairMatrices, sample: Sample, terms: Terms, slack: float, ridge: float) -> None:
        self._sample, self._ridge = sample, ridge
        self.latest = sample
        self._is_stated = goal.importance > 0
        self._slacks = np.divide(slack, goal.importance, out=np.zeros_like(goal.cov), where=self._is_stated)
        self._aim = goal.cov - self._slacks * terms.pairs

        variances, self._axes = np.linalg.eigh(sample.products())
        variances = variances.clip(0)
        floor = ridge + _LEAST_CURVATURE
        usual_slack = np.median(self._slacks[self._is_stated])
        self._single_scales = (variances + floor) ** -0.5
        self._pair_scales = (np.outer(variances, variances) + usual_slack + floor) ** -0.5

    def step_at(self, point: FloatArray) -> Terms:
        axes, d = self._axes, len(self._axes)
        pairs = axes @ (point[d:].reshape(d, d) * self._pair_scales) @ axes.T
        return Terms(axes @ (point[:d] * self._single_scales), self._is_stated * (pairs + pairs.T) / np.sqrt(2))

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        step, centred, axes = self.step_at(point), self._sample.centred, self._axes
        logs = self._sample.log_weights + step.logs(centred)
        log_mass = log_total(logs)
        self.latest = Sample(centred, logs - log_mass)

        pull_on_singles = self._ridge * step.singles
        pull_on_pairs = (self._slacks + self._ridge) * step.pairs
        penalty = step.singles @ pull_on_singles / 2 + np.vdot(step.pairs, pull_on_pairs) / 4
        rise = log_mass - np.vdot(step.pairs, self._aim) / 2 + penalty

        single_misses = self.latest.means() + pull_on_singles
        pair_misses = self._is_stated * (self.latest.products() - self._aim + pull_on_pairs)
        by_single = axes.T @ single_misses * self._single_scales
        by_pair = axes.T @ pair_misses @ axes * self._pair_scales / np.sqrt(2)
        return rise, np.concatenate([by_single, by_pair.ravel()])
