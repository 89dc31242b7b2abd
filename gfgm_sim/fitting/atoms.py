"""From latent classes to a law with few atoms."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.atomic import merged
from gfgm_sim.fitting.classes import Classes
from gfgm_sim.fitting.likelihood import P_RANGE, Likelihood, LogLikelihood, maximise, maximise_weights
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import CELLS_IN_CACHE, ROUND_OFF_OF_A_SUM
from gfgm_sim.numerics.types import BoolArray, FloatArray

_REWEIGHTED_RISKS = 40
"""With more risks each row shows its class so clearly that new weights gain little, and they cost far more."""
_FREE_ATOMS_RISKS = 12
"""With more risks, noise alone would add dozens of atoms. So each must then gain 1 in log-likelihood, as under AIC."""
_SEED_MASS = 0.05
"""What new atoms start with, in all."""
_DECIMALS = 13
_STEPS = 100
"""The start is already near the maximum."""
_LEAST_ROWS = 0.02
"""An atom that expects fewer rows than this is one that the search was taking to 0."""


class Atoms(NamedTuple):
    support: FloatArray
    weights: FloatArray
    p: FloatArray
    loglik: float


def atoms_of(classes: Classes, ranks: Ranks, fixed_p: FloatArray | None, survival: bool) -> Atoms:
    """The best of the classes' likeliest outcomes alone, and of those with some of their neighbours."""
    p = (classes.weights @ classes.chances).clip(*P_RANGE) if fixed_p is None else fixed_p
    classes = classes.with_means(p)
    weigher = _Weigher(ranks, fixed_p, survival)
    spread = weigher.scored(*_spread(classes), p)
    candidates = [spread, weigher.corners(classes)]
    if ranks.d <= _REWEIGHTED_RISKS:
        neighbours = _neighbours(classes)
        seeds = np.full(len(neighbours), _SEED_MASS / len(neighbours))
        support, weights = merged(np.vstack([spread.support, neighbours]), np.append(spread.weights, seeds))
        candidates.append(weigher.best(support, weights / weights.sum()))
    penalty = 1 if ranks.d > _FREE_ATOMS_RISKS else 0
    found = [atoms for atoms in candidates if atoms is not None]
    return max(found, key=lambda atoms: atoms.loglik - penalty * len(atoms.weights))


@dataclass(frozen=True)
class _Weigher:
    """Gives weights to outcomes. Where they cannot have the ``p`` that is needed, the answer is None."""

    ranks: Ranks
    fixed_p: FloatArray | None
    survival: bool

    def scored(self, support: FloatArray, weights: FloatArray, p: FloatArray) -> Atoms:
        likelihood = _likelihood(self.ranks, support, self.survival)
        return Atoms(support, weights, p, likelihood(weights, p).value)

    def corners(self, classes: Classes) -> Atoms | None:
        """One outcome for each class."""
        support, weights = merged(classes.chances > 0.5, classes.weights)
        return self.best(support, weights) if self.fixed_p is None else self._exact(support, weights)

    def best(self, support: FloatArray, weights: FloatArray) -> Atoms | None:
        support = support.astype(float)
        likelihood = _likelihood(self.ranks, support, self.survival)
        if self.fixed_p is None:
            weights = maximise_weights(likelihood, support, weights, _STEPS)
        else:
            weights = maximise(likelihood, support, weights, self.fixed_p, free_p=False, steps=_STEPS).weights
        kept = weights * self.ranks.n > _LEAST_ROWS
        return self._exact(support[kept], weights[kept]) or self._exact(support, weights)

    def _exact(self, support: FloatArray, weights: FloatArray) -> Atoms | None:
        """Change the weights, each by as small a share as can be, so that their mean is exactly ``p``."""
        weights = weights / weights.sum()
        p = (weights @ support).clip(*P_RANGE) if self.fixed_p is None else self.fixed_p
        design = np.vstack([np.ones(len(weights)), support.T])
        target = np.append(1, p)
        roots = np.sqrt(weights)
        change, *_ = np.linalg.lstsq(design * roots, target - design @ weights)
        weights = weights + roots * change
        if weights.min() < 0 or np.abs(design @ weights - target).max() > ROUND_OFF_OF_A_SUM:
            return None
        return self.scored(support[weights > 0], weights[weights > 0], p)


def _spread(classes: Classes) -> tuple[FloatArray, FloatArray]:
    """A law with the classes' chances, in which risks leave their class's likeliest outcome in turn.

    The chances of leaving are laid end to end round a circle of length 1, and a point on the circle is an outcome.
    """
    supports, masses = [], []
    for weight, chances in zip(classes.weights, classes.chances, strict=True):
        leaving = np.minimum(chances, 1 - chances)
        ends = np.cumsum(leaving)
        cuts = np.unique(np.append([0, 1], ends % 1).round(_DECIMALS))
        points = (cuts[:-1] + cuts[1:])[:, None] / 2
        starts = ends - leaving
        leaves = (points - starts) % 1 < leaving
        supports.append((chances > 0.5) ^ leaves)
        masses.append(weight * np.diff(cuts))
    return merged(np.vstack(supports), np.concatenate(masses))


def _neighbours(classes: Classes) -> BoolArray:
    """The outcomes met as a threshold sweeps a class's chances: two atoms that one class has merged are among them."""
    met = []
    for chances in classes.chances:
        thresholds = np.append(0, chances[chances < 1])
        met.append(chances > thresholds[:, None])
    return np.vstack(met)


class _LogFactors(NamedTuple):
    """By risk and row: the log density when off, what being on adds to it, and the slopes of both in ``p``."""

    off: FloatArray
    gain: FloatArray
    off_slope: FloatArray
    gain_slope: FloatArray


def _likelihood(ranks: Ranks, support: FloatArray, survival: bool) -> Likelihood:
    """Each outcome's density is taken relative to that with every risk off."""
    is_on = support.astype(float)

    @lru_cache(1)
    def logs_at(p: tuple[float, ...]) -> _LogFactors:
        densities, slopes = ranks.factors(np.array(p), survival)
        off, on = np.log(densities).swapaxes(0, 1)
        off_slope, on_slope = (slopes / densities).swapaxes(0, 1)
        return _LogFactors(off, on - off, off_slope, on_slope - off_slope)

    def likelihood(weights: FloatArray, p: FloatArray) -> LogLikelihood:
        logs = logs_at(tuple(p))
        loglik, by_weight, by_p = logs.off.sum(), np.zeros(len(is_on)), logs.off_slope.sum(axis=1)
        for rows in chunks(ranks.n, len(is_on), CELLS_IN_CACHE):
            gains = is_on @ logs.gain[:, rows]
            largest = gains.max(axis=0)
            ratios = np.exp(gains - largest)
            density = weights @ ratios
            ratios /= density
            posterior_on = (is_on.T * weights) @ ratios
            loglik += (np.log(density) + largest).sum()
            by_weight += ratios.sum(axis=1)
            by_p += (posterior_on * logs.gain_slope[:, rows]).sum(axis=1)
        return LogLikelihood(float(loglik), by_weight, by_p)

    return likelihood
